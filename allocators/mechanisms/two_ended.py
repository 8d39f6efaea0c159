"""A close fit in bounded time, whose blocks can be cut from either end of a hole.

Holes are kept in bins by size. The untouched middle of the arena is in no bin and is used only when no hole fits.
So placements do not depend on the size of the arena until it is full, and a larger heap serves what a smaller did.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    floor_log2,
    inline,
    larger,
    load,
    offsets,
    rarely,
    routine,
    setting,
    splits,
    stay_out_of_line,
    steps,
    store,
    text,
)
from allocators.mechanisms.bins import (
    NO_BIN,
    add_to_bin,
    bins_bytes,
    count_binned,
    first_filled,
    head_of,
    take_first,
    take_from_bin,
    two_level_bin,
)
from allocators.mechanisms.fits import ANYWHERE, Index, carving, fit, leaves_a_block
from allocators.mechanisms.lists import NEXT
from allocators.mechanisms.tags import (
    ARENA,
    ARENA_END,
    FOLLOWS_FREE,
    IN_USE,
    INDEX,
    NODE,
    align,
    header,
    is_free,
    min_block,
    tag_free,
    tell_next,
)

# The control block: the untouched middle, the words that the kernel asks for, then the bins.
MIDDLE, OWN_FIELDS = offsets(2, INDEX)

own_words = setting("own_words")  # of the control block, for the kernel that is built on this
looks = setting("looks")  # the holes of a request's own bin that are compared
high_from = setting("high_from")  # a block of this size or more is cut from the high end of its hole


@inline
def bins_of(heap: int) -> int:
    return heap + OWN_FIELDS + own_words() * WORD


@inline
def bin_of(size: int) -> int:
    return two_level_bin(size >> floor_log2(align()))


@inline
def bin_count(arena_size: int) -> int:
    """There are bins only for blocks that the arena can hold."""
    return bin_of(larger(arena_size, min_block())) + 1


@inline
def bytes_for(arena_size: int) -> int:
    return bins_of(0) - INDEX + bins_bytes(bin_count(arena_size))


@inline
def create(heap: int) -> None:
    """Zeroed bins are empty."""


@inline
def insert(heap: int, block: int, size: int, place: int) -> None:
    """Keep a free block. What is left of the middle, or has merged with it, is the middle again."""
    if load(heap + MIDDLE) == NULL:
        store(heap + MIDDLE, block)
    else:
        add_to_bin(bins_of(heap), bin_of(size), block + NODE)


@inline
def remove(heap: int, block: int, size: int) -> int:
    """Take a free block out of its bin, or out of the middle."""
    if block == load(heap + MIDDLE):
        store(heap + MIDDLE, NULL)
    else:
        take_from_bin(bins_of(heap), bin_of(size), block + NODE)
    return ANYWHERE


@inline
def closest_in_bin(heap: int, node: int, need: int) -> int:
    """The smallest block that is large enough among the first few from `node` on, or NULL."""
    closest, left = NULL, looks()
    while node != NULL and left != 0:
        size = load(node - NODE)  # its neighbours are in use, so its tag has no flags
        if size == need:
            return node - NODE
        if size > need and (closest == NULL or size < load(closest)):
            closest = node - NODE
        node, left = load(node + NEXT), left - 1
        steps(heap, 1)
    return closest


@inline
def take_hole(heap: int, need: int) -> int:
    """Take out a hole of the request's own bin, or else the first of the next bin that has one. NULL if none fits."""
    steps(heap, 1)
    bins, own = bins_of(heap), bin_of(need)
    filled = first_filled(bins, own)
    if filled == own:
        hole = closest_in_bin(heap, load(head_of(bins, own)), need)
        if hole != NULL:
            take_from_bin(bins, own, hole + NODE)
            return hole
        filled = first_filled(bins, own + 1)
    return take_first(bins, filled) - NODE if filled != NO_BIN else NULL


@routine
def take_hole_slowly(heap: int, need: int) -> int:
    """One copy of the search for all the slow paths, to keep the code small."""
    stay_out_of_line()
    return take_hole(heap, need)


@inline
def take_middle(heap: int, need: int) -> int:
    """Take out the middle if it is large enough, or give NULL."""
    middle = load(heap + MIDDLE)
    if rarely(middle == NULL or load(middle) < need):
        return NULL
    store(heap + MIDDLE, NULL)
    return middle


@routine
def find(heap: int, need: int) -> int:
    """A free block of at least `need` bytes, which is left where it can be found again, or NULL."""
    block = take_hole_slowly(heap, need) or take_middle(heap, need)
    if block != NULL:
        insert(heap, block, load(block), ANYWHERE)
    return block


carve = carving(insert, leaves_a_block)


@inline
def cut(heap: int, block: int, need: int, high: int) -> int:
    """Make `need` bytes at one end of a block that was taken out a used one, and give its payload."""
    size = load(block)
    if not high or not leaves_a_block(size, need):
        return carve(heap, block, size, need, 0, ANYWHERE)
    taken = block + size - need
    store(taken, need | FOLLOWS_FREE | IN_USE)
    tell_next(heap, block + size, 0)
    tag_free(block, size - need, 0)
    insert(heap, block, size - need, ANYWHERE)
    splits(heap, 1)
    steps(heap, 1)
    return taken + header()


@inline
def serve(heap: int, need: int) -> int:
    """The payload of a new block of `need` bytes, or NULL."""
    block = take_hole(heap, need) or take_middle(heap, need)
    return NULL if rarely(block == NULL) else cut(heap, block, need, need >= high_from())


@inline
def survey(heap: int, out: int) -> None:
    """The kernel that is built on this walks the blocks."""


@routine
def check(heap: int, free_blocks: int) -> int:
    """Whether the middle and the bins hold exactly the free blocks, each where its size belongs."""
    middle, count = load(heap + MIDDLE), bin_count(load(heap + ARENA_END) - load(heap + ARENA))
    if middle != NULL and not is_free(middle):
        return text("the middle of the arena is not free")
    if count_binned(bins_of(heap), count) != free_blocks - (middle != NULL):
        return text("the bins and their bitmap do not hold each hole once")
    for index in range(count):
        node = load(head_of(bins_of(heap), index))
        while node != NULL:
            if not is_free(node - NODE) or bin_of(load(node - NODE)) != index:
                return text("a hole is in the wrong bin")
            node = load(node + NEXT)
    return 0


TWO_ENDED = fit(
    Index(bytes_for=bytes_for, create=create, insert=insert, remove=remove, find=find, survey=survey, check=check),
    serve,
)
