"""First fit that resumes where the last search ended.

Searches skip the small holes that gather at the front of the list, at the price of spreading over the whole arena.
"""

from dataclasses import replace

from allocators.core.facts import ONWARD, fitting, splitting
from allocators.core.kernel import Kernel
from allocators.core.machine import NULL, inline, load, offsets, routine, store
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import AFTER_RING, RING, create, first_that_fits, free_list, insert, remove
from allocators.mechanisms.lists import NEXT
from allocators.mechanisms.tags import ADDRESS, NODE, ListParams, order

# RESUME is the address just past the last block taken; ROVER is the node of the free block that holds or follows it.
ROVER, RESUME, CONTROL_END = offsets(3, AFTER_RING)


@inline
def create_rover(heap: int) -> None:
    create(heap)
    store(heap + ROVER, heap + RING)


@inline
def insert_by_rover(heap: int, block: int, size: int, place: int) -> None:
    insert(heap, block, size, place)
    resume, rover = load(heap + RESUME), load(heap + ROVER)
    comes_sooner = order() == ADDRESS and (rover == heap + RING or block < rover)
    if resume < block + size and (block <= resume or comes_sooner):
        store(heap + ROVER, block + NODE)


@inline
def remove_by_rover(heap: int, block: int, size: int) -> int:
    if load(heap + ROVER) == block + NODE:
        store(heap + ROVER, load(block + NODE + NEXT))
    return remove(heap, block, size)


@routine
def find_next(heap: int, need: int) -> int:
    ring, rover = heap + RING, load(heap + ROVER)
    block = first_that_fits(heap, rover, ring, need) or first_that_fits(heap, load(ring + NEXT), rover, need)
    if block != NULL:
        store(heap + ROVER, block + NODE)
        store(heap + RESUME, block + need)
    return block


ROVING = replace(free_list(find_next, CONTROL_END), create=create_rover, insert=insert_by_rover, remove=remove_by_rover)
KERNEL = Kernel(
    fit(ROVING), ListParams, family="sequential fit", worst_case="O(n)", merges=True, facts=fitting(ONWARD, splitting)
)
