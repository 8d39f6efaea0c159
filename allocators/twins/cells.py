"""Free blocks by address. The arena is cut into cells, and each cell chains the blocks that end in it.

A block's link lies just before its footer, so three words are enough for a free block. With several lists by size,
the cells of one list follow those of the list before, and so one search runs through them all.
"""

from allocators.core.machine import NULL, WORD, ceil_log2, floor_log2, inline, larger, load, routine, store, store64
from allocators.mechanisms.size_lists import list_count, list_for
from allocators.twins.ceilings import ceiling_at, head_at, searching

LINK_TO_END = 2 * WORD
SMALLEST_CELL_LOG2 = 9


@routine
def cell_shift(arena_size: int) -> int:
    """Beyond 32 MiB, both the size and the number of cells grow as the square root of the arena."""
    return larger((ceil_log2(larger(arena_size, 1)) - 7) >> 1, SMALLEST_CELL_LOG2) + floor_log2(list_count())


@routine
def cells_log2(arena_size: int) -> int:
    """Of one list."""
    return larger(ceil_log2(larger(arena_size, 1)) - cell_shift(arena_size), 0)


@inline
def list_of(size: int) -> int:
    return list_for(size) if list_count() > 1 else 0


@inline
def link_to(head: int, node: int) -> int:
    """The link that points at `node`, or would."""
    while load(head) != NULL and load(head) < node:
        head = load(head)
    return head


@inline
def add_to_cell(head: int, block: int, size: int) -> None:
    node = block + size - LINK_TO_END
    link = link_to(head, node)
    store(node, load(link))
    store(link, node)


@inline
def take_from_cell(head: int, block: int, size: int) -> None:
    node = block + size - LINK_TO_END
    while load(head) != node:
        head = load(head)
    store(head, load(node))


@inline
def look_in_cell(tree: int, leaf: int, need: int, beyond: int) -> int:
    node, largest = load(head_at(tree, leaf)), 0
    while node != NULL:
        size = load(node + WORD)
        if size >= need and node + LINK_TO_END > beyond:
            return node + LINK_TO_END - size
        node, largest = load(node), larger(largest, size)
    store64(ceiling_at(tree, leaf), largest)
    return NULL


search_cells = searching(look_in_cell)  # for the first block of `need` bytes that ends above the address `beyond`
