"""A ring of free blocks for each range of block sizes."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from allocators.core.kernel import Constants, Requests
from allocators.core.machine import WORD, Routine, inline, load, routine, setting, text
from allocators.core.params import Bytes
from allocators.core.words import NO_LIMIT, capped
from allocators.mechanisms.fits import ANYWHERE, Index
from allocators.mechanisms.free_list import node_size, survey_ring
from allocators.mechanisms.lists import BROKEN, NEXT, NODE_BYTES, PREVIOUS, create_ring, length, push, unlink
from allocators.mechanisms.tags import INDEX, NODE, MergeParams, is_free

list_count = setting("k")
upper_bounds = setting("upper_bounds")


class SizeListParams(MergeParams):
    k: int = Field(3, ge=1, le=255, description="Number of lists; list i holds blocks up to i·(B4 − B3)/k bytes.")
    smallest_request: Bytes | None = Field(None, description="B3. Default: the trace's smallest request.")
    largest_request: Bytes | None = Field(None, description="B4. Default: the trace's largest request.")

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        return {**super().derived(requests), "smallest_request": requests.smallest, "largest_request": requests.largest}

    def constants(self, requests: Requests) -> Constants:
        span = self.given("largest_request", requests.largest) - self.given("smallest_request", requests.smallest)
        bounds = [capped(index * max(span, 0) // self.k) for index in range(1, self.k)]
        return {**super().constants(requests), "upper_bounds": [*bounds, NO_LIMIT]}


@inline
def ring_of(heap: int, index: int) -> int:
    return heap + INDEX + index * NODE_BYTES


@inline
def list_for(size: int) -> int:
    index = 0
    while size > load(upper_bounds() + index * WORD):
        index += 1
    return index


@inline
def bytes_for(arena_size: int) -> int:
    return list_count() * NODE_BYTES


@routine
def create(heap: int) -> None:
    for index in range(list_count()):
        create_ring(ring_of(heap, index))


@inline
def remove(heap: int, block: int, size: int) -> int:
    place = load(block + NODE + PREVIOUS)
    unlink(block + NODE)
    return place


@inline
def place_in_list(heap: int, place: int, index: int) -> int:
    """A place that `remove` gave, if it is in list `index`; else ANYWHERE."""
    if place == ANYWHERE or ring_of(heap, 0) <= place < ring_of(heap, list_count()):
        return place if place == ring_of(heap, index) else ANYWHERE
    return place if list_for(node_size(place)) == index else ANYWHERE


@routine
def survey(heap: int, out: int) -> None:
    for index in range(list_count()):
        survey_ring(ring_of(heap, index), out)


@routine
def check(heap: int, free_blocks: int) -> int:
    for index in range(list_count()):
        ring = ring_of(heap, index)
        if length(ring) == BROKEN:
            return text("a free list's links are broken")
        node = load(ring + NEXT)
        while node != ring:
            if not is_free(node - NODE) or list_for(node_size(node)) != index:
                return text("a block is on the wrong list")
            node, free_blocks = load(node + NEXT), free_blocks - 1
    return text("the lists do not hold each free block once") if free_blocks else 0


def size_lists(find: Routine, position: Routine) -> Index:
    """`position(heap, list number, node, place)` gives the node that a new one should follow."""

    @inline
    def insert(heap: int, block: int, size: int, place: int) -> None:
        index = list_for(size)
        push(position(heap, index, block + NODE, place_in_list(heap, place, index)), block + NODE)

    return Index(
        bytes_for=bytes_for, create=create, insert=insert, remove=remove, find=find, survey=survey, check=check
    )
