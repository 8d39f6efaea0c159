"""The calls of a heap in which small requests are served from caches, and the others are blocks of their own."""

from allocators.core.kernel import Routines
from allocators.core.machine import (
    NULL,
    WORD,
    inline,
    load,
    load16,
    move_bytes,
    rarely,
    routine,
    setting,
    smaller,
    stay_out_of_line,
    steps,
    store,
    store16,
)
from allocators.mechanisms.cached_walk import check, survey, walk
from allocators.mechanisms.caches import (
    allow_growth,
    cache_object,
    earn_credit,
    empty_caches,
    spend_credit,
    stock_cache,
    sweep_some,
    take_cached,
    would_grow,
)
from allocators.mechanisms.class_pages import merge_block
from allocators.mechanisms.fits import ANYWHERE, leaves_a_block
from allocators.mechanisms.grain_pages import (
    CAPACITY,
    GRAIN_MAP,
    TOP,
    cache_of,
    class_at,
    class_of_size,
    cut_page,
    gap_after_page,
    grain,
    grain_map_bytes,
    grains_of,
    heat_of,
    largest_paged,
    next_page_bytes,
    page_around,
    pages_of,
    resize_block,
    take_chain,
)
from allocators.mechanisms.tags import ARENA_END, END, align, block_for, header, min_block, size_of
from allocators.mechanisms.two_ended import (
    TWO_ENDED,
    cut,
    high_from,
    insert,
    take_hole,
    take_hole_slowly,
    take_middle,
)

fill_holes = setting("fill_holes")  # whether a small request takes a hole sooner than a page of untouched memory
requests_before_page = setting("requests_before_page")  # for each class; until then they get blocks of their own

bins_end, create_heap, try_aligned = TWO_ENDED.control_bytes, TWO_ENDED.create, TWO_ENDED.aligned_alloc


@routine
def control_bytes(arena_size: int) -> int:
    """The size of the control block for an arena. The map of grains comes last."""
    return bins_end(arena_size) + grain_map_bytes(arena_size)


@routine
def create(heap: int, arena: int, size: int) -> None:
    """Make the arena one free block. Only whole grains count, so they lie alike from both ends at any size."""
    create_heap(heap, arena, size & -grain())
    store(heap + ARENA_END, arena + size)
    store(heap + GRAIN_MAP, heap + bins_end(size))
    store(heap + TOP, load(heap + END) + header() - 1)


@routine
def if_page_fits(heap: int, hole: int, need: int) -> int:
    """The hole, if it has so many bytes of whole grains. If not, it is put back."""
    if hole == NULL:
        return NULL
    size, taken = load(hole), need + gap_after_page(heap, hole)
    if size == taken or (size > taken and leaves_a_block(size, taken)):
        return hole
    insert(heap, hole, size, ANYWHERE)
    return NULL


@routine
def take_hole_for(heap: int, need: int, is_page: int) -> int:
    """Take out a hole for a block or a page, or give NULL."""
    hole = take_hole_slowly(heap, need)
    if hole == NULL or not is_page or if_page_fits(heap, hole, need) != NULL:
        return hole
    return if_page_fits(heap, take_hole_slowly(heap, need + grain() + min_block()), need)


@routine
def sweep_for_hole(heap: int, need: int, is_page: int) -> int:
    """Before the heap grows. It may, if a whole sweep leaves no hole that fits."""
    stay_out_of_line()
    is_swept = sweep_some(heap, need)
    hole = take_hole_for(heap, need, is_page)
    if hole == NULL and is_swept:
        allow_growth(heap, need)
    return hole


@routine
def alloc_block_slowly(heap: int, need: int, is_sweep_due: int) -> int:
    """With sweeps: one if it is due, one before the heap grows, and a whole one before the request fails."""
    stay_out_of_line()
    if is_sweep_due:
        sweep_some(heap, need)
    room = take_hole_slowly(heap, need)
    if room == NULL and would_grow(heap, need):
        room = sweep_for_hole(heap, need, 0)
    room = room or take_middle(heap, need)
    if room == NULL:
        empty_caches(heap)
        room = take_hole_slowly(heap, need) or take_middle(heap, need)
    return NULL if room == NULL else cut(heap, room, need, need >= high_from())


