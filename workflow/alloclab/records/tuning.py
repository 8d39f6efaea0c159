"""What tuning finds."""

from typing import Any

from alloclab.records.declaring import Record, column


def _kind(is_stock: bool) -> str:
    return "stock" if is_stock else "tuned"


class TunedHeap(Record, table="tuned_heaps", keys=("program",)):
    """What `snakemake tune` found for each program, and for each trace that is in no program."""

    status: str | None = column("ok, not_found (none serves every trace), over_limits or error.")
    stop_cause: str | None = column("If the status is not ok: why.")
    target: str | None = column("The target that it was tuned for; NULL for none.")
    algorithm: str | None = column("The winner. Over the limits, it is the smallest heap that was found.")
    settings: dict[str, Any] | None = column("The value of each of its parameters, as a JSON object.")
    arena_bytes: int | None = column("The size from which every arena tried served every trace.")
    control_bytes: int | None = column("Control bytes for that arena.")
    heap_bytes: int | None = column("Those two together: the safe heap.")
    peak_live_bytes: int | None = column("The highest peak among the traces.")
    floor_bytes: int | None = column("That peak with sizes rounded up to the alignment: none can beat it.")
    stock_algorithm: str | None = column("The built-in with the smallest safe heap at its defaults, within the limits.")
    stock_heap_bytes: int | None = column("Its safe heap.")
    margin_bytes: int | None = column("forecast_heap_bytes minus heap_bytes; NULL with no forecast.")
    margin_meaning: str | None = column("Where the margin comes from and what it is worth, in words.")
    worst_call_instructions: int | None = column("Its longest alloc or free; counted only under a limit.")
    code_bytes: int | None = column("Its flash on the target; NULL unless a limit made it be counted.")
    settings_tried: int | None = column("How many sets of settings were replayed.")
    config_entry: str | None = column("The winner as lines for config.yaml.")
    source: str | None = column("Its heap.c.")
    header: str | None = column("Its heap.h.")
    usage: str | None = column("A few lines of C that use them, in the heap with its margin.")
    heap_with_failed_bytes: int | None = column()
    growth: str | None = column()
    growth_bytes_per_event: float | None = column()
    forecast_heap_bytes: int | None = column()
    horizon: str | None = column()
    horizon_times: float | None = column()
    run_spread_bytes: int | None = column()
    leak_heap_bytes_per_event: float | None = column()
    stock_forecast_heap_bytes: int | None = column("The forecast for stock_algorithm.")
    own_algorithm: str | None = column("The allocator that the logs are from, if it has the target's word size.")
    own_heap_bytes: int | None = column("Its forecast or, with none, its safe heap.")
    preference: str | None = column("heap or speed: whether the winner is the smallest or the quickest.")
    smallest_algorithm: str | None = column("The choice for the smallest heap.")
    smallest_heap_bytes: int | None = column("Its safe heap.")
    quickest_algorithm: str | None = column("The choice for speed, within 2% of that heap. It may be the same one.")
    quickest_heap_bytes: int | None = column("Its safe heap.")
    quickest_settings: dict[str, Any] | None = column("The value of each of its parameters, as a JSON object.")
    quickest_steps_share: float | None = column("Its steps over the smallest's; NULL if they cannot be compared.")


class Rival(Record, table="tuned_rivals", keys=("program",)):
    """The smallest safe heap that tuning confirmed for each algorithm that came close."""

    algorithm: str | None = column()
    settings: dict[str, Any] | None = column("The value of each of its parameters, as a JSON object.")
    heap_bytes: int | None = column("Its safe heap for all the traces.", "Safe heap, bytes")
    is_stock: bool | None = column("Whether these are its default settings.", "Kind", _kind)
    broken_limit: str | None = column("The limit that it was found to break, in words.", "Over a limit")


class Holdout(Record, table="tuned_holdouts", keys=("program",)):
    """How settings that were chosen without a trace do on it. There are no rows for a single trace."""

    trace: str | None = column("The trace that was left out.")
    algorithm: str | None = column("The one chosen from the other traces.", "Chosen without it")
    settings: dict[str, Any] | None = column("Its settings, as a JSON object.")
    others_heap_bytes: int | None = column("What it needs for the others.", "Heap for the other traces, bytes")
    needed_heap_bytes: int | None = column("NULL if no heap serves this trace.", "Heap for this trace, bytes")
    tuned_heap_bytes: int | None = column("The winner was chosen with this trace.", "The winner's heap for it, bytes")


class Variation(Record, table="tuned_variations", keys=("program",)):
    """The heap that the winner needs on copies of the tightest trace with small seeded changes to order and sizes."""

    trace: str | None = column("The trace that was copied.")
    seed: int | None = column("Of the changes. None of these copies had a say in the choice.")
    needed_heap_bytes: int | None = column("NULL if no heap serves the copy.")
