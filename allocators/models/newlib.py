"""First fit in address order, growing through sbrk when nothing fits. A realloc never changes a block's size.

Before version 4.2 a split hands out the high end. Later versions hand out the low end, extend a free block at the top
when sbrk refuses a whole one, and move a block that shrinks to half.
"""

from allocators.core.machine import NULL, load, round_up, routine, setting
from allocators.mechanisms.lists import unlink
from allocators.models.address_order import find, free, take
from allocators.models.blocks import (
    LEFT,
    LIMIT,
    START,
    TOP,
    block_for,
    block_of,
    can_split,
    hand_out,
    is_free,
    lay_out,
    model,
    raise_top,
    row_at,
    size_of,
    split,
)

is_old = setting("is_old")


def create(heap: int, arena: int, size: int) -> None:
    lay_out(heap, arena, size, 0, size)


@routine
def from_sbrk(heap: int, need: int) -> int:
    block, room = row_at(heap, load(heap + TOP)), load(heap + LIMIT) - load(heap + TOP)
    if need > room:
        block = load(block + LEFT)
        if is_old() or not is_free(block) or need > size_of(block) + room:
            return NULL
        unlink(block)
    raise_top(heap, block, need)
    return block


@routine
def alloc(heap: int, size: int) -> int:
    need = block_for(heap, size)
    block = find(heap, need)
    if block == NULL:
        block = from_sbrk(heap, need)
        if block == NULL:
            return NULL
    elif is_old() and can_split(heap, block, need):
        block = split(heap, block, size_of(block) - need)
    else:
        take(heap, block, need)
    hand_out(heap, block)
    return round_up(load(block + START) + 4, 8)  # either way, 8 bytes before it are in the block's row


@routine
def resize(heap: int, payload: int, size: int) -> int:
    block = block_of(heap, payload)
    usable = load(block + START) + size_of(block) - payload
    return payload if size <= usable and (is_old() or size > usable // 2) else NULL


ROUTINES = model(create, alloc, free, resize)
