"""The columns of the pages' tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from alloclab.reports.remarks import derived_settings
from alloclab.reports.units import count, number, percent, size, tenths, text, times
from alloclab.results.causes import CAUSES


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    show: Callable[[Any], str]
    hint: str = ""
    rank: str | None = None  # the column that holds its rank
    words: bool = False


FLOOR_HINT = "The peak with sizes rounded up to the target's alignment"
TIMES_FLOOR = Column("times_floor", "Over the floor", times, f"Safe heap / floor. {FLOOR_HINT} is the floor")
MEMORY = [
    Column("advised_heap_bytes", "Safe heap, bytes", count, "The heap to give it, control bytes included"),
    TIMES_FLOOR,
    Column("heap_bytes", "Smallest heap", size, "Smallest arena found plus control bytes, rounded up", "heap_rank"),
    Column("min_arena_bytes", "Its arena, bytes", count, "Smallest arena found in which no request fails"),
    Column("heap_efficiency", "Heap efficiency", percent, "The trace's peak live bytes / smallest heap"),
    Column("utilization", "Utilization", percent, "At the peak: requested bytes / (arena − bytes in free blocks)"),
    Column("peak_resident_bytes", "Peak resident memory", size, "Its growth, with every payload page written"),
]
BY_TRACE = [
    Column("target", "Target", text, words=True),
    Column("floor_bytes", "Floor", size, FLOOR_HINT),
    *(column for column in MEMORY if column.key not in ("times_floor", "utilization")),
]
TIMES = [
    Column("ns_per_event", "ns per event", tenths, "Best whole-trace pass, with no clock inside it", "speed_rank"),
    Column("p99_ns", "p99, ns", count, "The slower of alloc and free at the 99th percentile", "p99_rank"),
    Column("alloc_max_ns", "Slowest alloc, ns", count),
    Column("free_max_ns", "Slowest free, ns", count),
    Column("steps_per_event", "Steps per event", tenths, "List nodes, bin look-ups, splits and merges"),
]
COUNTS = [
    Column("instructions_per_event", "Instructions per event", tenths, "Not cycles", "speed_rank"),
    Column("worst_call_instructions", "Worst alloc or free", count, "Instructions seen; no bound", "worst_call_rank"),
    Column("realloc_max_instructions", "Worst realloc", count, "Instructions, copying included"),
    Column("code_bytes", "Flash, bytes", count, "The size of its code on the target"),
]
STANDINGS, COUNTED_STANDINGS = MEMORY + TIMES, MEMORY + COUNTS
OTHER_HEAPS = [
    Column(
        "heap_with_failed_bytes", "With the failed requests, bytes", count, "Those that failed when it was recorded"
    ),
    Column("guaranteed_heap_bytes", "For any order of calls, bytes", count, "Robson's bound, control bytes included"),
]
PROGRAM = [
    Column("advised_heap_bytes", "Safe heap, bytes", count, "One heap for all the traces, control bytes included"),
    TIMES_FLOOR,
    Column("worst_case", "Worst case", text, "n is the number of free blocks", words=True),
    Column("cost_ns", "ns per event", tenths, "The mean over all the traces' events"),
    *(replace(column, rank=None) for column in COUNTS),
    Column("standing", "Standing", text, words=True),
]
HOLDOUTS = [
    Column("algorithm", "Chosen without it", text, words=True),
    Column("others_heap_bytes", "Heap for the other traces, bytes", count),
    Column("needed_heap_bytes", "Heap for this trace, bytes", count, "A dash if no heap serves it"),
    Column("tuned_heap_bytes", "The winner's heap for it, bytes", count),
]
TUNED_RIVALS = [
    Column("heap_bytes", "Safe heap, bytes", count),
    TIMES_FLOOR,
    Column("is_stock", "Kind", lambda stock: "stock" if stock else "tuned", words=True),
    Column("broken_limit", "Over a limit", text, words=True),
    Column("settings", "Settings", lambda settings: derived_settings(settings, None), words=True),
]
AT_THE_PEAK = [
    Column("arena_bytes", "Arena", size),
    Column("peak_live_bytes", "Live", size),
    Column("utilization", "Utilization", percent, "Requested bytes / (arena − bytes in free blocks)"),
    Column("internal_bytes", "Internal", size, "Bytes in used blocks beyond the requests, headers included"),
    Column("free_bytes", "Free", size, "In a roomy arena, most of this was never touched"),
    Column("largest_free_bytes", "Largest free, bytes", count),
    Column("holes", "Free blocks", count),
    Column("footprint_bytes", "Footprint", size, "Highest byte ever handed out, plus control bytes"),
]
COUNTED_CALLS = [
    column
    for op in ("alloc", "free", "realloc")
    for column in (
        Column(f"{op}_mean_instructions", f"{op.capitalize()}: mean", tenths),
        Column(f"{op}_p99_instructions", "p99", count),
        Column(f"{op}_max_instructions", "most", count),
        Column(f"{op}_max_event", "at event", count),
    )
]
CALLS = [
    Column("ns_per_event", "ns per event", tenths),
    Column("ns_per_event_spread", "Its spread", tenths, "Median repeat minus best; a run behind by less is a tie"),
    Column("alloc_p50_ns", "Alloc median, ns", count),
    Column("alloc_p99_ns", "Alloc p99, ns", count),
    Column("free_p50_ns", "Free median, ns", count),
    Column("free_p99_ns", "Free p99, ns", count),
    Column("realloc_max_ns", "Slowest realloc, ns", count, "Copying included"),
    Column("alloc_steps_mean", "Alloc steps, mean", tenths),
    Column("alloc_steps_max", "Alloc steps, most", count),
    Column("free_steps_mean", "Free steps, mean", tenths),
    Column("free_steps_max", "Free steps, most", count),
]
FIRST_FAILURES = [
    Column("event", "At event", count),
    Column("size_bytes", "Asked for, bytes", count),
    Column("live_bytes", "Live, bytes", count),
    Column("free_bytes", "Free, bytes", count),
    Column("largest_free_bytes", "Largest free, bytes", count),
    Column("cause", "Cause", lambda cause: CAUSES.get(cause, text(cause)), words=True),
]
SATURATED = [
    Column("arena_bytes", "M₀", size, "The arena"),
    Column("lost_bytes", "E", size, "Arena − live bytes"),
    Column("control_bytes", "Control", size, "Bytes outside the arena, which Φ counts as lost"),
    Column("t_ns", "t, ns", tenths, "One alloc and one free, with their share of failed searches"),
    Column("p_fail", "P_fail", number, "Failed searches per successful one"),
    Column("p_split", "p", number, "Share of allocs that split a block"),
    Column("holes", "Holes", tenths, "Free blocks"),
    Column("measured_f", "f measured", percent, "E / M₀"),
    Column("f", "f estimated", percent, "(M₀ − N·S₀) / M₀"),
    Column("measured_f_i", "Headers and remainders", percent, "Measured: neither payload nor free"),
    Column(
        "f_i", "fᵢ estimated", percent, "N·(1 − p)·min_split / (2·M₀); it estimates only the remainders left unsplit"
    ),
    Column("measured_f_e", "fₑ measured", percent, "In free blocks"),
    Column("f_e", "fₑ estimated", percent, "f − fᵢ"),
]
EASE = [
    Column("family", "Family", text, words=True),
    Column("moving", "The program holds", lambda moving: "handles" if moving else "pointers", words=True),
    Column("worst_case", "Worst alloc or free", text, "n is the number of free blocks", words=True),
    Column("limits", "Stated limits", text, words=True),
    Column("parameter_count", "Parameters", count),
    Column("code_lines", "Lines of code", count, "Its file and the mechanisms it imports, walk and checks included"),
]
