"""Boundary tags: how a block with a header is laid out, and the heap walk and check that follow from it.

    used:  | tag, rest of header | payload ...                |
    free:  | tag | two words for the index | ... | size again |

A tag is the block's size, header included, with two flags. A used block needs no footer, because the
block after it says whether there is one to read.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, Literal

from pydantic import Field

from allocators.core.kernel import MAX_ALIGN, ArenaParams, Constants, Requests
from allocators.core.machine import (
    WORD,
    Routine,
    inline,
    larger,
    load,
    offsets,
    round_up,
    routine,
    setting,
    store,
    text,
)
from allocators.core.params import Bytes, PowerOfTwo
from allocators.core.walk import FREE, OVERHEAD, USED, emit
from allocators.core.words import at, capped

IN_USE, FOLLOWS_FREE = 1, 2  # the flags of a tag
NODE = WORD  # where a free block's index node starts
SMALLEST_FREE = 4 * WORD

# The control block: the arena, the part of it that is cut into blocks, frees since the last merge, the index.
ARENA, ARENA_END, START, END, UNMERGED, INDEX = offsets(6)

ADDRESS, LIFO, FIFO = range(3)
ORDERS = {"address": ADDRESS, "lifo": LIFO, "fifo": FIFO}

header = setting("header")  # bytes before each payload
align = setting("align")  # of every payload, and so of block sizes
min_block = setting("min_block")  # a free block must hold its tag, two links and its footer
min_split = setting("min_split")  # a block is split only if this many bytes remain
order = setting("order")
merge_every = setting("merge_every")  # 0 merges at once
end_tag = setting("end_tag", 0)  # whether a used tag follows the last block, so that no call need test for the end


class BlockParams(ArenaParams):
    header: Bytes = Field(
        16, ge=4, le=4096, multiple_of=4, description="Bytes before each payload. Under a target: one word."
    )
    align: PowerOfTwo = Field(
        16, ge=4, le=4096, description="Alignment of payloads, and so of block sizes. Under a target: its own."
    )
    min_split: Bytes | None = Field(
        None, description="A block is split only if this many bytes remain. Default and floor: the smallest block."
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        layout = {"header": self.word, "align": self.target.align} if self.target else {}
        return {**super().derived(requests), **layout}

    def smallest_block(self) -> int:
        return -(-max(at(SMALLEST_FREE, self.word), self.header + 1) // self.align) * self.align

    def constants(self, requests: Requests) -> Constants:
        self.require_whole_words("header", "align")
        return {
            **super().constants(requests),
            "min_block": self.smallest_block(),
            "min_split": capped(max(self.min_split or 0, self.smallest_block())),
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
        every = capped(self.coalesce_every) if self.coalesce == "deferred" else 0
        return {**super().constants(requests), "merge_every": every}


class ListParams(MergeParams):
    order: Literal["address", "lifo", "fifo"] = Field("address", description="Where a freed block joins its list.")

    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "order": ORDERS[self.order]}


@inline
def size_of(block: int) -> int:
    """A block's size, header included."""
    return load(block) & -WORD


@inline
def is_free(block: int) -> bool:
    """Whether a block's tag lacks IN_USE."""
    return load(block) & IN_USE == 0


@inline
def block_for(size: int) -> int:
    """The size of the block that holds a payload of `size` bytes."""
    return larger(round_up(size + header(), align()), min_block())


@inline
def tag_free(block: int, size: int, flags: int) -> None:
    """Write a free block's tag and footer."""
    store(block, size | flags)
    store(block + size - WORD, size)


@inline
def size_before(block: int) -> int:
    """The size of the free block that ends at `block`, from its footer."""
    return load(block - WORD)


@inline
def has_tag(heap: int, end: int) -> bool:
    """Whether there is a tag to read where a block ends."""
    return end_tag() != 0 or end != load(heap + END)


@inline
def tell_next(heap: int, end: int, flag: int) -> None:
    """Set or clear FOLLOWS_FREE in the block that starts at `end`, if there is one."""
    if has_tag(heap, end):
        store(end, load(end) & ~FOLLOWS_FREE | flag)


@routine
def aligned_gap(block: int, alignment: int) -> int:
    """The fewest bytes to skip for an aligned payload: none, or enough to be a free block."""
    payload = block + header()
    if payload & (alignment - 1) == 0:
        return 0
    return min_block() + (-(payload + min_block()) & (alignment - 1))


@routine
def lay_out(heap: int, arena: int, size: int) -> int:
    """Choose the part of the arena to use, so that payloads are aligned. Gives its size, or 0 if no block fits."""
    skipped = -(arena + header()) & (align() - 1)
    start, usable = arena, 0
    if size >= skipped + min_block() + end_tag() * WORD:
        start, usable = arena + skipped, (size - skipped - end_tag() * WORD) & -align()
        if end_tag():
            store(start + usable, IN_USE | FOLLOWS_FREE)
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


@cache
def checking_tags(size_before: Routine) -> Routine:
    """The check of the tags, for an index that reads footers in this way."""

    @routine
    def check_tags(heap: int) -> int:
        """Walk the blocks, and name the first thing that is wrong with a tag or a footer."""
        block, end, follows_free = load(heap + START), load(heap + END), False
        while block < end:
            size = size_of(block)
            if size < min_block() or size & (align() - 1) or size > end - block:
                return text("a block has an impossible size")
            if (load(block) & FOLLOWS_FREE != 0) != follows_free:
                return text("a tag is wrong about the block before it")
            if is_free(block) and size_before(block + size) != size:
                return text("a free block's footer differs from its tag")
            if is_free(block) and follows_free and load(heap + UNMERGED) == 0:
                return text("two free blocks touch")
            follows_free = is_free(block)
            block += size
        if end_tag() and end != load(heap + START) and load(end) != IN_USE | follows_free * FOLLOWS_FREE:
            return text("the tag after the last block was changed")
        return 0

    return check_tags


check_tags = checking_tags(size_before)
