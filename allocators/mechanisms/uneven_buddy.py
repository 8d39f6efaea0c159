"""Buddy systems whose blocks split into two unequal parts.

Sizes form a table of classes. A block of class c splits into a low part of class c - 1 and a high part that
makes up the rest. A block's *role* says which part of which class it is. On a split the low part remembers
its parent's role and the high part what the parent remembered, so a merge can restore both (Cranston and Thomas).
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from pydantic import Field

from allocators.core.facts import Demand, Facts, Settings, every
from allocators.core.kernel import ArenaParams, Constants, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    WORD_BITS,
    by_word,
    floor_log2,
    inline,
    larger,
    load,
    load8,
    merges,
    offsets,
    routine,
    setting,
    smaller,
    splits,
    steps,
    store,
    store8,
    text,
)
from allocators.core.params import Bytes
from allocators.core.walk import FREE, OVERHEAD, USED, emit, tally, tally_overhead
from allocators.core.words import at, capped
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
from allocators.mechanisms.lead import lead_before, lead_bytes, lead_constants
from allocators.mechanisms.lists import length
from allocators.mechanisms.resizing import resize_or_move

ARENA, SIZE, END, BINS = offsets(4)
CLASS, STATE, ROLE, MEMORY, NODE = 0, 1, 2, 3, WORD  # a block's header: four bytes, then a free block's links
ROOT = 0  # the role of a block with no parent; any other is `parent's class << 1 | is the high part`
BEYOND_ANY_REQUEST = by_word(2**49, 2**31)

header = setting("header")
class_sizes = setting("class_sizes")
high_parts = setting("high_parts")  # the class of the high part of each class
classes_by_log2 = setting("classes_by_log2")  # the first class of at least each power of two


class UnevenParams(ArenaParams):
    header: Bytes = Field(
        16, ge=4, le=4096, multiple_of=4, description="Bytes before each payload. Under a target: one word."
    )
    min_block: Bytes = Field(
        32,
        ge=12,
        le=2**30,
        multiple_of=4,
        description="The unit that all sizes multiply. Under a target: three words, rounded up to its alignment.",
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        if self.target is None:
            return super().derived(requests)
        unit = -(-3 * self.word // self.target.align) * self.target.align
        return {**super().derived(requests), "header": self.word, "min_block": unit}

    def class_constants(self, multiples: list[int]) -> Constants:
        """`multiples` of the unit: 1, 2, ..., in which each step up is itself on the list."""
        self.require_whole_words("header", "min_block")
        if self.min_block < 3 * self.word:
            raise ValueError(f"min_block: should be at least three words, {3 * self.word} bytes, not {self.min_block}")
        beyond = at(BEYOND_ANY_REQUEST, self.word)
        sizes = [multiple * self.min_block for multiple in multiples]
        sizes = sizes[: 1 + sum(size <= beyond for size in sizes)]
        return {
            **({"arena_align": self.arena_align} if self.arena_align else {}),
            **lead_constants(self.header, self.min_block, self.target),
            "header": self.header,
            "bitmap_words": len(sizes) // WORD_BITS + 1,
            "class_sizes": [capped(size) for size in sizes],
            "high_parts": [0] + [sizes.index(size - low) for low, size in pairwise(sizes)],
            "classes_by_log2": [sum(size < 2**log2 for size in sizes) for log2 in range(beyond.bit_length())],
        }


@inline
def size_of(size_class: int) -> int:
    return load(class_sizes() + size_class * WORD)


@inline
def high_part(size_class: int) -> int:
    return load(high_parts() + size_class * WORD)


@inline
def class_for(size: int) -> int:
    """The smallest class of at least `size` bytes."""
    size_class = load(classes_by_log2() + floor_log2(size) * WORD)
    while size_of(size_class) < size:
        size_class += 1
    return size_class


@inline
def label(block: int, size_class: int, role: int, memory: int) -> None:
    """Write the header of a used block."""
    store8(block + CLASS, size_class)
    store8(block + STATE, USED)
    store8(block + ROLE, role)
    store8(block + MEMORY, memory)


@inline
def shelve(heap: int, block: int) -> None:
    """Mark a block free and put it on the list of its class."""
    store8(block + STATE, FREE)
    add_to_bin(heap + BINS, load8(block + CLASS), block + NODE)


@inline
def free_buddy(block: int) -> int:
    """The other part of the block's parent, if it is free and whole."""
    role = load8(block + ROLE)
    if role == ROOT:
        return NULL
    parent = role >> 1
    if role & 1:
        buddy, whole = block - size_of(parent - 1), parent - 1
    else:
        buddy, whole = block + size_of(parent - 1), high_part(parent)
    return buddy if load8(buddy + STATE) == FREE and load8(buddy + CLASS) == whole else NULL


