"""Takes the largest free block.

The remainder of a split is as large as it can be, but no large block lasts. Every alloc searches the whole list.
"""

from allocators.core.facts import WORST, fitting
from allocators.core.kernel import Kernel
from allocators.core.machine import NULL, load, routine, steps
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import RING, free_list, node_size
from allocators.mechanisms.lists import NEXT
from allocators.mechanisms.tags import NODE, ListParams


@routine
def find_worst(heap: int, need: int) -> int:
    worst, worst_size, visited = NULL, need - 1, 0
    node = load(heap + RING + NEXT)
    while node != heap + RING:
        if node_size(node) > worst_size:
            worst, worst_size = node - NODE, node_size(node)
        node, visited = load(node + NEXT), visited + 1
    steps(heap, visited)
    return worst


KERNEL = Kernel(
    fit(free_list(find_worst)),
    ListParams,
    family="sequential fit",
    worst_case="O(n)",
    merges=True,
    facts=fitting(WORST),
)
