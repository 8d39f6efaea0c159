"""Address-ordered first fit in O(log n).

Free blocks form a balanced tree by address, and each node knows the largest block below it. It places as first_fit.
"""

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import NULL, routine, steps
from allocators.mechanisms.fits import fit
from allocators.mechanisms.tags import MergeParams, size_of
from allocators.mechanisms.tree import LEFT, MAX_ARENA, RIGHT, ROOT, follow, largest_below, tree


class Params(MergeParams):
    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "by_size": False, "max_arena": MAX_ARENA}


@routine
def find_lowest(heap: int, need: int) -> int:
    link = heap + ROOT
    while largest_below(heap, link) >= need:
        steps(heap, 1)
        block = follow(heap, link)
        if largest_below(heap, block + LEFT) >= need:
            link = block + LEFT
        elif size_of(block) >= need:
            return block
        else:
            link = block + RIGHT
    return NULL


KERNEL = Kernel(
    fit(tree(find_lowest)),
    Params,
    family="indexed fit",
    worst_case="O(log n)",
    limits="arena under 32 GiB",
    merges=True,
)
