"""Blocks of 2^order bytes, halved to fit and merged with the buddy at offset XOR size.

An arena of any size starts as one block for each bit of that size.
"""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from allocators.core.kernel import MAX_ALIGN, ArenaParams, Constants, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    floor_log2,
    inline,
    larger,
    load,
    lowest_bit,
    merges,
    rarely,
    routine,
    setting,
    smaller,
    splits,
    steps,
    store,
    text,
)
from allocators.core.params import Bytes, PowerOfTwo
from allocators.core.walk import FREE, OVERHEAD, USED, emit, tally, tally_overhead
from allocators.core.words import MAX_ARENA_LOG2
from allocators.mechanisms.bins import (
    NO_BIN,
    add_to_bin,
    bins_bytes,
    count_binned,
    first_filled,
    head_of,
    take_first,
    take_from_bin,
)
from allocators.mechanisms.buddy_tags import ARENA as ARENA
from allocators.mechanisms.buddy_tags import BINS as BINS
from allocators.mechanisms.buddy_tags import IS_FREE as IS_FREE
from allocators.mechanisms.buddy_tags import ORDER_MASK as ORDER_MASK
from allocators.mechanisms.buddy_tags import (
    SIZE,
    create_table,
    erase_tag,
    header,
    is_free,
    is_free_of_order,
    min_order,
    order_of,
    table_bytes,
    tag_block,
)
from allocators.mechanisms.buddy_tags import TABLE as TABLE
from allocators.mechanisms.buddy_tags import tag_address as tag_address
from allocators.mechanisms.lead import lead_before, lead_bytes, lead_constants
from allocators.mechanisms.lists import length
from allocators.mechanisms.resizing import resize_or_move

LARGEST_ORDER = MAX_ARENA_LOG2
CONTROL_END = BINS + (LARGEST_ORDER + 2) * WORD  # with a list for every order

max_order = setting("max_order")  # log2 of the largest block
merging = setting("merging")  # whether free buddies are joined
own_bytes = setting("own_bytes", 0)  # before the free lists, for a kernel that is built on this one


def halving_constants(header: int, min_order: int, max_order: int = LARGEST_ORDER) -> dict[str, int]:
    orders = {"min_order": min_order, "max_order": max_order, "first_bin": min_order}
    return {"header": header, **orders, "merging": 1, "bitmap_words": 1}