@routine
def alloc_block(heap: int, size: int) -> int:
    """A block of its own, with a header, or NULL."""
    stay_out_of_line()
    need = block_for(size)
    if rarely(not spend_credit(heap, need)):
        return alloc_block_slowly(heap, need, 1)
    room = take_hole(heap, need)
    if room == NULL and not would_grow(heap, need):
        room = take_middle(heap, need)
    return alloc_block_slowly(heap, need, 0) if rarely(room == NULL) else cut(heap, room, need, need >= high_from())


@routine
def alloc_from_new_page(heap: int, size: int, size_class: int) -> int:
    """A small request takes a hole sooner than make the heap grow, and a block of its own if no page fits."""
    stay_out_of_line()
    need = next_page_bytes(heap, size_class)
    if not spend_credit(heap, need):
        sweep_some(heap, need)
    room = take_hole_for(heap, need, 1)
    if room == NULL and (fill_holes() or would_grow(heap, need)):
        hole = take_hole_slowly(heap, block_for(size))
        if hole != NULL:
            return cut(heap, hole, block_for(size), 0)
        room = sweep_for_hole(heap, need, 1) if would_grow(heap, need) else NULL
    if room == NULL:
        room = if_page_fits(heap, take_middle(heap, need), need)
    if room == NULL:
        return alloc_block(heap, size)
    return stock_cache(heap, size_class, cut_page(heap, size_class, room, need))


@routine
def alloc_uncached(heap: int, size: int) -> int:
    """For a class whose cache is empty. It gets pages only once it has been asked for often."""
    stay_out_of_line()
    size_class = class_of_size(size)
    if load(pages_of(heap, size_class)) != NULL:
        return stock_cache(heap, size_class, take_chain(heap, load(pages_of(heap, size_class))))
    heat = load16(heat_of(heap, size_class))
    if load16(grains_of(heap, size_class)) != 0 or heat >= load(requests_before_page() + (size_class - 1) * WORD):
        return alloc_from_new_page(heap, size, size_class)
    store16(heat_of(heap, size_class), heat + 1)
    return alloc_block(heap, size)


@inline
def alloc(heap: int, size: int) -> int:
    """A payload of at least `size` bytes, or NULL."""
    steps(heap, 1)
    if rarely(size > largest_paged()):
        return alloc_block(heap, size)
    size_class = class_of_size(size)
    payload = load(cache_of(heap, size_class))
    return alloc_uncached(heap, size) if rarely(payload == NULL) else take_cached(heap, size_class, payload)


@routine
def aligned_alloc(heap: int, alignment: int, size: int) -> int:
    """An aligned payload is always a block of its own."""
    payload = try_aligned(heap, alignment, size)
    return try_aligned(heap, alignment, size) if payload == NULL and empty_caches(heap) else payload


@routine
def free_block(heap: int, payload: int) -> None:
    """Give a block back to the heap."""
    stay_out_of_line()
    steps(heap, 1)
    earn_credit(heap, size_of(payload - header()))
    merge_block(heap, payload)


@inline
def release(heap: int, size_class: int, payload: int) -> None:
    if rarely(size_class == 0):
        free_block(heap, payload)
    else:
        cache_object(heap, size_class, payload)


@inline
def free(heap: int, payload: int) -> None:
    """Cache an object, or give a block back to the heap."""
    steps(heap, 1)
    release(heap, class_at(heap, payload), payload)


@routine
def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    return class_at(heap, payload) * align() or size_of(payload - header()) - header()


@routine
def overhead(heap: int, payload: int) -> int:
    """A block's header, or an object's share of all in its page that is not objects."""
    if class_at(heap, payload) == 0:
        return header()
    page = page_around(heap, payload)
    return size_of(page - header()) // load16(page + CAPACITY) - capacity(heap, payload)


@routine
def realloc(heap: int, payload: int, size: int) -> int:
    """A block is resized where it is, if it can be. An object moves when its class changes."""
    size_class = class_at(heap, payload)
    if size_class == class_of_size(size) or (size_class == 0 and resize_block(heap, payload, size) != NULL):
        return payload
    held = capacity(heap, payload)
    moved = alloc(heap, size)
    if rarely(moved == NULL):
        return payload if size <= held else NULL
    move_bytes(moved, payload, smaller(size, held))
    release(heap, size_class, payload)
    return moved


CACHED_FIT = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=realloc,
    aligned_alloc=aligned_alloc,
    capacity=capacity,
    overhead=overhead,
    walk=walk,
    survey=survey,
    check=check,
    settle=empty_caches,
)
