"""Memory allocators over a real arena, one file per algorithm. `Heap` runs one by hand."""

from typing import TYPE_CHECKING, Any

from allocators.core.errors import AllocatorError, BrokenHeap

if TYPE_CHECKING:
    from allocators.core.heap import Block, Heap, Span

__all__ = ["AllocatorError", "Block", "BrokenHeap", "Heap", "Span"]


def __getattr__(name: str) -> Any:
    # Imported on first use, because Snakemake loads this package on every start.
    if name not in __all__:
        raise AttributeError(name)
    from allocators.core import heap

    return getattr(heap, name)
