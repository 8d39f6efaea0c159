"""The calls of a heap in which small requests are objects in pages, and the others are blocks of their own."""

from allocators.core.kernel import Routines
from allocators.core.machine import (
    NULL,
    Routine,
    inline,
    load,
    load8,
    move_bytes,
    rarely,
    routine,
    smaller,
    stay_out_of_line,
    steps,
    store,
)
from allocators.mechanisms.class_page_walk import check, survey, walk
from allocators.mechanisms.class_pages import (
    CLASS,
    PAGE_MAP,
    class_count,
    class_for,
    depth_of,
    free_block,
    free_object,
    is_object,
    keep_page,
    list_of,
    object_size,
    objects_per_page,
    page_of,
    release_kept_pages,
    serve_object,
)
from allocators.mechanisms.objects import in_use
from allocators.mechanisms.page_map import map_bytes
from allocators.mechanisms.tags import header, size_of
from allocators.mechanisms.two_ended import TWO_ENDED

bins_end, create_heap, resize_block = TWO_ENDED.control_bytes, TWO_ENDED.create, TWO_ENDED.resize
fit_block, try_aligned = TWO_ENDED.alloc, TWO_ENDED.aligned_alloc


@routine
def control_bytes(arena_size: int) -> int:
    """The size of the control block for an arena. The page map comes last."""
    return bins_end(arena_size) + (map_bytes(arena_size) if class_count() else 0)


@routine
def create(heap: int, arena: int, size: int) -> None:
    """Make the arena one free block, with no pages."""
    create_heap(heap, arena, size)
    store(heap + PAGE_MAP, heap + bins_end(size))


@routine
def try_block(heap: int, size: int) -> int:
    """A block of its own, with a header, or NULL."""
    stay_out_of_line()
    return fit_block(heap, size)


@inline
def alloc_block(heap: int, size: int) -> int:
    """A block of its own, for which the kept pages are given up if need be."""
    payload = try_block(heap, size)
    return try_block(heap, size) if keep_page() and rarely(payload == NULL) and release_kept_pages(heap) else payload


@routine
def aligned_alloc(heap: int, alignment: int, size: int) -> int:
    """An aligned payload is always a block of its own."""
    payload = try_aligned(heap, alignment, size)
    return try_aligned(heap, alignment, size) if payload == NULL and release_kept_pages(heap) else payload


@inline
def free(heap: int, payload: int) -> None:
    """Give an object back to its page, or a block to the heap."""
    steps(heap, 1)
    depth = depth_of(heap, payload)
    if is_object(depth):
        free_object(heap, page_of(payload, depth), payload)
    else:
        free_block(heap, payload)


@routine
def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    depth = depth_of(heap, payload)
    if is_object(depth):
        return object_size(load8(page_of(payload, depth) + CLASS))
    return size_of(payload - header()) - header()


@routine
def overhead(heap: int, payload: int) -> int:
    """A block's header. The only object of a page answers for all of the page that is not objects."""
    depth = depth_of(heap, payload)
    if not is_object(depth):
        return header()
    page = page_of(payload, depth)
    size_class = load8(page + CLASS)
    return size_of(page - header()) - objects_per_page(size_class) * object_size(size_class) if in_use(page) == 1 else 0


def paged_fit(alloc_small: Routine) -> Routines:
    """A whole allocator. `alloc_small(heap, size, class)` serves a request whose class has no free object."""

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
    def realloc_block(heap: int, payload: int, size: int) -> int:
        """Resize a block of its own where it is, or else move it."""
        stay_out_of_line()
        if resize_block(heap, payload, size) != NULL:
            return payload
        moved = alloc(heap, size)
        if moved != NULL:
            move_bytes(moved, payload, size_of(payload - header()) - header())
            free_block(heap, payload)
        return moved

    @routine
    def realloc(heap: int, payload: int, size: int) -> int:
        """An object moves when its class changes; one that shrinks may stay. NULL leaves the payload as it was."""
        depth = depth_of(heap, payload)
        if not is_object(depth):
            return realloc_block(heap, payload, size)
        page = page_of(payload, depth)
        size_class = load8(page + CLASS)
        if size_class == class_for(size):
            return payload
        moved = alloc(heap, size)
        if rarely(moved == NULL):
            return payload if size <= object_size(size_class) else NULL
        move_bytes(moved, payload, smaller(size, object_size(size_class)))
        free_object(heap, page, payload)
        return moved

    return Routines(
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
        settle=release_kept_pages,
    )
