"""How a binary buddy system knows the order of each block, and whether it is free.

A tag byte holds both. It is the first byte of the block's header or, with no header, an entry in a side table. A table
of bits is a quarter of the size: two for each smallest block say whether a block starts there, and whether that is
free. An order is then found from where the next block starts.
"""

from allocators.core.machine import inline, load, load8, offsets, setting, store, store8, wrapped

# The control block: the first block, the bytes from there on, where the side table is, the free lists, then that table.
ARENA, SIZE, TABLE, BINS = offsets(4)
ORDER_MASK, IS_FREE = 0x3F, 0x80  # the parts of a tag byte
INSIDE, USED_START, FREE_START, CELL_MASK = range(4)  # what the two bits of a cell can say

header = setting("header")  # bytes before each payload; 0 keeps the tags in a side table
min_order = setting("min_order")  # log2 of the smallest block
tags_in_bits = setting("tags_in_bits", 0)


@inline
def tag_address(heap: int, block: int) -> int:
    """Where a block's tag byte is."""
    return block if header() else wrapped(load(heap + TABLE) + (block >> min_order()))


@inline
def read_cell(heap: int, address: int) -> int:
    """The two bits of the side table for the smallest block that could start at an address."""
    cell = (address - load(heap + ARENA)) >> min_order()
    return load8(load(heap + TABLE) + (cell >> 2)) >> (cell & 3) * 2 & CELL_MASK


@inline
def write_cell(heap: int, address: int, bits: int) -> None:
    """Set the two bits for the smallest block that could start at an address."""
    cell = (address - load(heap + ARENA)) >> min_order()
    byte, shift = load(heap + TABLE) + (cell >> 2), (cell & 3) * 2
    store8(byte, load8(byte) & ~(CELL_MASK << shift) | bits << shift)


@inline
def table_bytes(arena_size: int) -> int:
    """The side table has an entry for every place where a block can start."""
    if tags_in_bits():
        return (arena_size >> min_order() >> 2) + 1
    return 0 if header() else arena_size >> min_order()


@inline
def create_table(heap: int, table: int, end: int) -> None:
    """Start a zeroed side table for the blocks up to `end`."""
    if tags_in_bits():
        store(heap + TABLE, table)
        write_cell(heap, end, USED_START)
    else:
        store(heap + TABLE, table - (load(heap + ARENA) >> min_order()))  # so that an address indexes it directly


@inline
def tag_block(heap: int, block: int, order: int, free: int) -> None:
    """Note that a block of this order starts here."""
    if tags_in_bits():
        write_cell(heap, block, FREE_START if free else USED_START)
    else:
        store8(tag_address(heap, block), order | IS_FREE if free else order)


@inline
def erase_tag(heap: int, block: int) -> None:
    """Note that a block has become the upper half of another."""
    if tags_in_bits():
        write_cell(heap, block, INSIDE)


@inline
def order_of(heap: int, block: int) -> int:
    """log2 of a block's size."""
    if not tags_in_bits():
        return load8(tag_address(heap, block)) & ORDER_MASK
    order = min_order()
    while read_cell(heap, block + (1 << order)) == INSIDE:
        order += 1
    return order


@inline
def is_free(heap: int, block: int) -> bool:
    """Whether the block that starts here is free."""
    return read_cell(heap, block) == FREE_START if tags_in_bits() else load8(tag_address(heap, block)) & IS_FREE != 0


@inline
def is_free_of_order(heap: int, block: int, order: int) -> bool:
    """Whether a block is free and has this order. It cannot have a higher one."""
    if not tags_in_bits():
        return load8(tag_address(heap, block)) == order | IS_FREE
    return is_free(heap, block) and (order == min_order() or read_cell(heap, block + (1 << order - 1)) == INSIDE)