class HalvingParams(ArenaParams):
    header: Bytes = Field(0, le=4096, multiple_of=4, description="Bytes before each payload; 0 uses a side table.")
    min_block: PowerOfTwo = Field(
        16,
        ge=8,
        le=2**30,
        description="The smallest block: at least two words for list links, or four with a header. "
        "Under a target: that, or its alignment.",
    )
    side_table: Literal["bytes", "bits"] = Field(
        "bytes",
        description="For each smallest block: a byte, which is faster, or two bits. With 4-byte words: bits.",
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        if self.target is None:
            return super().derived(requests)
        smallest, table = max(self._room_for_links(), self.target.align), "bits" if self.word == 4 else "bytes"
        return {**super().derived(requests), "min_block": smallest, "side_table": table}

    def _room_for_links(self) -> int:
        return (4 if self.header else 2) * self.word

    def constants(self, requests: Requests) -> Constants:
        self.require_whole_words("header")
        smallest = max(self.min_block, self._room_for_links())
        return {
            **super().constants(requests),
            **halving_constants(self.header, smallest.bit_length() - 1),
            **lead_constants(self.header, smallest, self.target),
            "tags_in_bits": self.side_table == "bits" and not self.header,
            **self.aligning_by_arena(0 if self.header else MAX_ALIGN),
        }


@inline
def free_lists(heap: int) -> int:
    """The bins of free blocks, one for each order."""
    return heap + BINS + own_bytes()


@inline
def order_count(size: int) -> int:
    """One more than the largest order that `size` bytes can hold."""
    return larger(smaller(floor_log2(size | 1), max_order()) + 1, min_order())


@inline
def order_for(size: int) -> int:
    """The order of the block that holds a payload of `size` bytes."""
    return floor_log2((size + header() - 1) | ((1 << min_order()) - 1)) + 1


@inline
def node_offset() -> int:
    """Where a free block's list links start: after its tag, if that is in the block."""
    return WORD if header() else 0


@inline
def shelve(heap: int, block: int, order: int) -> None:
    """Mark a block free and put it on the list of its order."""
    tag_block(heap, block, order, True)
    add_to_bin(free_lists(heap), order, block + node_offset())


@inline
def trim(heap: int, block: int, order: int, wanted: int) -> None:
    """Halve a block, freeing the upper halves, until it has the wanted order; it is then in use."""
    tag_block(heap, block, wanted, False)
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
    return buddy if is_free_of_order(heap, buddy, order) else NULL


@inline
def take(heap: int, wanted: int) -> int:
    """A block of the wanted order, cut from the smallest free one that is large enough; or NULL."""
    steps(heap, 1)
    order = first_filled(free_lists(heap), wanted)
    if rarely(order == NO_BIN):
        return NULL
    block = take_first(free_lists(heap), order) - node_offset()
    trim(heap, block, order, wanted)
    return block


@inline
def alloc(heap: int, size: int) -> int:
    """A payload of at least `size` bytes, or NULL."""
    block = take(heap, order_for(size))
    return block + header() if block != NULL else NULL


@inline
def free(heap: int, payload: int) -> None:
    """Give a block back, and merge it with its buddy for as long as that is free."""
    block = payload - header()
    order = order_of(heap, block)
    buddy = free_buddy(heap, block, order)
    while buddy != NULL:
        take_from_bin(free_lists(heap), order, buddy + node_offset())
        erase_tag(heap, larger(block, buddy))
        block, order = smaller(block, buddy), order + 1
        merges(heap, 1)
        steps(heap, 1)
        buddy = free_buddy(heap, block, order)
    shelve(heap, block, order)


@routine
def resize(heap: int, payload: int, size: int) -> int:
    """Halve a block, or join it with the free buddies above it. False if it would have to move."""
    block, wanted = payload - header(), order_for(size)
    order = order_of(heap, block)
    for level in range(order, wanted):
        if free_buddy(heap, block, level) <= block:
            return 0
    while order < wanted:
        take_from_bin(free_lists(heap), order, block + (1 << order) + node_offset())
        erase_tag(heap, block + (1 << order))
        order += 1
        merges(heap, 1)
        steps(heap, 1)
    trim(heap, block, order, wanted)
    return 1


@inline
def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    return (1 << order_of(heap, payload - header())) - header()


@routine
def aligned_alloc(heap: int, alignment: int, size: int) -> int:
    """A block lies at a multiple of its size from the arena's start, so it is as aligned as the arena allows."""
    return alloc(heap, larger(size, alignment))


@routine
def create_with_table(heap: int, arena: int, size: int, table: int) -> None:
    """Cut the arena into a free block for each bit of its size."""
    store(heap + ARENA, arena)
    store(heap + SIZE, size)
    end = size & -(1 << min_order())
    create_table(heap, table, arena + end)
    while end > 0:  # from the top down, so that the lowest of equal blocks is taken first
        order = smaller(lowest_bit(end), max_order())
        end -= 1 << order
        shelve(heap, arena + end, order)


@inline
def blocks_end(heap: int) -> int:
    """Where the last block ends."""
    return load(heap + ARENA) + (load(heap + SIZE) & -(1 << min_order()))


@inline
def tail_bytes(heap: int) -> int:
    return load(heap + SIZE) & ((1 << min_order()) - 1)


@inline
def state_of(heap: int, block: int) -> int:
    return FREE if is_free(heap, block) else USED


@routine
def walk(heap: int, out: int) -> None:
    block = load(heap + ARENA)
    emit(out, block - lead_before(block), lead_before(block), OVERHEAD)
    while block < blocks_end(heap):
        emit(out, block, 1 << order_of(heap, block), state_of(heap, block))
        block += 1 << order_of(heap, block)
    emit(out, block, tail_bytes(heap), OVERHEAD)


@routine
def survey(heap: int, out: int) -> None:
    tally_overhead(out, lead_before(load(heap + ARENA)) + tail_bytes(heap))
    for order in range(min_order(), order_count(load(heap + SIZE))):
        tally(out, 1 << order, length(head_of(free_lists(heap), order)))


@routine
def check(heap: int) -> int:
    """The first invariant that is broken, in words; NULL if all hold."""
    block, free_blocks = load(heap + ARENA), 0
    while block < blocks_end(heap):
        order = order_of(heap, block)
        if not min_order() <= order <= max_order() or 1 << order > blocks_end(heap) - block:
            return text("a block has an impossible order")
        if (block - load(heap + ARENA)) & ((1 << order) - 1):
            return text("a block has an order that its address does not allow")
        if is_free(heap, block):
            if free_buddy(heap, block, order) != NULL:
                return text("two free buddies are not merged")
            free_blocks += 1
        block += 1 << order
    if count_binned(free_lists(heap), order_count(load(heap + SIZE))) != free_blocks:
        return text("the free lists do not hold each free block once")
    return 0


@inline
def table_offset(arena_size: int) -> int:
    """Where the side table starts in the control block."""
    return free_lists(0) + bins_bytes(order_count(arena_size))


@routine
def control_bytes(arena_size: int) -> int:
    """The size of the control block for an arena."""
    return table_offset(arena_size) + table_bytes(arena_size)


@routine
def create(heap: int, arena: int, size: int) -> None:
    """Make every byte of the arena free."""
    lead = smaller(lead_bytes(), size)
    create_with_table(heap, arena + lead, size - lead, heap + table_offset(size))


HALVING = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=resize_or_move(resize, capacity, alloc, free),
    aligned_alloc=aligned_alloc,
    capacity=capacity,
    walk=walk,
    survey=survey,
    check=check,
)
