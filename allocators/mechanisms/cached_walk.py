"""The walk, the survey and the check of a heap of grain pages, in which a cached object counts as free."""

from allocators.core.machine import NULL, inline, load, load16, routine, text
from allocators.core.walk import (
    FREE,
    OVERHEAD,
    USED,
    emit,
    mark_free,
    mark_free_at,
    rows_emitted,
    tally,
    tally_overhead,
)
from allocators.mechanisms.class_page_walk import check_blocks
from allocators.mechanisms.grain_pages import (
    CAPACITY,
    CHAIN,
    TAKEN,
    before_objects,
    cache_of,
    class_at,
    class_of_size,
    largest_paged,
    page_around,
    pages_of,
)
from allocators.mechanisms.lists import BROKEN, length
from allocators.mechanisms.tags import ARENA, ARENA_END, END, START, align, header, is_free, size_of

MOST_CACHED = 2**16  # in one class


@inline
def chained_in(page: int) -> int:
    return load16(page + CAPACITY) - load16(page + TAKEN)


@routine
def emit_page(out: int, page: int, size: int) -> None:
    block, first, count = page - header(), page + before_objects(size), load16(page + CAPACITY)
    emit(out, block, first - block, OVERHEAD)
    row, chained = rows_emitted(out), page + load16(page + CHAIN)
    for index in range(count):
        emit(out, first + index * size, size, USED)
    for _ in range(chained_in(page)):
        mark_free(out, row + (chained - first) // size, size)
        chained = load(chained)
    emit(out, first + count * size, block + size_of(block) - first - count * size, OVERHEAD)


@routine
def walk(heap: int, out: int) -> None:
    block, end = load(heap + START), load(heap + END)
    emit(out, load(heap + ARENA), block - load(heap + ARENA), OVERHEAD)
    while block < end:
        size_class = class_at(heap, block + header())
        if size_class == 0:
            emit(out, block, size_of(block), FREE if is_free(block) else USED)
        else:
            emit_page(out, block + header(), size_class * align())
        block += size_of(block)
    emit(out, end, load(heap + ARENA_END) - end, OVERHEAD)
    for size_class in range(1, class_of_size(largest_paged()) + 1):
        cached = load(cache_of(heap, size_class))
        while cached != NULL:
            mark_free_at(out, cached, size_class * align())
            cached = load(cached)


@routine
def is_object_of(page: int, size: int, address: int) -> int:
    first = page + before_objects(size)
    return int(first <= address < first + load16(page + CAPACITY) * size and (address - first) % size == 0)


@routine
def count_cached(heap: int, size_class: int) -> int:
    """BROKEN if a cache holds what is no object of its class, or loops."""
    count, cached = 0, load(cache_of(heap, size_class))
    while cached != NULL:
        if count == MOST_CACHED or not load(heap + START) < cached < load(heap + END):
            return BROKEN
        if class_at(heap, cached) != size_class:
            return BROKEN
        if not is_object_of(page_around(heap, cached), size_class * align(), cached):
            return BROKEN
        count, cached = count + 1, load(cached)
    return count


@routine
def survey(heap: int, out: int) -> None:
    block, end = load(heap + START), load(heap + END)
    tally_overhead(out, load(heap + ARENA_END) - end + block - load(heap + ARENA))
    while block < end:
        page = block + header()
        size = class_at(heap, page) * align()
        if size == 0:
            tally(out, size_of(block), is_free(block))
        else:
            tally(out, size, chained_in(page))
            tally_overhead(out, size_of(block) - load16(page + CAPACITY) * size)
        block += size_of(block)
    for size_class in range(1, class_of_size(largest_paged()) + 1):
        tally(out, size_class * align(), count_cached(heap, size_class))


@routine
def is_sound(page: int, size: int) -> int:
    """Whether a page's counts are possible, and its chain stays within it."""
    room, chained = size_of(page - header()) - header() - before_objects(size), page + load16(page + CHAIN)
    if not 0 < load16(page + TAKEN) <= load16(page + CAPACITY) <= room // size:
        return 0
    for _ in range(chained_in(page)):
        if not is_object_of(page, size, chained):
            return 0
        chained = load(chained)
    return int((chained_in(page) == 0) == (load16(page + CHAIN) == 0))


@routine
def check_grain_pages(heap: int) -> int:
    """Whether each page and each cache is sound, and the lists hold the pages that have a chain."""
    block, with_chain, listed = load(heap + START), 0, 0
    while block < load(heap + END):
        page = block + header()
        size = class_at(heap, page) * align()
        if size != 0 and (size > largest_paged() or is_free(block) or page_around(heap, page) != page):
            return text("the map of grains is wrong about a block")
        if size != 0 and not is_sound(page, size):
            return text("a page's chain of free objects is broken")
        with_chain += size != 0 and chained_in(page) != 0
        block += size_of(block)
    for size_class in range(1, class_of_size(largest_paged()) + 1):
        if count_cached(heap, size_class) == BROKEN:
            return text("a cache of free objects is broken")
        pages = length(pages_of(heap, size_class))
        if pages == BROKEN:
            return text("the links of a list of pages are broken")
        listed += pages
    return text("the lists do not hold each page with room once") if listed != with_chain else 0


@routine
def check(heap: int) -> int:
    """The first invariant that is broken, in words; NULL if all hold."""
    return check_blocks(heap) or check_grain_pages(heap)
