"""Blocks of 2**order bytes, halved to fit and merged with the buddy at offset XOR size.

A block's tag byte, its order and a flag, is the first byte of its header or, with no header, an entry in a side
table. An arena of any size starts as one block for each bit of that size.
"""

from pydantic import Field

from allocators.core.kernel import MAX_ALIGN, Constants, Params, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    ceil_log2,
    inline,
    larger,
    load,
    load8,
    lowest_bit,
    merges,
    offsets,
    rarely,
    routine,
    setting,
    smaller,
    splits,
    steps,
    store,
    store8,
    text,
)
from allocators.core.params import Bytes, PowerOfTwo
from allocators.core.walk import FREE, OVERHEAD, USED, emit, tally, tally_overhead
from allocators.mechanisms.bins import NO_BIN, add_to_bin, count_binned, first_filled, head_of, take_from_bin
from allocators.mechanisms.lists import length
from allocators.mechanisms.resizing import resize_or_move

ARENA, SIZE, TABLE, BINS = offsets(4)
ORDER_MASK, IS_FREE = 0x3F, 0x80
LARGEST_ORDER = 47
CONTROL_END = BINS + (LARGEST_ORDER + 2) * WORD

header = setting("header")
min_order = setting("min_order")
max_order = setting("max_order")
merging = setting("merging")


def halving_constants(header: int, min_order: int, max_order: int = LARGEST_ORDER) -> dict[str, int]:
    return {"header": header, "min_order": min_order, "max_order": max_order, "merging": 1, "bitmap_words": 1}


class HalvingParams(Params):
    header: Bytes = Field(0, le=4096, multiple_of=8, description="Bytes before each payload; 0 uses a side table.")
    min_block: PowerOfTwo = Field(
        16, ge=16, le=2**30, description="The smallest block. With a header it is at least 32, to hold list links."
    )

    def constants(self, requests: Requests) -> Constants:
        smallest = max(self.min_block, 32 if self.header else 16)
        return {
            **halving_constants(self.header, smallest.bit_length() - 1),
            "align": 8 if self.header % 16 else 16,
            "max_align": 0 if self.header else MAX_ALIGN,
        }


@inline
def tag_address(heap: int, block: int) -> int:
    return block if header() else load(heap + TABLE) + (block >> min_order())


@inline
def order_of(heap: int, block: int) -> int:
    return load8(tag_address(heap, block)) & ORDER_MASK


@inline
def order_for(size: int) -> int:
    return ceil_log2(larger(size + header(), 1 << min_order()))


@inline
def node_offset() -> int:
    return WORD if header() else 0


@inline
def shelve(heap: int, block: int, order: int) -> None:
    store8(tag_address(heap, block), order | IS_FREE)
    add_to_bin(heap + BINS, order, block + node_offset())


@inline
def trim(heap: int, block: int, order: int, wanted: int) -> None:
    """Halve a block, freeing the upper halves, until it has the wanted order; it is then in use."""
    store8(tag_address(heap, block), wanted)
    splits(heap, order - wanted)
    steps(heap, order - wanted)
    while order > wanted:
        order -= 1
        shelve(heap, block + (1 << order), order)


@inline
def free_buddy(heap: int, block: int, order: int) -> int:
    """The buddy of a block, if it is free, whole and may be merged."""
    offset = (block - load(heap + ARENA)) ^ (1 << order)
    if not merging() or rarely(offset + (1 << order) > load(heap + SIZE) or order >= max_order()):
        return NULL
    buddy = load(heap + ARENA) + offset
    return buddy if load8(tag_address(heap, buddy)) == order | IS_FREE else NULL


@inline
def take(heap: int, wanted: int) -> int:
    steps(heap, 1)
    order = first_filled(heap + BINS, wanted)
    if rarely(order == NO_BIN):
        return NULL
    node = load(head_of(heap + BINS, order))
    take_from_bin(heap + BINS, order, node)
    trim(heap, node - node_offset(), order, wanted)
    return node - node_offset()


