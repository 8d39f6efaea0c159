"""Best fit on a list sorted by size, on which the newest block wins a tie. It never merges."""

from allocators.core.machine import NULL, load, routine, steps, store
from allocators.mechanisms.lists import NEXT, push, unlink
from allocators.models.blocks import (
    IS_FREE,
    LISTS,
    block_for,
    block_of,
    can_split,
    hand_out,
    lay_out,
    model,
    one_free_block,
    size_of,
    split,
)

LOST_TO_ALIGNING = 8  # even if the array is aligned


@routine
def last_below(heap: int, size: int) -> int:
    """The last node on the list, or its head, before the blocks of at least this size."""
    before = heap + LISTS
    while load(before + NEXT) != NULL and size_of(load(before + NEXT)) < size:
        before = load(before + NEXT)
        steps(heap, 1)
    return before


@routine
def insert(heap: int, block: int) -> None:
    store(block + IS_FREE, 1)
    push(last_below(heap, size_of(block)), block)


def create(heap: int, arena: int, size: int) -> None:
    lay_out(heap, arena, size, 0, size - LOST_TO_ALIGNING)
    block = one_free_block(heap)
    if block != NULL:
        insert(heap, block)


def alloc(heap: int, size: int) -> int:
    need = block_for(heap, size)
    block = load(last_below(heap, need) + NEXT)
    if block == NULL:
        return NULL
    unlink(block)
    if can_split(heap, block, need):
        insert(heap, split(heap, block, need))
    return hand_out(heap, block)


def free(heap: int, payload: int) -> None:
    insert(heap, block_of(heap, payload))


ROUTINES = model(create, alloc, free)
