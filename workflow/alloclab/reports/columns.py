"""The columns of the pages' tables: those that the records declare, by name, and those that the views add."""

from dataclasses import replace

from alloclab.records.declaring import Column, Record
from alloclab.records.details import FirstFailure
from alloclab.records.runs import Metrics, Saturated
from alloclab.records.traces import TraceFacts
from alloclab.records.tuning import Holdout, Rival
from alloclab.reports.remarks import derived_settings
from alloclab.units import count, size, tenths, text, times


def _signed(share: float | None) -> str:
    return text(share) if share is None else f"{share:+.1%}".replace("-", "\N{MINUS SIGN}")


FLOOR_HINT = "The peak with sizes rounded up to the target's alignment"
RANKS = {
    "heap_bytes": "heap_rank",
    "ns_per_event": "speed_rank",
    "instructions_per_event": "speed_rank",
    "p99_ns": "p99_rank",
    "worst_call_instructions": "worst_call_rank",
}
DERIVED = {
    "advised_heap_bytes": Column("What the traces need, control bytes included", "Safe heap, bytes", count),
    "times_floor": Column(f"Safe heap / floor. {FLOOR_HINT} is the floor", "Over the floor", times),
    "against_own": Column("Its safe heap, against that of the device's own", "Against yours", _signed),
    "heap_bytes": Column("Smallest arena found plus control bytes, rounded up", "Smallest heap", size),
    "worst_call_instructions": Column("Instructions seen; no bound", "Worst alloc or free", count),
    "cost_ns": Column("Over all the traces' events, in this heap", "ns per event", tenths),
    "standing": Column("", "Standing", text, words=True),
    "settings": Column("", "Settings", lambda settings: derived_settings(settings, None), words=True),
    "family": Column("", "Family", text, words=True),
    "moving": Column("", "The program holds", lambda moving: "handles" if moving else "pointers", words=True),
    "worst_case": Column("Of an alloc or free; n is the number of free blocks", "Worst case", text, words=True),
    "limits": Column("", "Stated limits", text, words=True),
    "parameter_count": Column("", "Parameters", count),
    "code_lines": Column("Its file and the mechanisms it imports, walk and checks included", "Lines of code", count),
}


def shown(kind: type[Record], names: str = "") -> list[Column]:
    """These or, with no names, all that have a heading."""
    own = {name: column for name, column in kind.columns.items() if column.heading}
    return [replace((DERIVED | own)[name], key=name, rank=RANKS.get(name)) for name in names.split() or own]


HEAPS = shown(Metrics, "forecast_heap_bytes advised_heap_bytes times_floor")
SMALLEST = shown(Metrics, "heap_bytes min_arena_bytes heap_efficiency")
MEMORY = HEAPS + shown(Metrics, "against_own") + SMALLEST + shown(Metrics, "utilization peak_resident_bytes")
BY_TRACE = shown(TraceFacts, "target floor_bytes") + HEAPS[:-1] + SMALLEST + MEMORY[-1:]
TIMES = shown(Metrics, "ns_per_event p99_ns alloc_max_ns free_max_ns steps_per_event")
COUNTS = shown(Metrics, "instructions_per_event worst_call_instructions realloc_max_instructions code_bytes")
STANDINGS, COUNTED_STANDINGS = MEMORY + TIMES, MEMORY + COUNTS
OTHER_HEAPS = shown(Metrics, "heap_with_failed_bytes guaranteed_heap_bytes")
PROGRAM = HEAPS + shown(Metrics, "against_own worst_case cost_ns") + COUNTS + shown(Metrics, "standing")
AT_THE_PEAK = shown(
    Metrics, "arena_bytes peak_live_bytes utilization internal_bytes free_bytes largest_free_bytes holes"
)
AT_THE_PEAK += shown(Metrics, "footprint_bytes")
COUNTED_CALLS = [column for column in shown(Metrics) if column.key.endswith(("_instructions", "_max_event"))]
CALLS = [column for column in shown(Metrics) if "ns" in column.key.split("_") or "_steps_" in column.key]
# A new figure with a heading is shown here until it is given a better place.
_PLACED = {column.key for column in STANDINGS + COUNTS + OTHER_HEAPS + AT_THE_PEAK + COUNTED_CALLS + CALLS}
OTHERS = [column for column in shown(Metrics) if column.key not in _PLACED]
HOLDOUTS, FIRST_FAILURES, SATURATED = shown(Holdout), shown(FirstFailure), shown(Saturated)
TUNED_RIVALS = shown(Rival, "heap_bytes times_floor is_stock broken_limit settings")
EASE = shown(Record, "family moving worst_case limits parameter_count code_lines")
