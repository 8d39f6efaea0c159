"""Best fit in O(log n).

Free blocks form a balanced tree by size, then address. It places as best_fit.
"""

from allocators.core.facts import BEST, fitting, splitting
from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import NULL, WORD, inline, load, rarely, routine, steps, store
from allocators.mechanisms.fits import ANYWHERE, carving, fit, leaves_a_block
from allocators.mechanisms.tags import FOLLOWS_FREE, MergeParams, header, merge_every, size_of
from allocators.mechanisms.tree import LEFT, MAX_ARENA, RIGHT, ROOT, insert, path_space, remove_at, tree, use_low_part

carve = carving(insert, leaves_a_block)


class Params(MergeParams):
    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "by_size": True, "keeps_largest": False, "max_arena": MAX_ARENA}


@routine
def find_smallest(heap: int, need: int) -> int:
    """The smallest block that is large enough, or NULL."""
    best, block = NULL, load(heap + ROOT)
    while block != NULL:
        steps(heap, 1)
        if size_of(block) >= need:
            best, block = block, load(block + LEFT)
        else:
            block = load(block + RIGHT)
    return best


@inline
def serve(heap: int, need: int) -> int:
    """Cut `need` bytes from the smallest block that has them, keeping the path so that it is searched for only once."""
    path = top = best = path_space()
    link, next_smaller = heap + ROOT, 0
    while load(link) != NULL:
        block, top = load(link), top + WORD
        store(top, link)
        fits = size_of(block) >= need
        best, next_smaller = top if fits else best, next_smaller if fits else size_of(block)
        link = block + RIGHT - fits * WORD
        steps(heap, 1)
    if rarely(best == path):
        return NULL
    block = load(load(best))
    size = size_of(block)
    if leaves_a_block(size, need) and size - need > next_smaller:  # the remainder sorts where the block did
        use_low_part(heap, load(best), need)
        return block + header()
    remove_at(heap, path, best)
    return carve(heap, block, size, need, load(block) & FOLLOWS_FREE if merge_every() else 0, ANYWHERE)


KERNEL = Kernel(
    fit(tree(find_smallest), serve),
    Params,
    family="indexed fit",
    worst_case="O(log n)",
    limits="arena under 32 GiB",
    merges=True,
    facts=fitting(BEST, splitting),
)