@routine
def alloc(heap: int, size: int) -> int:
    """Split the smallest free block that is large enough, down to the class that the request needs."""
    wanted = class_for(size + header())
    steps(heap, 1)
    size_class = first_filled(heap + BINS, wanted)
    if size_class == NO_BIN:
        return NULL
    block = take_first(heap + BINS, size_class) - NODE
    store8(block + STATE, USED)
    while size_class > wanted:
        high, high_class = block + size_of(size_class - 1), high_part(size_class)
        label(high, high_class, size_class << 1 | 1, load8(block + MEMORY))
        label(block, size_class - 1, size_class << 1, load8(block + ROLE))
        if wanted <= high_class < size_class - 1:  # go on in the smaller part if it will do
            shelve(heap, block)
            block, size_class = high, high_class
        else:
            shelve(heap, high)
            size_class -= 1
        splits(heap, 1)
        steps(heap, 1)
    return block + header()


@routine
def free(heap: int, payload: int) -> None:
    """Give a block back, and merge it with its buddy for as long as that is free."""
    block = payload - header()
    buddy = free_buddy(block)
    while buddy != NULL:
        take_from_bin(heap + BINS, load8(buddy + CLASS), buddy + NODE)
        block, high = smaller(block, buddy), larger(block, buddy)
        label(block, load8(block + ROLE) >> 1, load8(block + MEMORY), load8(high + MEMORY))
        merges(heap, 1)
        steps(heap, 1)
        buddy = free_buddy(block)
    shelve(heap, block)


@inline
def keeps_class(heap: int, payload: int, size: int) -> int:
    return load8(payload - header() + CLASS) == class_for(size + header())


@inline
def capacity(heap: int, payload: int) -> int:
    return size_of(load8(payload - header() + CLASS)) - header()


@inline
def class_count(arena_size: int) -> int:
    """The classes that an arena can hold."""
    return class_for(arena_size + 1)


@routine
def control_bytes(arena_size: int) -> int:
    return BINS + bins_bytes(class_count(arena_size))


@routine
def create(heap: int, arena: int, size: int) -> None:
    """Cut the arena into free blocks, each the largest that still fits."""
    block = arena + smaller(lead_bytes(), size)
    store(heap + ARENA, block)
    store(heap + SIZE, arena + size - block)
    while arena + size - block >= size_of(0):
        size_class = class_count(arena + size - block) - 1
        label(block, size_class, ROOT, ROOT)
        shelve(heap, block)
        block += size_of(size_class)
    store(heap + END, block)


@routine
def walk(heap: int, out: int) -> None:
    block = load(heap + ARENA)
    emit(out, block - lead_before(block), lead_before(block), OVERHEAD)
    while block < load(heap + END):
        emit(out, block, size_of(load8(block + CLASS)), load8(block + STATE))
        block += size_of(load8(block + CLASS))
    emit(out, block, load(heap + ARENA) + load(heap + SIZE) - block, OVERHEAD)


@routine
def survey(heap: int, out: int) -> None:
    tally_overhead(out, lead_before(load(heap + ARENA)) + load(heap + ARENA) + load(heap + SIZE) - load(heap + END))
    for size_class in range(class_count(load(heap + SIZE))):
        tally(out, size_of(size_class), length(head_of(heap + BINS, size_class)))


@routine
def check(heap: int) -> int:
    block, free_blocks = load(heap + ARENA), 0
    while block < load(heap + END):
        size_class, role = load8(block + CLASS), load8(block + ROLE)
        if role != ROOT and size_class != (high_part(role >> 1) if role & 1 else (role >> 1) - 1):
            return text("a block is not a part of the class that it names as its parent")
        if load8(block + STATE) == FREE:
            if free_buddy(block) != NULL:
                return text("two free buddies are not merged")
            free_blocks += 1
        block += size_of(size_class)
    if block != load(heap + END) or count_binned(heap + BINS, class_count(load(heap + SIZE))) != free_blocks:
        return text("the free lists do not hold each free block once")
    return 0


UNEVEN_BUDDY = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=resize_or_move(keeps_class, capacity, alloc, free),
    capacity=capacity,
    walk=walk,
    survey=survey,
    check=check,
)


def _units(demand: Demand, _: Settings) -> list[Settings]:
    word, align = demand.word, demand.align
    return every(header=[word], min_block=sorted({-(-count * word // align) * align for count in range(3, 8)}))


UNEVEN_FACTS = Facts(grid=_units)
