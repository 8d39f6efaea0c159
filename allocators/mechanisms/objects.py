"""A page or slab cut into equal objects that have no headers. Its descriptor starts with a list node.

Free objects are chained through their first word, a few at a time, so that opening a page is O(1). Whenever
the chain runs out, the objects chained so far are exactly those in use, so no cursor is needed.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    by_word,
    inline,
    load,
    load16,
    load32,
    routine,
    smaller,
    store,
    store16,
    store32,
)
from allocators.core.walk import FREE, USED, emit, mark_free, rows_emitted
from allocators.mechanisms.lists import BROKEN, NODE_BYTES

# After the list node: the first free object, half a word that counts those in use, and half a word to spare.
CHAIN, IN_USE, OWN_FIELDS = NODE_BYTES, NODE_BYTES + WORD, NODE_BYTES + WORD + WORD // 2
MOST_OBJECTS = by_word(2**32 - 1, 2**16 - 1)  # in one page
BATCH = 16  # objects chained at a time
SMALLEST_PAGE, USUAL_PAGE, SMALL_HEAP = 64, 4096, 2**20


def page_for_peak(peak_bytes: int, word: int, pages_at_once: int = 1) -> int:
    """A page size for a heap of about this many bytes, which is 0 if unknown: from 64 to the usual 4096.

    Part-used pages waste bytes in proportion to the page size, and descriptors in inverse proportion, so the best
    size grows as the square root of the heap.
    """
    if not 0 < peak_bytes < SMALL_HEAP:
        return USUAL_PAGE
    return min(max((1 << (peak_bytes * word).bit_length() // 2) // pages_at_once, SMALLEST_PAGE), USUAL_PAGE)


@inline
def in_use(page: int) -> int:
    return load32(page + IN_USE) if WORD == 8 else load16(page + IN_USE)


@inline
def set_in_use(page: int, count: int) -> None:
    if WORD == 8:
        store32(page + IN_USE, count)
    else:
        store16(page + IN_USE, count)


@inline
def take_object(page: int) -> int:
    taken = load(page + CHAIN)
    store(page + CHAIN, load(taken))
    set_in_use(page, in_use(page) + 1)
    return taken


@inline
def return_object(page: int, payload: int) -> int:
    """Gives the number still in use."""
    store(payload, load(page + CHAIN))
    store(page + CHAIN, payload)
    left = in_use(page) - 1
    set_in_use(page, left)
    return left


@inline
def extend_chain(page: int, first: int, size: int, capacity: int) -> bool:
    """Refill an empty chain; false if the page is full."""
    used = in_use(page)
    if used == capacity:
        return False
    fresh, last = first + used * size, first + (smaller(used + BATCH, capacity) - 1) * size
    store(page + CHAIN, fresh)
    while fresh < last:
        store(fresh, fresh + size)
        fresh += size
    store(last, NULL)
    return True


@routine
def count_chained(page: int, first: int, size: int, capacity: int) -> int:
    """The objects in use or on the chain; BROKEN if the chain leaves the page or loops."""
    count, chained = in_use(page), load(page + CHAIN)
    while chained != NULL:
        if count >= capacity or not first <= chained < first + capacity * size or (chained - first) % size:
            return BROKEN
        count, chained = count + 1, load(chained)
    return BROKEN if count < capacity and load(page + CHAIN) == NULL else count


@routine
def emit_objects(out: int, page: int, first: int, size: int, capacity: int) -> None:
    row, reached = rows_emitted(out), count_chained(page, first, size, capacity)
    for index in range(capacity):
        emit(out, first + index * size, size, USED if index < reached else FREE)
    chained = load(page + CHAIN)
    while chained != NULL and reached != BROKEN:
        mark_free(out, row + (chained - first) // size, size)
        chained = load(chained)
