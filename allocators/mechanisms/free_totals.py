"""A free list that also knows its total size and a bound on its largest block."""

from dataclasses import replace

from allocators.core.machine import NULL, Routine, add, counter, inline, larger, load, offsets, routine, steps, store
from allocators.mechanisms import free_list as plain
from allocators.mechanisms.fits import Index
from allocators.mechanisms.free_list import AFTER_RING, RING, free_list, node_size
from allocators.mechanisms.lists import NEXT
from allocators.mechanisms.tags import NODE

FREE_TOTAL, LARGEST, CONTROL_END = offsets(3, AFTER_RING)

guard_refusals = counter("guard_refusals")
insert_in_list, remove_from_list = plain.insert, plain.remove


@inline
def insert(heap: int, block: int, size: int, place: int) -> None:
    add(heap + FREE_TOTAL, size)
    store(heap + LARGEST, larger(load(heap + LARGEST), size))
    insert_in_list(heap, block, size, place)


@inline
def remove(heap: int, block: int, size: int) -> int:
    add(heap + FREE_TOTAL, -size)
    return remove_from_list(heap, block, size)


@routine
def find_guarded(heap: int, need: int) -> int:
    """First fit that fails at once above LARGEST. That may be too high, so a search can still find nothing."""
    bound = load(heap + LARGEST)
    if need > bound:
        guard_refusals(heap, 1)
        steps(heap, 1)
        return NULL
    found, largest_other, visited = NULL, 0, 0
    node = load(heap + RING + NEXT)
    while node != heap + RING:
        size, visited = node_size(node), visited + 1
        if found == NULL and size >= need:
            found = node - NODE
            if size < bound:
                largest_other = bound
                break
        else:
            largest_other = larger(largest_other, size)
        node = load(node + NEXT)
    steps(heap, visited)
    store(heap + LARGEST, largest_other)
    return found


def free_list_with_totals(find: Routine) -> Index:
    return replace(free_list(find, CONTROL_END), insert=insert, remove=remove)
