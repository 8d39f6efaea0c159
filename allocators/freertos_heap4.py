"""The heap_4 scheme of FreeRTOS: first fit on a singly linked list in address order.

A free walks the list to its place and merges with its neighbours there. One header marks the end of the arena.
There is no realloc, so a block that changes size is copied.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from allocators.core.facts import FIRST, Facts, Layout, Settings, tagged_blocks
from allocators.core.kernel import ArenaParams, Constants, Kernel, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    add,
    inline,
    load,
    load32,
    merges,
    offsets,
    round_up,
    routine,
    setting,
    splits,
    steps,
    store,
    store32,
    text,
)
from allocators.core.params import PowerOfTwo
from allocators.core.walk import FREE, OVERHEAD, USED, emit, tally, tally_overhead

# A header is two fields: the next free block, and the size with a flag. HEAD is such a header in the control block.
ARENA, SIZE, END, FREE_TOTAL, HEAD = offsets(5)
IN_USE = 1

header = setting("header")  # bytes before each payload
align = setting("align")  # of every payload, and so of block sizes


class Heap4Params(ArenaParams):
    header: PowerOfTwo = Field(
        8, ge=8, le=16, description="8 as on 32-bit targets, or 16 as on 64-bit ones. Under a target: two words."
    )
    align: PowerOfTwo = Field(
        8, ge=4, le=4096, description="Alignment of payloads; the header is padded to it. Under a target: its own."
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        layout = {"header": 2 * self.word, "align": self.target.align} if self.target else {}
        return {**super().derived(requests), **layout}

    def constants(self, requests: Requests) -> Constants:
        self.require_whole_words("align")
        padded = max(self.header, self.align)
        return {**super().constants(requests), "header": padded, "max_arena": 2**32 - 1 if padded == 8 else 2**47}


@inline
def is_packed() -> bool:
    """Whether both fields share one 8-byte word. A link is then an offset in the arena."""
    return header() < 2 * WORD


@inline
def read_field(block: int, index: int) -> int:
    return load32(block + index * 4) if is_packed() else load(block + index * WORD)


@inline
def write_field(block: int, index: int, value: int) -> None:
    if is_packed():
        store32(block + index * 4, value)
    else:
        store(block + index * WORD, value)


@inline
def next_of(heap: int, block: int) -> int:
    """The next free block, or the end."""
    return load(heap + ARENA) + read_field(block, 0) if is_packed() else read_field(block, 0)


@inline
def link(heap: int, block: int, following: int) -> None:
    write_field(block, 0, following - load(heap + ARENA) if is_packed() else following)


@inline
def size_of(block: int) -> int:
    return read_field(block, 1) & ~IN_USE


@inline
def set_size(block: int, size: int) -> None:
    write_field(block, 1, size)


@inline
def state_of(block: int) -> int:
    return USED if read_field(block, 1) & IN_USE else FREE


@routine
def alloc(heap: int, size: int) -> int:
    """Cut the request from the first block that is large enough."""
    need = round_up(size + header(), align())
    if need > load(heap + FREE_TOTAL):
        return NULL
    before, block, end, visited = heap + HEAD, next_of(heap, heap + HEAD), load(heap + END), 0
    while block != end and size_of(block) < need:
        before, block, visited = block, next_of(heap, block), visited + 1
    steps(heap, visited + (block != end))
    if block == end:
        return NULL
    following, found = next_of(heap, block), size_of(block)
    if found - need > 2 * header():
        set_size(block + need, found - need)
        link(heap, block + need, following)
        following, found = block + need, need
        splits(heap, 1)
        steps(heap, 1)
    link(heap, before, following)
    set_size(block, found | IN_USE)
    add(heap + FREE_TOTAL, -found)
    return block + header()


@routine
def free(heap: int, payload: int) -> None:
    """Walk the list to the block's place, and merge it with the neighbours that touch it."""
    block = payload - header()
    size = size_of(block)
    add(heap + FREE_TOTAL, size)
    before, following, visited = heap + HEAD, next_of(heap, heap + HEAD), 0
    while following < block:
        before, following, visited = following, next_of(heap, following), visited + 1
    steps(heap, visited)
    if block + size == following and following != load(heap + END):
        size, following = size + size_of(following), next_of(heap, following)
        merges(heap, 1)
        steps(heap, 1)
    if before != heap + HEAD and before + size_of(before) == block:
        block, size = before, size + size_of(before)
        merges(heap, 1)
        steps(heap, 1)
    else:
        link(heap, before, block)
    set_size(block, size)
    link(heap, block, following)


def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    return size_of(payload - header()) - header()


def control_bytes(arena_size: int) -> int:
    return HEAD + 2 * WORD


def create(heap: int, arena: int, size: int) -> None:
    """Make the arena one free block, less a header at its end."""
    usable = (size - header()) & -align() if size >= 2 * header() else 0
    store(heap + ARENA, arena)
    store(heap + SIZE, size)
    store(heap + END, arena + usable)
    store(heap + FREE_TOTAL, usable)
    link(heap, heap + HEAD, arena)
    if usable:
        set_size(arena, usable)
        link(heap, arena, arena + usable)


def walk(heap: int, out: int) -> None:
    block = load(heap + ARENA)
    while block < load(heap + END):
        emit(out, block, size_of(block), state_of(block))
        block += size_of(block)
    emit(out, block, load(heap + ARENA) + load(heap + SIZE) - block, OVERHEAD)


def survey(heap: int, out: int) -> None:
    tally_overhead(out, load(heap + ARENA) + load(heap + SIZE) - load(heap + END))
    block = next_of(heap, heap + HEAD)
    while block != load(heap + END):
        tally(out, size_of(block), 1)
        block = next_of(heap, block)


def check(heap: int) -> int:
    """The first invariant that is broken, in words; NULL if all hold."""
    block, listed, free_bytes, follows_free = load(heap + ARENA), next_of(heap, heap + HEAD), 0, False
    while block < load(heap + END):
        if size_of(block) < header() or (state_of(block) == FREE) != (block == listed):
            return text("the list is not the free blocks in address order")
        if block == listed and follows_free:
            return text("two free blocks touch")
        follows_free = block == listed
        if follows_free:
            listed, free_bytes = next_of(heap, block), free_bytes + size_of(block)
        block += size_of(block)
    if block != load(heap + END) or listed != block or free_bytes != load(heap + FREE_TOTAL):
        return text("the blocks do not add up to the arena and its count of free bytes")
    return 0


ROUTINES = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    capacity=capacity,
    walk=walk,
    survey=survey,
    check=check,
)


def as_twin(layout: Layout) -> Settings:
    header, align = layout["header"], layout["align"]
    smallest = -(-(header + 1) // align) * align
    return {"policy": FIRST, "min_block": smallest, "min_split": 2 * header + 1, "end_marker": header}


FACTS = Facts(twin=as_twin, least_blocks=tagged_blocks)
KERNEL = Kernel(
    ROUTINES,
    Heap4Params,
    family="sequential fit",
    worst_case="O(n)",
    limits="arena under 4 GiB with header 8",
    merges=True,
    facts=FACTS,
)
