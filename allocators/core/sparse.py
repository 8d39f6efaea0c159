"""Heaps that are reserved as addresses, and take memory only for the pages that their allocator writes."""

import mmap
from pathlib import Path

from allocators.core.arena import Region, available_memory, fits_in_memory
from allocators.core.errors import LeftOut
from allocators.core.native import call

MOST_RESERVED = 2**43  # several must fit among a process's addresses
SAMPLE_BYTES = 2**24
MOST_LAID_OUT = 3 * 2**28  # by `create`, in an arena that the machine could not back
MOST_STALE = 2**29  # of pages that earlier heaps in the same region wrote
EVENTS_BETWEEN_LOOKS, BYTES_PER_EVENT = 2**15, 4 * mmap.PAGESIZE  # a header, a remainder's, and their page tables


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE


def _laid_out_pages(functions: dict[str, int], size: int, word: int, counter_space: int) -> int:
    regions = Region(counter_space + call(functions["control_bytes"], size), word), Region(size, word)
    for region in regions:
        region.keep_sparse()
    call(functions["create"], regions[0].address + counter_space, regions[1].address, size)
    return sum(len(region.resident_pages()) for region in regions)


def require_sparse_start(name: str, functions: dict[str, int], size: int, word: int, counter_space: int) -> None:
    """Some kernels cut up their whole arena at the start. Two small ones show how much that writes in a large one."""
    if fits_in_memory(size):
        return
    one, two = (_laid_out_pages(functions, times * SAMPLE_BYTES, word, counter_space) for times in (1, 2))
    # A page or two more is a table that happened to cross a page's edge.
    written = (two - one) * mmap.PAGESIZE * size // SAMPLE_BYTES if two - one > 2 else 0
    if written > min(MOST_LAID_OUT, available_memory()):
        raise LeftOut(f"{name} writes {written / 2**20:,.0f} MiB to cut up an arena of {size:,} bytes before it starts")
