"""A ring of free blocks for each power of two. A request tries three of its own ring, then takes from a larger one.

Each ring has a cursor, which every failed try moves on. The buckets and the control data are inside the heap.
"""

from allocators.core.machine import NULL, WORD, floor_log2, inline, larger, load, round_up, routine, store
from allocators.mechanisms.lists import NEXT, PREVIOUS, create_ring, push, unlink
from allocators.models.blocks import LISTS, block_for, lay_out, merging, model, one_free_block, size_of

TRIES = 3  # CONFIG_SYS_HEAP_ALLOC_LOOPS
RINGS = 32


@inline
def cursor_for(heap: int, size: int) -> int:
    return heap + LISTS + floor_log2(size) * WORD


@routine
def insert(heap: int, block: int) -> None:
    """Just before the cursor, so that it is tried last."""
    cursor = cursor_for(heap, size_of(block))
    if load(cursor) == NULL:
        create_ring(block)
        store(cursor, block)
    else:
        push(load(load(cursor) + PREVIOUS), block)


@routine
def remove(heap: int, block: int) -> None:
    """The cursor goes to the block's successor, wherever it was."""
    store(cursor_for(heap, size_of(block)), NULL if load(block + NEXT) == block else load(block + NEXT))
    unlink(block)


@routine
def find(heap: int, need: int) -> int:
    cursor = cursor_for(heap, need)
    first = load(cursor)
    for _ in range(TRIES if first != NULL else 0):
        if size_of(load(cursor)) >= need:
            return load(cursor)
        store(cursor, load(load(cursor) + NEXT))
        if load(cursor) == first:
            break
    for above in range(cursor + WORD, heap + LISTS + RINGS * WORD, WORD):
        if load(above) != NULL:
            return load(above)
    return NULL


take, free, resize = merging(insert, remove)


def create(heap: int, arena: int, size: int) -> None:
    units = larger((size - 4) // 8, 1)
    control = round_up(16 + 4 * (floor_log2(units) + 1), 8)
    lay_out(heap, arena, size, control, 8 * units - control)
    block = one_free_block(heap)
    if block != NULL:
        insert(heap, block)


@routine
def alloc(heap: int, size: int) -> int:
    return take(heap, find(heap, block_for(heap, size)), block_for(heap, size))


ROUTINES = model(create, alloc, free, resize)
