"""Intrusive doubly linked lists. A node is two words.

A *stack* has a one-word head and ends in NULL. A *ring* has a whole node as its head, and can be entered at its tail.
"""

from allocators.core.machine import NULL, WORD, by_word, inline, load, offsets, routine, store

NEXT, PREVIOUS = offsets(2)  # the fields of a list node
NODE_BYTES = 2 * WORD
BROKEN = -1  # in place of a count
# A large processor pays more for a branch that it guesses wrongly than for a few instructions. A small one does not.
AVOIDS_BRANCHES = by_word(1, 0)


@inline
def push(head: int, node: int) -> None:
    """Put `node` on a stack, after `head`, which may also be a node."""
    first = load(head + NEXT)
    if AVOIDS_BRANCHES:  # with no node to follow, the back link lands on `node` and is overwritten
        store((first if first != NULL else node) + PREVIOUS, node)
    elif first != NULL:
        store(first + PREVIOUS, node)
    store(node + NEXT, first)
    store(node + PREVIOUS, head)
    store(head + NEXT, node)


@inline
def unlink(node: int) -> None:
    """Take `node` off its stack or ring."""
    after, before = load(node + NEXT), load(node + PREVIOUS)
    store(before + NEXT, after)
    if AVOIDS_BRANCHES:
        store((after if after != NULL else node) + PREVIOUS, before)
    elif after != NULL:
        store(after + PREVIOUS, before)


@inline
def create_ring(head: int) -> None:
    store(head + NEXT, head)
    store(head + PREVIOUS, head)


@routine
def length(head: int) -> int:
    """Of a stack or ring; BROKEN if a back link is wrong."""
    count, before, node = 0, head, load(head + NEXT)
    while node != NULL:
        if load(node + PREVIOUS) != before:
            return BROKEN
        if node == head:
            break
        count, before, node = count + 1, node, load(node + NEXT)
    return count
