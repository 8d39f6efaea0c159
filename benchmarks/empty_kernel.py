"""Calls that do nothing: the cost of the driver itself."""

from allocators.core.kernel import Kernel, Routines


def control_bytes(arena_size: int) -> int:
    return 0


def create(heap: int, arena: int, size: int) -> None:
    """There is no state."""


def alloc(heap: int, size: int) -> int:
    return heap


def free(heap: int, payload: int) -> None:
    """Nothing was taken."""


def resize(heap: int, first: int, second: int) -> int:
    return heap


KERNEL = Kernel(
    Routines(control_bytes=control_bytes, create=create, alloc=alloc, free=free, realloc=resize, aligned_alloc=resize)
)
