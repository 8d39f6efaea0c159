"""Address-ordered first fit in O(log n).

Free blocks form a balanced tree by address, and each node knows the largest block below it. It places as first_fit.
"""

from allocators.core.facts import FIRST, fitting, splitting
from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import NULL, WORD, inline, load, merges, rarely, routine, steps, store
from allocators.mechanisms.fits import ANYWHERE, fit, leaves_a_block
from allocators.mechanisms.tags import (
    FOLLOWS_FREE,
    IN_USE,
    MergeParams,
    has_tag,
    header,
    is_free,
    size_of,
    tag_free,
    tell_next,
)
from allocators.mechanisms.tree import (
    LEFT,
    MAX_ARENA,
    RIGHT,
    ROOT,
    insert,
    link_towards,
    mend_largest,
    move_node,
    path_space,
    raise_largest,
    remove,
    remove_at,
    size_before,
    summary,
    tree,
    use_low_part,
)


class Params(MergeParams):
    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "by_size": False, "max_arena": MAX_ARENA}


@inline
def descend(heap: int, need: int, path: int) -> int:
    """Lay the path to the lowest block of `need` bytes or more, and give its top. It is empty if there is none."""
    top, link = path, heap + ROOT
    if rarely(summary(heap, link) < need):
        return path
    while True:
        block, top = load(link), top + WORD
        store(top, link)
        steps(heap, 1)
        if summary(heap, block + LEFT) >= need:
            link = block + LEFT
        elif size_of(block) >= need:
            return top
        else:
            link = block + RIGHT


@routine
def find_lowest(heap: int, need: int) -> int:
    """The lowest block that is large enough, or NULL."""
    path = path_space()
    top = descend(heap, need, path)
    return load(load(top)) if top != path else NULL


@inline
def serve(heap: int, need: int) -> int:
    """Cut `need` bytes from the lowest block that has them. The remainder keeps that block's place in the tree."""
    path = path_space()
    top = descend(heap, need, path)
    if rarely(top == path):
        return NULL
    block = load(load(top))
    if leaves_a_block(size_of(block), need):
        use_low_part(heap, load(top), need)
        mend_largest(heap, path, top)
    else:
        remove_at(heap, path, top)
        store(block, load(block) | IN_USE)
        tell_next(heap, block + size_of(block), 0)
    return block + header()


@inline
def enlarge(heap: int, hole: int, block: int, size: int) -> None:
    """Let a free block become the larger one that holds it. No other lies between, so it keeps its place."""
    link = heap + ROOT
    while load(link) != hole:
        raise_largest(load(link), size)
        link = link_towards(load(link), hole, size)
        steps(heap, 1)
    move_node(link, block, size)
    raise_largest(block, size)
    merges(heap, 1)
    steps(heap, 1)


@inline
def merge(heap: int, block: int) -> None:
    """Make a used block free, as one with its free neighbours."""
    end, hole = block + size_of(block), NULL
    if has_tag(heap, end) and is_free(end):
        hole, end = end, end + size_of(end)
    else:
        tell_next(heap, end, FOLLOWS_FREE)
    if load(block) & FOLLOWS_FREE:
        if hole != NULL:
            remove(heap, hole, end - hole)
            merges(heap, 1)
        block = hole = block - size_before(block)
    if hole != NULL:
        enlarge(heap, hole, block, end - block)
    else:
        tag_free(block, end - block, 0)
        insert(heap, block, end - block, ANYWHERE)


KERNEL = Kernel(
    fit(tree(find_lowest), serve, merge),
    Params,
    family="indexed fit",
    worst_case="O(log n)",
    limits="arena under 32 GiB",
    merges=True,
    facts=fitting(FIRST, splitting),
)
