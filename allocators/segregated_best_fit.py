"""Best fit over k lists by size, each sorted with its largest block first (A4).

A search stops at the first block that is too small, or takes the last block of a later list. It places as best_fit.
"""

from allocators.core.facts import BEST, fitting
from allocators.core.kernel import Kernel
from allocators.core.machine import NULL, load, routine, steps
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import node_size
from allocators.mechanisms.lists import NEXT, PREVIOUS
from allocators.mechanisms.size_lists import SizeListParams, list_count, list_for, ring_of, size_lists
from allocators.mechanisms.tags import NODE


@routine
def last_above(heap: int, ring: int, size: int, address: int) -> int:
    """The last node that sorts above (size, address), or the ring's head."""
    before, node, visited = ring, load(ring + NEXT), 0
    while node != ring and (node_size(node) > size or (node_size(node) == size and node > address)):
        before, node, visited = node, load(node + NEXT), visited + 1
    steps(heap, visited + (node != ring))
    return before


@routine
def position(heap: int, index: int, node: int, place: int) -> int:
    return last_above(heap, ring_of(heap, index), node_size(node), node)


@routine
def find(heap: int, need: int) -> int:
    own = list_for(need)
    node = last_above(heap, ring_of(heap, own), need, NULL)
    if node != ring_of(heap, own):
        return node - NODE
    for index in range(own + 1, list_count()):
        steps(heap, 1)
        node = load(ring_of(heap, index) + PREVIOUS)
        if node != ring_of(heap, index):
            return node - NODE
    return NULL


KERNEL = Kernel(
    fit(size_lists(find, position)),
    SizeListParams,
    family="indexed fit",
    worst_case="O(n)",
    merges=True,
    facts=fitting(BEST),
)
