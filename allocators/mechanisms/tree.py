"""An AVL tree of free blocks, by address or by (size, address), in which each node knows the largest block below it.

Links are 32-bit counts of words from the arena's start. So a node fits the smallest free block, and a tree
places exactly as a list does.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    Routine,
    inline,
    larger,
    load,
    load32,
    routine,
    setting,
    stack_words,
    steps,
    store,
    store32,
    text,
)
from allocators.core.walk import tally
from allocators.mechanisms.fits import ANYWHERE, Index
from allocators.mechanisms.tags import ARENA, INDEX, NODE, is_free, size_of

MAX_ARENA = (2**32 - 1) * WORD
ROOT = INDEX
LEFT, RIGHT, SUMMARY = NODE, NODE + 4, NODE + WORD  # summary: largest size in the subtree << 8 | its height

by_size = setting("by_size")
path_space = stack_words(64)  # an AVL tree of 2**32 nodes is less than 48 high


@inline
def follow(heap: int, link: int) -> int:
    words = load32(link)
    return load(heap + ARENA) + (words - 1) * WORD if words else NULL


@inline
def point(heap: int, link: int, block: int) -> None:
    store32(link, ((block - load(heap + ARENA)) >> 3) + 1)


@inline
def summary(heap: int, link: int) -> int:
    block = follow(heap, link)
    return load(block + SUMMARY) if block != NULL else 0


@inline
def largest_below(heap: int, link: int) -> int:
    return summary(heap, link) >> 8


@inline
def lean(heap: int, block: int) -> int:
    """How much higher the left subtree is."""
    return (summary(heap, block + LEFT) & 255) - (summary(heap, block + RIGHT) & 255)


@inline
def summarise(heap: int, block: int) -> int:
    left, right = summary(heap, block + LEFT), summary(heap, block + RIGHT)
    return larger(size_of(block), larger(left, right) >> 8) << 8 | (larger(left & 255, right & 255) + 1)


@inline
def link_towards(parent: int, block: int, size: int) -> int:
    if by_size() and size != size_of(parent):
        return parent + (LEFT if size < size_of(parent) else RIGHT)
    return parent + (LEFT if block < parent else RIGHT)


@routine
def rotate(heap: int, link: int, side: int) -> None:
    """Raise the child on `side` of the block that `link` points at."""
    block, other = follow(heap, link), LEFT + RIGHT - side
    child = follow(heap, block + side)
    store32(block + side, load32(child + other))
    point(heap, child + other, block)
    point(heap, link, child)
    store(block + SUMMARY, summarise(heap, block))
    store(child + SUMMARY, summarise(heap, child))


@routine
def rebalance(heap: int, path: int, top: int) -> None:
    """Mend each subtree on a path of links, from the deepest up."""
    steps(heap, (top - path) // WORD + 1)
    while top > path:
        top -= WORD
        link = load(top)
        block = follow(heap, link)
        tilt = lean(heap, block)
        if -1 <= tilt <= 1:
            store(block + SUMMARY, summarise(heap, block))
            continue
        high = LEFT if tilt > 0 else RIGHT
        if lean(heap, follow(heap, block + high)) * tilt < 0:
            rotate(heap, block + high, LEFT + RIGHT - high)
        rotate(heap, link, high)


@routine
def insert(heap: int, block: int, size: int, place: int) -> None:
    path = top = path_space()
    link = heap + ROOT
    while load32(link):
        store(top, link)
        link, top = link_towards(follow(heap, link), block, size), top + WORD
    store(block + LEFT, 0)  # and RIGHT
    store(block + SUMMARY, size << 8 | 1)
    point(heap, link, block)
    rebalance(heap, path, top)


@routine
def remove(heap: int, block: int, size: int) -> int:
    path = top = path_space()
    link = heap + ROOT
    while follow(heap, link) != block:
        store(top, link)
        link, top = link_towards(follow(heap, link), block, size), top + WORD
    if load32(block + LEFT) == 0 or load32(block + RIGHT) == 0:
        store32(link, load32(block + LEFT) | load32(block + RIGHT))
    else:
        # The next block in order takes this one's place.
        store(top, link)
        below = top = top + WORD
        heir_link = block + RIGHT
        while load32(follow(heap, heir_link) + LEFT):
            store(top, heir_link)
            heir_link, top = follow(heap, heir_link) + LEFT, top + WORD
        heir = follow(heap, heir_link)
        store32(heir_link, load32(heir + RIGHT))
        store(heir + LEFT, load(block + LEFT))  # and RIGHT
        point(heap, link, heir)
        store(below, heir + RIGHT)
    rebalance(heap, path, top)
    return ANYWHERE


@routine
def visit(heap: int, out: int) -> int:
    """Count the nodes, and tally them in `out` or, without one, verify them: -1 if one is wrong."""
    path = top = path_space()
    count, before, block = 0, NULL, follow(heap, heap + ROOT)
    while block != NULL or top > path:
        while block != NULL:
            store(top, block)
            block, top = follow(heap, block + LEFT), top + WORD
        top -= WORD
        block = load(top)
        if out != NULL:
            tally(out, size_of(block), 1)
        else:
            in_order = before == NULL or link_towards(before, block, size_of(block)) == before + RIGHT
            balanced = abs(lean(heap, block)) <= 1 and load(block + SUMMARY) == summarise(heap, block)
            if not (in_order and balanced and is_free(block)):
                return -1
        count, before, block = count + 1, block, follow(heap, block + RIGHT)
    return count


@routine
def survey(heap: int, out: int) -> None:
    visit(heap, out)


@routine
def check(heap: int, free_blocks: int) -> int:
    return 0 if visit(heap, NULL) == free_blocks else text("the tree is not the free blocks, sorted and balanced")


@inline
def bytes_for(arena_size: int) -> int:
    return WORD


@inline
def create(heap: int) -> None:
    """A zeroed root is an empty tree."""


def tree(find: Routine) -> Index:
    return Index(
        bytes_for=bytes_for, create=create, insert=insert, remove=remove, find=find, survey=survey, check=check
    )
