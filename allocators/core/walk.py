"""How a kernel describes its heap, off the hot path. The output is the driver's, so its words are always 8 bytes."""

from allocators.core.layout import (
    CAPACITY,
    FREE,
    FREE_BYTES,
    HOLES,
    LARGEST_FREE,
    OVERHEAD,
    OVERHEAD_BYTES,
    ROW_BYTES,
    ROW_COUNT,
    ROWS,
    USED,
    WORD,
)
from allocators.core.machine import add64, inline, larger, load64, routine, smaller, store64

__all__ = ["FREE", "OVERHEAD", "USED", "emit", "mark_free", "note", "rows_emitted", "tally", "tally_overhead"]


@inline
def tally(out: int, size: int, count: int) -> None:
    """Count `count` free blocks of `size` bytes."""
    if count > 0:
        add64(out + FREE_BYTES, size * count)
        add64(out + HOLES, count)
        store64(out + LARGEST_FREE, larger(load64(out + LARGEST_FREE), size))


@inline
def tally_overhead(out: int, size: int) -> None:
    add64(out + OVERHEAD_BYTES, size)


@inline
def rows_emitted(out: int) -> int:
    return load64(out + ROW_COUNT)


@routine
def note(out: int, name: int, key: int, value: int) -> None:
    """Add a row. In a `report`: the `text` of a figure's name, the object size it is about, and its value."""
    index = load64(out + ROW_COUNT)
    store64(out + ROW_COUNT, index + 1)
    if index < load64(out + CAPACITY):
        row = out + ROWS + index * ROW_BYTES
        store64(row, name)
        store64(row + WORD, key)
        store64(row + 2 * WORD, value)


@routine
def emit(out: int, address: int, size: int, state: int) -> None:
    """Describe the next block, header included, as FREE, USED or OVERHEAD. Empty blocks are left out."""
    if size != 0:
        note(out, address, size, state)
        if state == FREE:
            tally(out, size, 1)
        elif state == OVERHEAD:
            tally_overhead(out, size)


@routine
def mark_free(out: int, index: int, size: int) -> None:
    """Change a block emitted as USED to FREE, for blocks known to be free only by being on a list."""
    tally(out, size, 1)
    if index < load64(out + CAPACITY):
        store64(out + ROWS + index * ROW_BYTES + 2 * WORD, FREE)


@routine
def mark_free_at(out: int, address: int, size: int) -> None:
    """As `mark_free`, for the block that was emitted with this address."""
    low, high = 0, smaller(load64(out + ROW_COUNT), load64(out + CAPACITY))
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if load64(out + ROWS + middle * ROW_BYTES) < address else (low, middle)
    mark_free(out, low, size)
