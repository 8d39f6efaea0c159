"""What a run has many rows of: samples, maps, percentiles and arenas tried."""

from alloclab.records.declaring import Record, column
from alloclab.units import text

CAUSES = {
    "exhausted": "too few bytes were free for it",
    "fragmented": "enough bytes were free, but in no one block",
    "overhead": "a block was large enough, but not with its header, rounding, alignment or a size limit",
}


def _cause(cause: str | None) -> str:
    return text(cause and CAUSES.get(cause, cause))


class HeapState(Record, table="timeline"):
    """The heap at about 100 evenly spaced events of each run, and at its peak."""

    event: int = column()
    live_bytes: int = column()
    live_blocks: int = column()
    footprint_bytes: int | None = column("End of the highest payload handed out so far, plus control bytes.")
    utilization: float | None = column("live_bytes / (arena - free_bytes).")
    internal_fragmentation: float | None = column("internal_bytes as a share of the arena.")
    external_fragmentation: float | None = column("free_bytes as a share of the arena.")
    internal_bytes: int | None = column("Bytes in used blocks beyond the requests, headers included.")
    free_bytes: int | None = column("Bytes in free blocks.")
    overhead_bytes: int | None = column("Arena bytes in no block.")
    largest_free_bytes: int | None = column("The largest free block.")
    holes: int | None = column("The number of free blocks.")


class SmallestHeapState(HeapState, table="smallest_heap_timeline"):
    """As timeline, in the smallest heap: at the most live bytes in each of 64 stretches. It has no footprints."""


class Floor(Record, table="trace_floors", keys=("trace",)):
    """The least live bytes in each of 48 stretches of each run, up to the frees with which it closes."""

    event: int = column("The middle of the stretch.")
    floor_bytes: int = column("The least live bytes in it.")


class Outlook(Record, table="forecast_curves"):
    """The heap for ever longer runs, up to the horizon: the forecast, or what a growing trace would come to need."""

    times_as_long: float = column("The length of the run, with the trace as 1.")
    heap_bytes: int = column("Control bytes included. Only the forecast at the horizon was replayed.")


class HeapMap(Record, table="heap_map"):
    """Where payloads lie at 64 events of each run, in 48 equal ranges from offset 0 to the highest byte handed out."""

    event: int = column()
    bucket_bytes: int = column("Width of each range of addresses.")
    occupancy: list[int] = column("Percent of each range that holds payload, lowest first.", sql="UTINYINT[]")


class SmallestHeapMap(HeapMap, table="smallest_heap_map"):
    """As heap_map, in the smallest heap. The ranges cover the whole arena."""


class RefusalMap(Record, table="refusal_maps"):
    """The heap at a run's first refusal or, if it has none, at the first in the largest arena that is too small."""

    arena_bytes: int = column("The arena in which it happened.")
    in_own_arena: bool | None = column("Whether that is the run's own arena, and not one tried in sizing.")
    event: int = column("The request's event, counted from 0.")
    size_bytes: int = column("Bytes asked for.")
    live_bytes: int | None = column()
    bucket_bytes: int | None = column()
    occupancy: list[int] | None = column("The same as in heap_map, in 512 ranges of the arena.", sql="UTINYINT[]")


class Blocker(Record, table="refusal_blockers"):
    """Up to 8 neighbouring live blocks without which that request is served, as a replay confirmed."""

    offset_bytes: int = column("Where the block's payload starts in the arena.")
    size_bytes: int = column("Its requested size.")
    event: int = column("The event that placed it, counted from 0.")


class CallInstructions(Record, table="instruction_latency"):
    """Percentiles of instructions in one call on the target's processor."""

    op: str | None = column("alloc, free or realloc. Refused requests are among them.")
    calls: int | None = column("Calls in this group.")
    percentile: float | None = column("From 10 to 100, the maximum.")
    instructions: int | None = column("Instructions at that percentile.")


class Latency(Record, table="latency"):
    """Percentiles of per-call latency: each event's minimum over the repeats, less the clock's cost."""

    op: str = column("alloc, free, realloc, or failed for refused requests.")
    size_up_to: int | None = column("NULL for all sizes; else at most this and over a quarter of it (16: all below).")
    calls: int = column("Calls in this group.")
    percentile: float = column("From 10 to 100, the maximum.")
    ns: float = column("Latency at that percentile.")


class Tally(Record, table="counters"):
    """Figures peculiar to a kernel: totals over the run, or a slab cache's state at the peak."""

    counter: str = column("Such as splits, merges, bytes_moved, slabs or objects_per_slab.")
    object_size: int | None = column("The cache that the figure is about; NULL for a total.")
    value: int = column("The figure.")


class FirstFailure(Record, table="first_failures"):
    """The first refused request of each run that has one."""

    event: int = column("The request's event, counted from 0.", "At event")
    size_bytes: int = column("Bytes asked for.", "Asked for, bytes")
    live_bytes: int = column("", "Live, bytes")
    free_bytes: int | None = column("Bytes in free blocks.", "Free, bytes")
    largest_free_bytes: int | None = column("The largest free block.", "Largest free, bytes")
    cause: str | None = column(
        "exhausted (too few bytes free), fragmented (in no one block) or overhead (header, rounding or a limit).",
        "Cause",
        _cause,
    )


class TriedArena(Record, table="failure_curve"):
    """Every arena tried in sizing."""

    arena_bytes: int = column("The arena tried.")
    succeeded: bool | None = column("Whether no request failed; NULL if it ran out of budget first.")
    failed_allocs: int | None = column("Requests refused; NULL if the probe stopped at the first.")


class Machine(Record, table="machines", keys=()):
    """The machines and versions behind the timings."""

    host: str | None = column()
    cpu_model: str | None = column()
    cores: int | None = column("Logical processors.", sql="INTEGER")
    memory_bytes: int | None = column("Physical memory.")
    system: str | None = column("Operating system and architecture.")
    libc: str | None = column("The C library, whose malloc is the glibc baseline.")
    python: str | None = column("Python's version.")
    numba: str | None = column("numba's version.")
    alloclab: str | None = column("alloclab's version.")
