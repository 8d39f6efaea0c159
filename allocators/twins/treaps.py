"""Free blocks by size. Each narrow range of sizes has a treap, sorted by size and then address.

A treap is a search tree that is also a heap of random priorities, here a hash of the address. It needs only two links.
"""

from allocators.core.machine import NULL, WORD, floor_log2, inline, larger, load, store, store64
from allocators.mechanisms.tags import NODE, align, size_of
from allocators.twins.ceilings import ceiling_at, head_at, searching

LEFT, RIGHT = NODE, NODE + WORD
RANGES_LOG2 = 5  # to each power of two
SCRAMBLE = 0x2545F4914F6CDD1D


@inline
def range_of(size: int) -> int:
    units = size >> floor_log2(align())
    shift = larger(floor_log2(units | 1) - RANGES_LOG2, 0)
    return (shift << RANGES_LOG2) + (units >> shift)


@inline
def priority(block: int) -> int:
    mixed = block * SCRAMBLE
    return (mixed ^ mixed >> 32) * SCRAMBLE


@inline
def sorts_before(block: int, size: int, other: int) -> bool:
    return (size < size_of(other)) | ((size == size_of(other)) & (block < other))


@inline
def link_towards(parent: int, block: int, size: int) -> int:
    return parent + (LEFT if sorts_before(block, size, parent) else RIGHT)


@inline
def add_to_treap(link: int, block: int, size: int) -> None:
    """Go down to the block's rank, and part what is there into its two subtrees."""
    while load(link) != NULL and priority(load(link)) > priority(block):
        link = link_towards(load(link), block, size)
    rest, lower, higher = load(link), block + LEFT, block + RIGHT
    store(link, block)
    while rest != NULL:
        if sorts_before(block, size, rest):
            store(higher, rest)
            higher, rest = rest + LEFT, load(rest + LEFT)
        else:
            store(lower, rest)
            lower, rest = rest + RIGHT, load(rest + RIGHT)
    store(lower, NULL)
    store(higher, NULL)


@inline
def take_from_treap(link: int, block: int, size: int) -> None:
    """Join the block's two subtrees in its place."""
    while load(link) != block:
        link = link_towards(load(link), block, size)
    lower, higher = load(block + LEFT), load(block + RIGHT)
    while lower != NULL and higher != NULL:
        if priority(lower) > priority(higher):
            store(link, lower)
            link, lower = lower + RIGHT, load(lower + RIGHT)
        else:
            store(link, higher)
            link, higher = higher + LEFT, load(higher + LEFT)
    store(link, lower | higher)


@inline
def look_in_treap(tree: int, leaf: int, need: int, beyond: int) -> int:
    best, largest, block = NULL, 0, load(head_at(tree, leaf))
    while block != NULL:
        if sorts_before(beyond, need, block):
            best, block = block, load(block + LEFT)
        else:
            largest, block = size_of(block), load(block + RIGHT)
    if best == NULL:
        store64(ceiling_at(tree, leaf), largest)
    return best


search_treaps = searching(look_in_treap)  # for the first block that sorts after (need, beyond)
