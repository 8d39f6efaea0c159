"""TLSF whose classes and control data follow the heap's size, and which cuts a block to its class's boundary."""

from allocators.core.machine import NULL, WORD, floor_log2, inline, larger, load, offsets, round_up, routine, store
from allocators.mechanisms.lists import push, unlink
from allocators.models.blocks import LISTS, OWN, block_for, lay_out, merging, model, one_free_block, size_of

CLASS_BITS, LAST_LIST = offsets(2, OWN)  # each power of two has 2^CLASS_BITS classes
MULTI_HEAP_BYTES, HEADER_BYTES, END_MARKER = 20, 4, 4


@inline
def class_width(heap: int, payload_bytes: int) -> int:
    """As a power of two."""
    return larger(floor_log2(payload_bytes) - load(heap + CLASS_BITS), 2)


@routine
def list_for(heap: int, payload_bytes: int) -> int:
    width = class_width(heap, payload_bytes)
    return heap + LISTS + (((width - 2) << load(heap + CLASS_BITS)) + (payload_bytes >> width)) * WORD


@routine
def insert(heap: int, block: int) -> None:
    push(list_for(heap, size_of(block) - HEADER_BYTES), block)


@routine
def remove(heap: int, block: int) -> None:
    unlink(block)


take, free, resize = merging(insert, remove)


def create(heap: int, arena: int, size: int) -> None:
    pool = larger(size - MULTI_HEAP_BYTES, 64)
    bits = 3 + (pool > 16 * 1024) + (pool > 256 * 1024)
    control = MULTI_HEAP_BYTES + 36 + (floor_log2(pool) - bits) * (4 + (4 << bits))
    lay_out(heap, arena, size, control, (size - control - END_MARKER) & -4)
    store(heap + CLASS_BITS, bits)
    store(heap + LAST_LIST, list_for(heap, pool))
    block = one_free_block(heap)
    if block != NULL:
        insert(heap, block)


@routine
def alloc(heap: int, size: int) -> int:
    wanted = block_for(heap, size) - HEADER_BYTES
    wanted = round_up(wanted, 1 << class_width(heap, wanted))
    for head in range(list_for(heap, wanted), load(heap + LAST_LIST) + WORD, WORD):
        if load(head) != NULL:
            return take(heap, load(head), wanted + HEADER_BYTES)
    return NULL


ROUTINES = model(create, alloc, free, resize)
