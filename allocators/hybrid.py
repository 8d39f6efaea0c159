"""Pages of one size class for small blocks, and a close fit for the rest, all from one heap and in bounded time.

A small block has no header: a map with an entry for each page's worth of arena finds its page. Pages and larger
blocks are cut from the same holes, so memory passes freely between them. `alloclab tune` fits it to a program.
"""

from allocators.core.kernel import Kernel, Routines
from allocators.core.machine import NULL, inline, load, load8, rarely, routine, setting, stay_out_of_line, steps, store
from allocators.mechanisms.class_page_params import ClassPageParams
from allocators.mechanisms.class_page_walk import check, survey, walk
from allocators.mechanisms.class_pages import (
    CLASS,
    PAGE_MAP,
    class_count,
    class_for,
    free_block,
    free_object,
    keep_page,
    list_of,
    object_size,
    page_block,
    page_of,
    release_kept_pages,
    serve_from_new_page,
    serve_object,
)
from allocators.mechanisms.page_map import map_bytes
from allocators.mechanisms.resizing import resize_or_move
from allocators.mechanisms.tags import block_for, header, size_of
from allocators.mechanisms.two_ended import TWO_ENDED, find_hole, find_middle

fill_holes = setting("fill_holes")  # whether a small request takes a hole sooner than a page of untouched memory
bins_end, create_heap, resize_block = TWO_ENDED.control_bytes, TWO_ENDED.create, TWO_ENDED.resize
try_block, try_aligned = TWO_ENDED.alloc, TWO_ENDED.aligned_alloc


@routine
def alloc_block(heap: int, size: int) -> int:
    """A block of its own, with a header, or NULL."""
    stay_out_of_line()
    while True:  # twice at most
        payload = try_block(heap, size)
        if not (keep_page() and rarely(payload == NULL) and release_kept_pages(heap)):
            return payload


@routine
def alloc_small(heap: int, size: int, size_class: int) -> int:
    """For a class with no free object: a new page, or else a block of its own."""
    stay_out_of_line()
    hole = find_hole(heap, page_block(size_class))
    if hole == NULL and not (fill_holes() and find_hole(heap, block_for(size)) != NULL):
        hole = find_middle(heap, page_block(size_class))
    return serve_from_new_page(heap, size_class, hole) if hole != NULL else alloc_block(heap, size)


@inline
def alloc(heap: int, size: int) -> int:
    """A payload of at least `size` bytes, or NULL."""
    steps(heap, 1)
    size_class = class_for(size)
    if size_class == 0:
        return alloc_block(heap, size)
    page = load(list_of(heap, size_class))
    return alloc_small(heap, size, size_class) if rarely(page == NULL) else serve_object(heap, page)


@routine
def aligned_alloc(heap: int, alignment: int, size: int) -> int:
    """An aligned payload is always a block of its own."""
    payload = try_aligned(heap, alignment, size)
    return try_aligned(heap, alignment, size) if payload == NULL and release_kept_pages(heap) else payload


@inline
def free(heap: int, payload: int) -> None:
    """Give an object back to its page, or a block to the heap."""
    steps(heap, 1)
    page = page_of(heap, payload)
    if page == NULL:
        free_block(heap, payload)
    else:
        free_object(heap, page, payload)


@inline
def resize(heap: int, payload: int, size: int) -> int:
    """True if the payload can stay where it is."""
    page = page_of(heap, payload)
    return resize_block(heap, payload, size) if page == NULL else load8(page + CLASS) == class_for(size)


@inline
def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    page = page_of(heap, payload)
    return size_of(payload - header()) - header() if page == NULL else object_size(load8(page + CLASS))


@routine
def control_bytes(arena_size: int) -> int:
    """The size of the control block for an arena. The page map comes last."""
    return bins_end(arena_size) + (map_bytes(arena_size) if class_count() else 0)


@routine
def create(heap: int, arena: int, size: int) -> None:
    """Make the arena one free block, with no pages."""
    create_heap(heap, arena, size)
    store(heap + PAGE_MAP, heap + bins_end(size))


ROUTINES = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=resize_or_move(resize, capacity, alloc, free),
    aligned_alloc=aligned_alloc,
    walk=walk,
    survey=survey,
    check=check,
    settle=release_kept_pages,
)
KERNEL = Kernel(ROUTINES, ClassPageParams, family="size class", worst_case="O(1)", merges=True)