@inline
def alloc(heap: int, size: int) -> int:
    block = take(heap, order_for(size))
    return block + header() if block != NULL else NULL


@inline
def free(heap: int, payload: int) -> None:
    block = payload - header()
    order = order_of(heap, block)
    buddy = free_buddy(heap, block, order)
    while buddy != NULL:
        take_from_bin(heap + BINS, order, buddy + node_offset())
        block, order = smaller(block, buddy), order + 1
        merges(heap, 1)
        steps(heap, 1)
        buddy = free_buddy(heap, block, order)
    shelve(heap, block, order)


@routine
def resize(heap: int, payload: int, size: int) -> int:
    block, wanted = payload - header(), order_for(size)
    order = order_of(heap, block)
    for level in range(order, wanted):
        if free_buddy(heap, block, level) <= block:
            return 0
    while order < wanted:
        take_from_bin(heap + BINS, order, block + (1 << order) + node_offset())
        order += 1
        merges(heap, 1)
        steps(heap, 1)
    trim(heap, block, order, wanted)
    return 1


@inline
def capacity(heap: int, payload: int) -> int:
    return (1 << order_of(heap, payload - header())) - header()


@routine
def aligned_alloc(heap: int, alignment: int, size: int) -> int:
    return alloc(heap, larger(size, alignment))


@inline
def table_bytes(arena_size: int) -> int:
    return 0 if header() else arena_size >> min_order()


@routine
def create_with_table(heap: int, arena: int, size: int, table: int) -> None:
    store(heap + ARENA, arena)
    store(heap + SIZE, size)
    store(heap + TABLE, table - (arena >> min_order()))  # so that an address indexes it directly
    end = size & -(1 << min_order())
    while end > 0:  # from the top down, so that the lowest of equal blocks is taken first
        order = smaller(lowest_bit(end), max_order())
        end -= 1 << order
        shelve(heap, arena + end, order)


@inline
def blocks_end(heap: int) -> int:
    return load(heap + ARENA) + (load(heap + SIZE) & -(1 << min_order()))


@inline
def tail_bytes(heap: int) -> int:
    return load(heap + SIZE) & ((1 << min_order()) - 1)


@inline
def state_of(heap: int, block: int) -> int:
    return FREE if load8(tag_address(heap, block)) & IS_FREE else USED


@routine
def walk(heap: int, out: int) -> None:
    block = load(heap + ARENA)
    while block < blocks_end(heap):
        emit(out, block, 1 << order_of(heap, block), state_of(heap, block))
        block += 1 << order_of(heap, block)
    emit(out, block, tail_bytes(heap), OVERHEAD)


@routine
def survey(heap: int, out: int) -> None:
    tally_overhead(out, tail_bytes(heap))
    for order in range(LARGEST_ORDER + 1):
        tally(out, 1 << order, length(head_of(heap + BINS, order)))


@routine
def check(heap: int) -> int:
    block, free_blocks = load(heap + ARENA), 0
    while block < blocks_end(heap):
        order = order_of(heap, block)
        misplaced = (block - load(heap + ARENA)) & ((1 << order) - 1) != 0 or block + (1 << order) > blocks_end(heap)
        if order < min_order() or misplaced:
            return text("a block has an order that its address does not allow")
        if state_of(heap, block) == FREE:
            if free_buddy(heap, block, order) != NULL:
                return text("two free buddies are not merged")
            free_blocks += 1
        block += 1 << order
    if count_binned(heap + BINS, LARGEST_ORDER + 1) != free_blocks:
        return text("the free lists do not hold each free block once")
    return 0


@routine
def control_bytes(arena_size: int) -> int:
    return CONTROL_END + table_bytes(arena_size)


@routine
def create(heap: int, arena: int, size: int) -> None:
    create_with_table(heap, arena, size, heap + CONTROL_END)


HALVING = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=routine(resize_or_move(resize, capacity, alloc, free)),
    aligned_alloc=aligned_alloc,
    walk=walk,
    survey=survey,
    check=check,
)
