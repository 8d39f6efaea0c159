"""First fit in address order. A free merges at once with both neighbours, and a realloc always copies."""

from allocators.core.machine import NULL, add, load, routine, setting, steps
from allocators.mechanisms.lists import NEXT, push, unlink
from allocators.models.blocks import HEADER, LISTS, block_for, grain, lay_out, merging, model, one_free_block, size_of

end_marker = setting("end_marker", 0)
refused_rest = setting("refused_rest", -1)  # a hole that would leave exactly this much is passed over
wide_above = setting("wide_above", 0)  # in a larger arena the header has 4 bytes more


@routine
def insert(heap: int, block: int) -> None:
    before = heap + LISTS
    while NULL < load(before + NEXT) < block:
        before = load(before + NEXT)
        steps(heap, 1)
    push(before, block)


@routine
def remove(heap: int, block: int) -> None:
    unlink(block)


@routine
def find(heap: int, need: int) -> int:
    block = load(heap + LISTS)
    while block != NULL and (size_of(block) < need or size_of(block) - need == refused_rest()):
        block = load(block + NEXT)
        steps(heap, 1)
    return block


take, free, _ = merging(insert, remove)


def create(heap: int, arena: int, size: int) -> None:
    lay_out(heap, arena, size, 0, (size & -grain()) - end_marker())
    add(heap + HEADER, 4 * (0 < wide_above() < size))
    block = one_free_block(heap)
    if block != NULL:
        insert(heap, block)


def alloc(heap: int, size: int) -> int:
    return take(heap, find(heap, block_for(heap, size)), block_for(heap, size))


ROUTINES = model(create, alloc, free)
