"""Best fit on one unsorted list of 8-byte units. A realloc prefers moving down into a free block to growing upwards."""

from allocators.core.machine import NULL, load, move_bytes, routine, steps, store
from allocators.mechanisms.lists import NEXT, push, unlink
from allocators.models.blocks import (
    HEADER,
    IS_FREE,
    LEFT,
    LISTS,
    absorb,
    block_for,
    block_of,
    hand_out,
    is_free,
    lay_out,
    model,
    one_free_block,
    right_of,
    size_of,
    split,
)

UNIT = 8


def create(heap: int, arena: int, size: int) -> None:
    lay_out(heap, arena, size, UNIT, (size & -UNIT) - 2 * UNIT)
    block = one_free_block(heap)
    if block != NULL:
        push(heap + LISTS, block)


@routine
def alloc(heap: int, size: int) -> int:
    need, best, block = block_for(heap, size), NULL, load(heap + LISTS)
    while block != NULL:
        if need <= size_of(block) and (best == NULL or size_of(block) < size_of(best)):
            best = block
        block = load(block + NEXT)
        steps(heap, 1)
    if best == NULL:
        return NULL
    if size_of(best) > need:
        push(best, split(heap, best, need))
    unlink(best)
    return hand_out(heap, best)


@routine
def absorb_if_free(heap: int, block: int) -> None:
    if is_free(right_of(heap, block)):
        unlink(right_of(heap, block))
        absorb(heap, block)


@routine
def free(heap: int, payload: int) -> None:
    """A free block on the left keeps its place in the list."""
    block = block_of(heap, payload)
    absorb_if_free(heap, block)
    if is_free(load(block + LEFT)):
        absorb(heap, load(block + LEFT))
    else:
        store(block + IS_FREE, 1)
        push(heap + LISTS, block)


@routine
def resize(heap: int, payload: int, size: int) -> int:
    block, need = block_of(heap, payload), block_for(heap, size)
    left, right, own = load(block + LEFT), right_of(heap, block), size_of(block)
    below, above = size_of(left) * is_free(left), size_of(right) * is_free(right)
    if need > below + own + above:
        return NULL
    if need == own + above or need > below + own:
        absorb_if_free(heap, block)
    if need > own and need != own + above and below != 0:
        unlink(left)
        absorb(heap, left)
        block = left
        move_bytes(hand_out(heap, block), payload, own - load(heap + HEADER))
    if size_of(block) > need:
        free(heap, hand_out(heap, split(heap, block, need)))
    return hand_out(heap, block)


ROUTINES = model(create, alloc, free, resize)
