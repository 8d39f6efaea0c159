"""First fit in one of k lists, chosen by size.

A request searches its own list, then those of larger blocks. The bounds divide the range of request sizes evenly.
"""

from allocators.core.facts import FIRST, fitting, tight_tags
from allocators.core.kernel import Kernel
from allocators.core.machine import NULL, inline, load, routine
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import first_that_fits, place_in_ring
from allocators.mechanisms.lists import NEXT
from allocators.mechanisms.size_lists import SizeListParams, list_count, list_for, ring_of, size_lists
from allocators.mechanisms.tags import ListParams


class Params(SizeListParams, ListParams):
    pass


@inline
def position(heap: int, index: int, node: int, place: int) -> int:
    return place or place_in_ring(heap, ring_of(heap, index), node)


@routine
def find(heap: int, need: int) -> int:
    for index in range(list_for(need), list_count()):
        ring = ring_of(heap, index)
        block = first_that_fits(heap, load(ring + NEXT), ring, need)
        if block != NULL:
            return block
    return NULL


FACTS = fitting(FIRST, tight_tags(largest_request=(None, 1024), k=(16, 4)), own=("k", "upper_bounds"))
KERNEL = Kernel(
    fit(size_lists(find, position)), Params, family="indexed fit", worst_case="O(n)", merges=True, facts=FACTS
)
