"""Takes the last free block that is large enough."""

from allocators.core.kernel import Kernel
from allocators.core.machine import NULL, load, routine, steps
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import RING, free_list, node_size
from allocators.mechanisms.lists import PREVIOUS
from allocators.mechanisms.tags import NODE, ListParams


@routine
def find_last(heap: int, need: int) -> int:
    node = load(heap + RING + PREVIOUS)
    while node != heap + RING:
        steps(heap, 1)
        if node_size(node) >= need:
            return node - NODE
        node = load(node + PREVIOUS)
    return NULL


KERNEL = Kernel(fit(free_list(find_last)), ListParams, worst_case="O(n)", merges=True)
