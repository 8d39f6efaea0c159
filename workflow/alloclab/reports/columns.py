"""The columns of the pages' tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from alloclab.reports.advice import CAUSES
from alloclab.reports.units import count, number, percent, size, tenths, text


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    show: Callable[[Any], str]
    hint: str = ""
    rank: str | None = None  # the column that holds its rank
    words: bool = False


STANDINGS = [
    Column("heap_bytes", "Smallest heap", size, "Smallest arena found plus control bytes, rounded up", "heap_rank"),
    Column("min_arena_bytes", "Its arena, bytes", count, "Smallest arena found in which no request fails"),
    Column("heap_efficiency", "Heap efficiency", percent, "The trace's peak live bytes / smallest heap"),
    Column("utilization", "Utilization", percent, "At the peak: requested bytes / (arena − bytes in free blocks)"),
    Column("ns_per_event", "ns per event", tenths, "Best whole-trace pass, with no clock inside it", "speed_rank"),
    Column("ns_per_event_spread", "Its spread", tenths, "Median repeat minus best; a run behind by less is a tie"),
    Column("p99_ns", "p99, ns", count, "The slower of alloc and free at the 99th percentile", "p99_rank"),
    Column("alloc_max_ns", "Slowest alloc, ns", count),
    Column("free_max_ns", "Slowest free, ns", count),
    Column("steps_per_event", "Steps per event", tenths, "List nodes, bin look-ups, splits and merges"),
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
CALLS = [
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
    Column("t_ns", "t, ns", tenths, "One alloc and one free, with their share of failed searches"),
    Column("p_fail", "P_fail", number, "Failed searches per successful one"),
    Column("p_split", "p", number, "Share of allocs that split a block"),
    Column("holes", "Holes", tenths, "Free blocks"),
    Column("measured_f", "f measured", percent, "E / M₀"),
    Column("f", "f estimated", percent, "(M₀ − N·S₀) / M₀"),
    Column("measured_f_i", "fᵢ measured", percent, "Neither payload nor free, headers included"),
    Column("f_i", "fᵢ estimated", percent, "N·(1 − p)·min_split / (2·M₀); it counts no headers"),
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
