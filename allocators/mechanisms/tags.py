"""Boundary tags: how a block with a header is laid out, and the heap walk and check that follow from it.

    used:  | tag, rest of header | payload ...                |
    free:  | tag | two words for the index | ... | size again |

A tag is the block's size, header included, with two flags. A used block needs no footer, because the
block after it says whether there is one to read.
"""

from typing import Literal

from pydantic import Field

from allocators.core.kernel import MAX_ALIGN, Constants, Params, Requests
from allocators.core.machine import WORD, inline, larger, load, offsets, round_up, routine, setting, store, text
from allocators.core.params import Bytes, PowerOfTwo
from allocators.core.walk import FREE, OVERHEAD, USED, emit

IN_USE, FOLLOWS_FREE = 1, 2
NODE = WORD  # where a free block's index node starts
SMALLEST_FREE = 4 * WORD

# The control block: the arena, the part of it that is cut into blocks, frees since the last merge, the index.
ARENA, ARENA_END, START, END, UNMERGED, INDEX = offsets(6)

ADDRESS, LIFO, FIFO = range(3)
ORDERS = {"address": ADDRESS, "lifo": LIFO, "fifo": FIFO}

header = setting("header")
align = setting("align")
min_block = setting("min_block")
min_split = setting("min_split")
order = setting("order")
merge_every = setting("merge_every")  # 0 merges at once


class BlockParams(Params):
    header: Bytes = Field(16, ge=8, le=4096, multiple_of=8, description="Bytes before each payload.")
    align: PowerOfTwo = Field(16, ge=8, le=4096, description="Alignment of payloads, and so of block sizes.")
    min_split: Bytes | None = Field(
        None, description="A block is split only if this many bytes remain. Default and floor: the smallest block."
    )

    def constants(self, requests: Requests) -> Constants:
        smallest = -(-max(SMALLEST_FREE, self.header + 1) // self.align) * self.align
        return {
            **super().constants(requests),
            "min_block": smallest,
            "min_split": max(self.min_split or 0, smallest),
            "max_align": MAX_ALIGN,
            "order": ADDRESS,
            "merge_every": 0,
        }


class MergeParams(BlockParams):
    coalesce: Literal["immediate", "deferred"] = Field("immediate", description="When free neighbours are merged.")
    coalesce_every: int = Field(
        1000, ge=1, le=2**47, description="If deferred: merge after this many frees, and before failing."
    )

    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "merge_every": self.coalesce_every * (self.coalesce == "deferred")}


class ListParams(MergeParams):
    order: Literal["address", "lifo", "fifo"] = Field("address", description="Where a freed block joins its list.")

    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "order": ORDERS[self.order]}


@inline
def size_of(block: int) -> int:
    return load(block) & -WORD


@inline
def is_free(block: int) -> bool:
    return load(block) & IN_USE == 0


@inline
def block_for(size: int) -> int:
    """The size of the block that holds a payload of `size` bytes."""
    return larger(round_up(size + header(), align()), min_block())


@inline
def tag_free(block: int, size: int, flags: int) -> None:
    store(block, size | flags)
    store(block + size - WORD, size)


@inline
def tell_next(heap: int, end: int, flag: int) -> None:
    """Set or clear FOLLOWS_FREE in the block that starts at `end`, if there is one."""
    if end != load(heap + END):
        store(end, load(end) & ~FOLLOWS_FREE | flag)


@routine
def aligned_start(block: int, alignment: int) -> int:
    """The first place from `block` on with an aligned payload, and before it nothing or room for a free block."""
    if (block + header()) & (alignment - 1) == 0:
        return block
    return round_up(block + min_block() + header(), alignment) - header()


@routine
def lay_out(heap: int, arena: int, size: int) -> int:
    """Choose the part of the arena to use; its size is 0 if no block fits."""
    start = round_up(arena + header(), align()) - header()
    usable = (arena + size - start) & -align()
    if usable < min_block():
        start, usable = arena, 0
    store(heap + ARENA, arena)
    store(heap + ARENA_END, arena + size)
    store(heap + START, start)
    store(heap + END, start + usable)
    return usable


@routine
def walk(heap: int, out: int) -> None:
    block, end = load(heap + START), load(heap + END)
    emit(out, load(heap + ARENA), block - load(heap + ARENA), OVERHEAD)
    while block < end:
        emit(out, block, size_of(block), FREE if is_free(block) else USED)
        block += size_of(block)
    emit(out, end, load(heap + ARENA_END) - end, OVERHEAD)


@routine
def count_free(heap: int) -> int:
    count, block = 0, load(heap + START)
    while block < load(heap + END):
        count += is_free(block)
        block += size_of(block)
    return count


@routine
def check_tags(heap: int) -> int:
    block, end, follows_free = load(heap + START), load(heap + END), False
    while block < end:
        size = size_of(block)
        if size < min_block() or size & (align() - 1) or block + size > end:
            return text("a block has an impossible size")
        if (load(block) & FOLLOWS_FREE != 0) != follows_free:
            return text("a tag is wrong about the block before it")
        if is_free(block) and load(block + size - WORD) != size:
            return text("a free block's footer differs from its tag")
        if is_free(block) and follows_free and load(heap + UNMERGED) == 0:
            return text("two free blocks touch")
        follows_free = is_free(block)
        block += size
    return 0
