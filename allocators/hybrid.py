"""Pages of one size class for small blocks, and a close fit for the rest, all from one heap and in bounded time.

A small block has no header: a map of the arena finds its page. Pages and larger blocks are cut from the same holes, so
memory passes freely between them. With a `cache`, freed objects are reused at once, which is quicker on average and
makes the longest call longer. Tuning fits it to a program.
"""

from allocators.core.facts import Facts
from allocators.core.kernel import Kernel, Variant
from allocators.core.machine import NULL, routine, setting, stay_out_of_line
from allocators.mechanisms.cached_fit import CACHED_FIT
from allocators.mechanisms.cached_page_params import CachedPageParams
from allocators.mechanisms.class_page_grid import grid, neighbours
from allocators.mechanisms.class_pages import page_block, serve_from_new_page
from allocators.mechanisms.paged_fit import alloc_block, paged_fit
from allocators.mechanisms.tags import block_for
from allocators.mechanisms.two_ended import cut, take_hole_slowly, take_middle

fill_holes = setting("fill_holes")  # whether a small request takes a hole sooner than a page of untouched memory


@routine
def alloc_small(heap: int, size: int, size_class: int) -> int:
    """For a class with no free object: a new page, or else a block of its own."""
    stay_out_of_line()
    room = take_hole_slowly(heap, page_block(size_class))
    if room == NULL and fill_holes():
        hole = take_hole_slowly(heap, block_for(size))
        if hole != NULL:
            return cut(heap, hole, block_for(size), 0)
    room = room or take_middle(heap, page_block(size_class))
    return serve_from_new_page(heap, size_class, room) if room != NULL else alloc_block(heap, size)


UNCACHED = paged_fit(alloc_small)
KERNEL = Kernel(
    UNCACHED,
    CachedPageParams,
    family="size class",
    worst_case="O(1)",
    merges=True,
    facts=Facts(grid=grid, neighbours=neighbours),
    variant=Variant(constant="cache", routines=CACHED_FIT, instead_of=UNCACHED),
)
