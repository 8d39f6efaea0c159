"""First fit around the ring of all blocks, from a search pointer. Only a search merges, and no more than it needs."""

from allocators.core.machine import NULL, add, inline, load, offsets, routine, smaller, steps, store
from allocators.models.blocks import (
    FIRST,
    HEADER,
    IS_FREE,
    LIMIT,
    OWN,
    absorb,
    block_for,
    block_of,
    can_split,
    hand_out,
    is_free,
    lay_out,
    model,
    one_free_block,
    right_of,
    row_at,
    size_of,
    split,
)

SEARCH, BLOCKS, FREE_TOTAL = offsets(3, OWN)  # BLOCKS counts the one at the end, which is always in use
END_BLOCK = 8


@inline
def after(heap: int, block: int) -> int:
    return right_of(heap, block) if size_of(block) else row_at(heap, load(heap + FIRST))


def create(heap: int, arena: int, size: int) -> None:
    lay_out(heap, arena, size, 0, (size & -4) - END_BLOCK)
    one_free_block(heap)
    store(heap + SEARCH, row_at(heap, arena))
    store(heap + BLOCKS, 2)
    store(heap + FREE_TOTAL, load(heap + LIMIT) - arena)


@routine
def find(heap: int, need: int) -> int:
    block, steps_left, met_free = load(heap + SEARCH), load(heap + BLOCKS) + 1, False
    while steps_left > 0:
        if is_free(block):
            if not met_free:
                store(heap + SEARCH, block)
                met_free = True
            if size_of(block) >= need:
                return block
            right = right_of(heap, block)
            if is_free(right):
                absorb(heap, block)
                add(heap + BLOCKS, -1)
                if load(heap + SEARCH) == right:
                    store(heap + SEARCH, block)
            else:
                block, steps_left = after(heap, right), steps_left - 1
        else:
            block = after(heap, block)
        steps_left -= 1
        steps(heap, 1)
    return NULL


def alloc(heap: int, size: int) -> int:
    need = block_for(heap, size)
    if need >= load(heap + FREE_TOTAL) + (load(heap + BLOCKS) - 1) * load(heap + HEADER):
        return NULL
    block = find(heap, need)
    if block == NULL:
        return NULL
    if can_split(heap, block, need):
        split(heap, block, need)
        add(heap + BLOCKS, 1)
    add(heap + FREE_TOTAL, -size_of(block))
    if block == load(heap + SEARCH):
        store(heap + SEARCH, right_of(heap, block))
    return hand_out(heap, block)


def free(heap: int, payload: int) -> None:
    block = block_of(heap, payload)
    store(block + IS_FREE, 1)
    add(heap + FREE_TOTAL, size_of(block))
    store(heap + SEARCH, smaller(load(heap + SEARCH), block))


ROUTINES = model(create, alloc, free)
