"""Best fit in O(log n).

Free blocks form a balanced tree by size, then address. It places as best_fit.
"""

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import NULL, routine, steps
from allocators.mechanisms.fits import fit
from allocators.mechanisms.tags import MergeParams, size_of
from allocators.mechanisms.tree import LEFT, MAX_ARENA, RIGHT, ROOT, follow, tree


class Params(MergeParams):
    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "by_size": True, "max_arena": MAX_ARENA}


@routine
def find_smallest(heap: int, need: int) -> int:
    best, block = NULL, follow(heap, heap + ROOT)
    while block != NULL:
        steps(heap, 1)
        if size_of(block) >= need:
            best, block = block, follow(heap, block + LEFT)
        else:
            block = follow(heap, block + RIGHT)
    return best


KERNEL = Kernel(
    fit(tree(find_smallest)),
    Params,
    family="indexed fit",
    worst_case="O(log n)",
    limits="arena under 32 GiB",
    merges=True,
)
