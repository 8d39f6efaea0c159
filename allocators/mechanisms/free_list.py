"""One ring of free blocks in address, LIFO or FIFO order, and the searches that run along a ring."""

from allocators.core.machine import NULL, Routine, inline, load, routine, steps, text
from allocators.core.walk import tally
from allocators.core.words import NO_LIMIT
from allocators.mechanisms.fits import ANYWHERE, Index
from allocators.mechanisms.lists import NEXT, NODE_BYTES, PREVIOUS, create_ring, length, push, unlink
from allocators.mechanisms.tags import ADDRESS, FIFO, INDEX, NODE, is_free, order, size_of

RING = INDEX
AFTER_RING = RING + NODE_BYTES  # a policy's own fields start here


@inline
def node_size(node: int) -> int:
    return size_of(node - NODE)


@inline
def place_in_ring(heap: int, ring: int, node: int) -> int:
    """The node that a newly freed one should follow."""
    if order() != ADDRESS:
        return load(ring + PREVIOUS) if order() == FIFO else ring
    before, after, visited = ring, load(ring + NEXT), 0
    while after != ring and after < node:
        before, after, visited = after, load(after + NEXT), visited + 1
    steps(heap, visited)
    return before


@inline
def first_that_fits(heap: int, node: int, stop: int, need: int) -> int:
    """The first block of at least `need` bytes from `node` up to, but without, `stop`."""
    visited = 0
    while node != stop and node_size(node) < need:
        node, visited = load(node + NEXT), visited + 1
    steps(heap, visited + (node != stop))
    return NULL if node == stop else node - NODE


@routine
def find_first(heap: int, need: int) -> int:
    """The first block on the list that is large enough, or NULL."""
    return first_that_fits(heap, load(heap + RING + NEXT), heap + RING, need)


@routine
def find_best(heap: int, need: int) -> int:
    """The smallest block that is large enough, or NULL. An exact fit ends the search."""
    best, best_size, visited = NULL, NO_LIMIT, 0
    node = load(heap + RING + NEXT)
    while node != heap + RING and best_size != need:
        if need <= node_size(node) < best_size:
            best, best_size = node - NODE, node_size(node)
        node, visited = load(node + NEXT), visited + 1
    steps(heap, visited)
    return best


@routine
def survey_ring(ring: int, out: int) -> None:
    node = load(ring + NEXT)
    while node != ring:
        tally(out, node_size(node), 1)
        node = load(node + NEXT)


@inline
def create(heap: int) -> None:
    create_ring(heap + RING)


@inline
def insert(heap: int, block: int, size: int, place: int) -> None:
    push(place if place != ANYWHERE else place_in_ring(heap, heap + RING, block + NODE), block + NODE)


@inline
def remove(heap: int, block: int, size: int) -> int:
    place = load(block + NODE + PREVIOUS)
    unlink(block + NODE)
    return place


@routine
def survey(heap: int, out: int) -> None:
    survey_ring(heap + RING, out)


@routine
def check(heap: int, free_blocks: int) -> int:
    if length(heap + RING) != free_blocks:
        return text("the free list does not hold each free block once")
    before, node = NULL, load(heap + RING + NEXT)
    while node != heap + RING:
        if not is_free(node - NODE):
            return text("a used block is on the free list")
        if order() == ADDRESS and node < before:
            return text("the free list is out of address order")
        before, node = node, load(node + NEXT)
    return 0


def free_list(find: Routine, control_end: int = AFTER_RING) -> Index:
    """The index of a policy that searches one list; its own fields, if any, end at `control_end`."""

    @inline
    def bytes_for(arena_size: int) -> int:
        return control_end - INDEX

    return Index(
        bytes_for=bytes_for, create=create, insert=insert, remove=remove, find=find, survey=survey, check=check
    )
