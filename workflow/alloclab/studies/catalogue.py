"""Which studies there are, and the kernels whose code they depend on."""

from typing import NamedTuple

FOUR_FITS = ("best_fit", "first_fit", "next_fit", "worst_fit")
MOVING = ("compacting_first_fit", "compacting_best_fit", "partial_compacting_fit")
GUARDS = ("first_fit", "max_guard_fit", "adaptive_guard_fit")
FIFTEEN = (
    *FOUR_FITS,
    *("segregated_storage", "buddy", "weighted_buddy", "fibonacci_buddy"),
    *MOVING,
    *("segregated_best_fit", "lazy_split_fit", "max_guard_fit", "adaptive_guard_fit"),
)


class Job(NamedTuple):
    """Studies that are measured in one process."""

    name: str
    kernels: tuple[str, ...]
    on_traces: bool = False


STUDIES = (
    Job("reference results", (*FOUR_FITS, "buddy", "power_of_two", "mckusick_karels", "slab", "mmap")),
    Job("policy claims", FIFTEEN, on_traces=True),
)
