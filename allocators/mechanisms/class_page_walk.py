"""The walk, the survey and the check of a heap in which some blocks are pages of objects."""

from typing import cast

from allocators.core.machine import NULL, Routine, inline, load, load8, routine, text
from allocators.core.walk import FREE, OVERHEAD, USED, emit, tally, tally_overhead
from allocators.mechanisms.class_pages import (
    CLASS,
    class_count,
    depth_of,
    descriptor_bytes,
    keep_page,
    kept_of,
    list_of,
    object_size,
    objects_per_page,
)
from allocators.mechanisms.lists import BROKEN, length
from allocators.mechanisms.objects import CHAIN, count_chained, emit_objects, in_use
from allocators.mechanisms.page_map import page_size
from allocators.mechanisms.tags import ARENA, ARENA_END, END, START, header, is_free, size_of
from allocators.mechanisms.two_ended import TWO_ENDED

check_blocks = cast(Routine, TWO_ENDED.check)


@inline
def class_in(heap: int, block: int) -> int:
    """The class of a block that is a page, or 0."""
    page = block + header()
    if is_free(block) or size_of(block) <= page_size() + descriptor_bytes():
        return 0
    return load8(page + CLASS) if depth_of(heap, page + descriptor_bytes()) == 0 else 0


@routine
def walk(heap: int, out: int) -> None:
    block, end = load(heap + START), load(heap + END)
    emit(out, load(heap + ARENA), block - load(heap + ARENA), OVERHEAD)
    while block < end:
        size_class, after = class_in(heap, block), block + size_of(block)
        if size_class == 0:
            emit(out, block, after - block, FREE if is_free(block) else USED)
        else:
            first, size, count = (
                block + header() + descriptor_bytes(),
                object_size(size_class),
                objects_per_page(size_class),
            )
            emit(out, block, first - block, OVERHEAD)
            emit_objects(out, block + header(), first, size, count)
            emit(out, first + count * size, after - first - count * size, OVERHEAD)
        block = after
    emit(out, end, load(heap + ARENA_END) - end, OVERHEAD)


@routine
def survey(heap: int, out: int) -> None:
    block, end = load(heap + START), load(heap + END)
    tally_overhead(out, load(heap + ARENA_END) - end + block - load(heap + ARENA))
    while block < end:
        size_class = class_in(heap, block)
        if size_class == 0:
            tally(out, size_of(block), is_free(block))
        else:
            tally(out, object_size(size_class), objects_per_page(size_class) - in_use(block + header()))
            tally_overhead(out, size_of(block) - objects_per_page(size_class) * object_size(size_class))
        block += size_of(block)


@routine
def check_pages(heap: int) -> int:
    """Whether each page's chain is sound, and the lists hold the pages that have room."""
    block, with_room, listed = load(heap + START), 0, 0
    while block < load(heap + END):
        page, size_class = block + header(), class_in(heap, block)
        if size_class > class_count():
            return text("a page has an impossible class")
        if size_class != 0:
            size, count = object_size(size_class), objects_per_page(size_class)
            if count_chained(page, page + descriptor_bytes(), size, count) == BROKEN:
                return text("a page's chain of free objects is broken")
            if in_use(page) == 0 and not (keep_page() and load(kept_of(heap, size_class)) == page):
                return text("an empty page was not released")
            with_room += load(page + CHAIN) != NULL
        block += size_of(block)
    for size_class in range(1, class_count() + 1):
        pages = length(list_of(heap, size_class))
        if pages == BROKEN:
            return text("the links of a list of pages are broken")
        listed += pages
    return text("the lists do not hold each page with room once") if listed != with_room else 0


@routine
def check(heap: int) -> int:
    """The first invariant that is broken, in words; NULL if all hold."""
    return check_blocks(heap) or check_pages(heap)
