"""Which studies there are, what they vary, and the kernels whose code they depend on."""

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

# Labels of workloads and conditions.
UNIFORM, EXPONENTIAL, TRACE_PREFIX = "uniform sizes", "exponential sizes", "trace "
GUARD_ARENAS = {f"arena {share:.0%} of the peak": share for share in (2.0, 1.0, 0.7, 0.4, 0.1)}


class Job(NamedTuple):
    """Studies that are measured in one process."""

    name: str
    kernels: tuple[str, ...]
    on_traces: bool = False


REFERENCES = Job("reference results", (*FOUR_FITS, "buddy", "power_of_two", "mckusick_karels", "slab", "mmap"))
STUDIES = (REFERENCES, Job("policy claims", FIFTEEN, on_traces=True))
