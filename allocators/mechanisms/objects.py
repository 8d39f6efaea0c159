"""A page or slab cut into equal objects that have no headers. Its descriptor starts with a list node.

Free objects are chained through their first word, a few at a time, so that opening a page is O(1). Whenever
the chain runs out, the objects chained so far are exactly those in use, so no cursor is needed.
"""

from allocators.core.machine import NULL, WORD, inline, load, load32, routine, smaller, store, store32
from allocators.core.walk import FREE, USED, emit, mark_free, rows_emitted
from allocators.mechanisms.lists import NODE_BYTES

CHAIN, IN_USE, OWN_FIELDS = NODE_BYTES, NODE_BYTES + WORD, NODE_BYTES + WORD + 4
BATCH = 16


@inline
def take_object(page: int) -> int:
    taken = load(page + CHAIN)
    store(page + CHAIN, load(taken))
    store32(page + IN_USE, load32(page + IN_USE) + 1)
    return taken


@inline
def return_object(page: int, payload: int) -> int:
    """Gives the number still in use."""
    store(payload, load(page + CHAIN))
    store(page + CHAIN, payload)
    in_use = load32(page + IN_USE) - 1
    store32(page + IN_USE, in_use)
    return in_use


@inline
def extend_chain(page: int, first: int, size: int, capacity: int) -> bool:
    """Refill an empty chain; false if the page is full."""
    in_use = load32(page + IN_USE)
    if in_use == capacity:
        return False
    fresh, last = first + in_use * size, first + (smaller(in_use + BATCH, capacity) - 1) * size
    store(page + CHAIN, fresh)
    while fresh < last:
        store(fresh, fresh + size)
        fresh += size
    store(last, NULL)
    return True


@routine
def count_chained(page: int, first: int, size: int, capacity: int) -> int:
    """The objects in use or on the chain; -1 if the chain leaves the page or loops."""
    count, chained = load32(page + IN_USE), load(page + CHAIN)
    while chained != NULL:
        if count >= capacity or not first <= chained < first + capacity * size or (chained - first) % size:
            return -1
        count, chained = count + 1, load(chained)
    return -1 if count < capacity and load(page + CHAIN) == NULL else count


@routine
def emit_objects(out: int, page: int, first: int, size: int, capacity: int) -> None:
    row, reached = rows_emitted(out), count_chained(page, first, size, capacity)
    for index in range(capacity):
        emit(out, first + index * size, size, USED if index < reached else FREE)
    chained = load(page + CHAIN)
    while chained != NULL and reached >= 0:
        mark_free(out, row + (chained - first) // size, size)
        chained = load(chained)
