"""What is known of a trace before any replay."""

from alloclab.records.declaring import Record, column
from alloclab.units import size


class TraceFacts(Record, table="traces", keys=()):
    """One row for each trace that was read. Rejected files are in problems."""

    is_single = True
    trace: str | None = column("The file's name without extensions, or the generator's name in config.yaml.")
    file: str | None = column("Its path in the project; NULL for a generator.")
    format: str | None = column("The format recognised, or 'generator'.")
    command: str | None = column("The recorded command, if the file names it.")
    generator: str | None = column("A generator's settings, as JSON.")
    arena_bytes: int | None = column("The arena that every allocator was given.")
    arena_is_fixed: bool | None = column("Whether config.yaml set that arena; if not, it is a roomy one.")
    events: int | None = column("Allocs, frees and reallocs in the trace.")
    allocs: int | None = column("Alloc events.")
    frees: int | None = column("Free events.")
    reallocs: int | None = column("Realloc events.")
    peak_live_bytes: int | None = column("Largest sum of requested sizes held at once, if no request fails.")
    peak_event: int | None = column("The first event, from 0, after which that peak is held.")
    peak_live_blocks: int | None = column("Most blocks held at once.")
    total_bytes: int | None = column("Sum of all requested sizes.", sql="HUGEINT")
    min_size: int | None = column("Smallest request, in bytes.")
    max_size: int | None = column("Largest request, in bytes.")
    max_align: int | None = column("Largest alignment asked for; 1 if none.")
    leaked_blocks: int | None = column("Blocks still live at the end. They are a leak only if it is growing.")
    leaked_bytes: int | None = column("Bytes still live at the end.")
    threads: int | None = column("Threads seen in the file or, with none, tasks.", sql="INTEGER")
    duration_ns: int | None = column("From the first time stamp to the last.")
    target: str | None = column("What its allocators are laid out for; NULL for their own defaults.", "Target")
    word_bytes: int | None = column("The target's word size.", sql="INTEGER")
    align_bytes: int | None = column("The target's alignment of payloads.", sql="INTEGER")
    processor: str | None = column("The processor whose instructions are counted, if the target names one.")
    floor_bytes: int | None = column("The peak with sizes rounded up to the alignment, or to 8.", "Floor", size)
    peak_block_bytes: int | None = column("For a log whose sizes are whole blocks: their peak, headers included.")
    reading: str | None = column("The settings with which the file was read, as JSON; NULL if it has none.")
    doubts: list[str] | None = column("Why the file may not be the program's whole history, a sentence each.")
    failed_requests: int | None = column("Requests that failed when recorded, absurd ones aside. They are no events.")
    largest_failed_bytes: int | None = column("The largest of them.")
    failed_assumption: str | None = column("The lifetime that runs.heap_with_failed_bytes assumes for them.")
    limit_heap_bytes: int | None = column("The most heap that config.yaml allows.")
    limit_worst_call: int | None = column("The most instructions in one alloc or free that config.yaml allows.")
    limit_flash_bytes: int | None = column("The most code that config.yaml allows.")
    growth: str | None = column("steady, growing (blocks keep being left behind) or unknown.")
    growth_cause: str | None = column("Why it is unknown: short, building, phases or filling.")
    growth_bytes_per_event: float | None = column("Requested bytes left behind for each call; 0 if it is steady.")
    growth_bytes_per_hour: float | None = column("The same for each hour, if it is growing and has time stamps.")
    growth_blocks_per_event: float | None = column("Blocks left behind for each call, if it is growing.")
    leaked_sizes: list[int] | None = column("The sizes that leave the most bytes behind; up to five.", sql="BIGINT[]")
