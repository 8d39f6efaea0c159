"""Tagged free blocks in bins by size, for fits that take the first block of the first bin sure to be large enough."""

from allocators.core.machine import (
    NULL,
    WORD_BITS,
    Routine,
    inline,
    larger,
    load,
    rarely,
    routine,
    setting,
    steps,
    text,
)
from allocators.core.walk import tally
from allocators.mechanisms.bins import (
    NO_BIN,
    add_to_bin,
    bins_bytes,
    bitmap_words,
    count_binned,
    first_bin,
    first_filled,
    head_of,
    take_first,
    take_from_bin,
)
from allocators.mechanisms.fits import ANYWHERE, FitRoutines, Index, carving, fit
from allocators.mechanisms.lists import NEXT
from allocators.mechanisms.tags import ARENA, ARENA_END, INDEX, NODE, is_free, min_block, size_of

max_arena = setting("max_arena")


@inline
def create(heap: int) -> None:
    """Zeroed bins are empty."""


@routine
def survey(heap: int, out: int) -> None:
    index = first_filled(heap + INDEX, 0)
    while index != NO_BIN:
        node = load(head_of(heap + INDEX, index))
        while node != NULL:
            tally(out, size_of(node - NODE), 1)
            node = load(node + NEXT)
        index = first_filled(heap + INDEX, index + 1) if index + 1 < bitmap_words() * WORD_BITS else NO_BIN


def binned(bin_of: Routine, bin_that_fits: Routine) -> Index:
    """`bin_of(size)` holds free blocks of that size; every block from `bin_that_fits(need)` on is large enough."""

    @inline
    def bin_count(arena_size: int) -> int:
        """There are bins only for blocks that the arena can hold."""
        return bin_of(larger(arena_size, min_block())) + 1

    @inline
    def bytes_for(arena_size: int) -> int:
        """The size of the bins in the control block."""
        return bins_bytes(bin_count(arena_size))

    @inline
    def insert(heap: int, block: int, size: int, place: int) -> None:
        """Put a free block first in the bin for its size."""
        add_to_bin(heap + INDEX, bin_of(size), block + NODE)

    @inline
    def remove(heap: int, block: int, size: int) -> int:
        """Take a free block out of its bin."""
        take_from_bin(heap + INDEX, bin_of(size), block + NODE)
        return ANYWHERE

    @inline
    def find(heap: int, need: int) -> int:
        """The first block of the first bin whose every block is large enough, or NULL."""
        steps(heap, 1)
        if rarely(need > max_arena()):
            return NULL
        index = first_filled(heap + INDEX, bin_that_fits(need))
        return NULL if rarely(index == NO_BIN) else load(head_of(heap + INDEX, index)) - NODE

    @routine
    def check(heap: int, free_blocks: int) -> int:
        """Whether the bins hold exactly the free blocks, each where its size belongs."""
        count = bin_count(load(heap + ARENA_END) - load(heap + ARENA))
        if count_binned(heap + INDEX, count) != free_blocks:
            return text("the bins and their bitmap do not hold each free block once")
        for index in range(first_bin(), count):
            node = load(head_of(heap + INDEX, index))
            while node != NULL:
                if not is_free(node - NODE) or bin_of(size_of(node - NODE)) != index:
                    return text("a block is in the wrong bin")
                node = load(node + NEXT)
        return 0

    return Index(
        bytes_for=bytes_for, create=create, insert=insert, remove=remove, find=find, survey=survey, check=check
    )


def binned_fit(index: Index, bin_that_fits: Routine) -> FitRoutines:
    """`fit(index)` for an index from `binned` that merges at once. It is faster, as it keeps the number of the bin."""
    carve = carving(index.insert, index.should_split)

    @inline
    def serve(heap: int, need: int) -> int:
        """Cut `need` bytes from the first block of the first bin whose every block is large enough."""
        steps(heap, 1)
        if rarely(need > max_arena()):
            return NULL
        filled = first_filled(heap + INDEX, bin_that_fits(need))
        if rarely(filled == NO_BIN):
            return NULL
        block = take_first(heap + INDEX, filled) - NODE
        # Its neighbours are in use, so its tag is its size with no flags.
        return carve(heap, block, load(block), need, 0, ANYWHERE)

    return fit(index, serve)
