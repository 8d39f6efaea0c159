"""The twins' index of free blocks. The setting `policy` says which block a search takes."""

from allocators.core.facts import BEST, ONWARD, WORST
from allocators.core.machine import (
    NULL,
    add,
    inline,
    larger,
    load,
    load64,
    offsets,
    routine,
    setting,
    steps,
    store,
    store64,
    text,
)
from allocators.core.walk import tally
from allocators.mechanisms.fits import ANYWHERE, Index, leaves_a_block
from allocators.mechanisms.shares import share_numerator, share_of
from allocators.mechanisms.size_lists import list_count
from allocators.mechanisms.tags import ARENA, ARENA_END, END, INDEX, is_free, size_of
from allocators.twins.ceilings import ROOT, TOP, ceiling_at, create_tree, head_at, leaf_node, raise_ceilings, tree_bytes
from allocators.twins.cells import (
    add_to_cell,
    cell_shift,
    cells_log2,
    list_of,
    search_cells,
    take_from_cell,
)
from allocators.twins.treaps import add_to_treap, range_of, search_treaps, take_from_treap

# RESUME is the address just past the last block taken. FREE_TOTAL stays 0 unless blocks can move.
CELL_SHIFT, CELLS_LOG2, RESUME, FREE_TOTAL = offsets(4, INDEX)
TREE = 128  # at the start of a cache line

policy = setting("policy")
moving = setting("moving")


@routine
def leaf_count(arena_size: int) -> int:
    return range_of(arena_size) + 1 if policy() == BEST else list_count() << cells_log2(arena_size)


@routine
def bytes_for(arena_size: int) -> int:
    return TREE - INDEX + tree_bytes(leaf_count(arena_size))


@routine
def create(heap: int) -> None:
    arena_size = load(heap + ARENA_END) - load(heap + ARENA)
    store(heap + CELL_SHIFT, cell_shift(arena_size))
    store(heap + CELLS_LOG2, cells_log2(arena_size))
    store(heap + RESUME, load(heap + ARENA))
    create_tree(heap + TREE, leaf_count(arena_size))


@inline
def cell_node(heap: int, size_list: int, address: int) -> int:
    cell = (address - load(heap + ARENA)) >> load(heap + CELL_SHIFT)
    return leaf_node(heap + TREE, (size_list << load(heap + CELLS_LOG2)) + cell)


@inline
def node_of(heap: int, block: int, size: int) -> int:
    if policy() == BEST:
        return leaf_node(heap + TREE, range_of(size))
    return cell_node(heap, list_of(size), block + size - 1)


@inline
def insert(heap: int, block: int, size: int, place: int) -> None:
    node = node_of(heap, block, size)
    if policy() == BEST:
        add_to_treap(head_at(heap + TREE, node), block, size)
    else:
        add_to_cell(head_at(heap + TREE, node), block, size)
    raise_ceilings(heap + TREE, node, size)
    if moving():
        add(heap + FREE_TOTAL, size)


@inline
def remove(heap: int, block: int, size: int) -> int:
    node = node_of(heap, block, size)
    if policy() == BEST:
        take_from_treap(head_at(heap + TREE, node), block, size)
    else:
        take_from_cell(head_at(heap + TREE, node), block, size)
    # An empty leaf is the one case in which the true ceiling is known, and it spares a search a visit.
    ceiling = ceiling_at(heap + TREE, node)
    store64(ceiling, load64(ceiling) * (load(head_at(heap + TREE, node)) != NULL))
    if moving():
        add(heap + FREE_TOTAL, -size)
    return ANYWHERE


@inline
def find_next(heap: int, need: int) -> int:
    resume, block = load(heap + RESUME), NULL
    if resume < load(heap + END):
        block = search_cells(heap + TREE, cell_node(heap, 0, resume), need, resume)
    block = block or search_cells(heap + TREE, TOP, need, NULL)
    if block != NULL:
        store(heap + RESUME, block + need)
    return block


@inline
def find_worst(heap: int, need: int) -> int:
    """Each search that fails lowers the root's ceiling, until that is the size of a block."""
    block = NULL
    while block == NULL and load64(ceiling_at(heap + TREE, ROOT)) >= need:
        block = search_cells(heap + TREE, TOP, load64(ceiling_at(heap + TREE, ROOT)), NULL)
    return block


@inline
def find_best(heap: int, need: int, beyond: int) -> int:
    return search_treaps(heap + TREE, leaf_node(heap + TREE, range_of(need)), need, beyond)


@routine
def find(heap: int, need: int) -> int:
    steps(heap, 1)
    if need > load64(ceiling_at(heap + TREE, ROOT)):
        return NULL
    if policy() == BEST:
        return find_best(heap, need, NULL)
    if policy() == ONWARD:
        return find_next(heap, need)
    return find_worst(heap, need) if policy() == WORST else search_cells(heap + TREE, TOP, need, NULL)


@routine
def following(heap: int, block: int) -> int:
    """The free block after this one in the index's own order: the first after NULL, and NULL after the last."""
    size = size_of(block) if block != NULL else 0
    node = node_of(heap, block, size) if block != NULL else TOP
    if policy() == BEST:
        return search_treaps(heap + TREE, node, larger(size, 1), block)
    return search_cells(heap + TREE, node, 1, block + size)


@routine
def lowest_hole(heap: int) -> int:
    """The first free block of the arena, or its end."""
    lowest, block = load(heap + END), following(heap, NULL)
    while block != NULL:
        lowest, block = min(lowest, block), following(heap, block) if policy() == BEST else NULL
    return lowest


@routine
def survey(heap: int, out: int) -> None:
    block = following(heap, NULL)
    while block != NULL:
        tally(out, size_of(block), 1)
        block = following(heap, block)


@routine
def check(heap: int, free_blocks: int) -> int:
    block = following(heap, NULL)
    while block != NULL and is_free(block) and free_blocks != 0:
        block, free_blocks = following(heap, block), free_blocks - 1
    return text("the index does not hold each free block once") if block != NULL or free_blocks else 0


@inline
def should_split(size: int, need: int) -> bool:
    return leaves_a_block(size, need) and (share_numerator() == 0 or size - need > share_of(need))


TWIN_INDEX = Index(
    bytes_for=bytes_for,
    create=create,
    insert=insert,
    remove=remove,
    find=find,
    survey=survey,
    check=check,
    should_split=should_split,
)
