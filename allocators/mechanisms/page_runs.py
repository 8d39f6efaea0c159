"""A pool of pages, handed out in runs and merged again in O(1).

Each page has a descriptor: in a side table or, with a page header, at the page's start. A run is known by its
first descriptor; a free run repeats its length in its last.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    WORD_SHIFT,
    by_word,
    inline,
    larger,
    load,
    load8,
    merges,
    offsets,
    round_up,
    routine,
    setting,
    smaller,
    splits,
    steps,
    store,
    store8,
)
from allocators.mechanisms.bins import (
    NO_BIN,
    add_to_bin,
    bins_bytes,
    first_filled,
    head_of,
    take_from_bin,
    two_level_bin,
    two_level_bin_above,
)
from allocators.mechanisms.objects import CHAIN, OWN_FIELDS

DESCRIPTOR_SHIFT = WORD_SHIFT + 2  # a descriptor is four words
LENGTH, KIND, FOLLOWS_FREE = CHAIN, OWN_FIELDS, OWN_FIELDS + 1  # a run has no objects, so no chain
FREE_RUN, USED_RUN = 0, 1  # any other kind is log2 of the size of the page's objects
MAX_PAGES_LOG2 = 32
TABLE_ALIGN = by_word(32, 4)  # where there are cache lines, no descriptor straddles two

# The control block: descriptors run from FIRST to END, and BIAS is the address of the first page. The kernel's own
# lists follow, then the bins of free runs, then the side table.
ARENA, SIZE, FIRST, END, BIAS, CLASS_LISTS = offsets(6)
MOST_CLASSES = 21
BINS = CLASS_LISTS + MOST_CLASSES * WORD  # unless `class_lists` is set

page_shift = setting("page_shift")  # log2 of the page size
page_header = setting("page_header")  # bytes at the start of each page; 0 keeps descriptors in a side table
reserved_pages = setting("reserved_pages")
class_lists = setting("class_lists", MOST_CLASSES)


@inline
def run_bins(heap: int) -> int:
    """The bins of free runs, by length."""
    return heap + CLASS_LISTS + class_lists() * WORD


@inline
def stride_shift() -> int:
    """log2 of the distance between descriptors."""
    return page_shift() if page_header() else DESCRIPTOR_SHIFT


@inline
def descriptor_of(heap: int, address: int) -> int:
    """Of the page that holds an address."""
    return load(heap + FIRST) + ((address - load(heap + BIAS)) >> page_shift() << stride_shift())


@inline
def address_of(heap: int, page: int) -> int:
    """Where the page of a descriptor starts."""
    if page_header():
        return page
    return load(heap + BIAS) + ((page - load(heap + FIRST)) << (page_shift() - DESCRIPTOR_SHIFT))


@inline
def skip(page: int, count: int) -> int:
    """The descriptor `count` pages further on."""
    return page + (count << stride_shift())


@inline
def length_of(page: int) -> int:
    return load(page + LENGTH) if load8(page + KIND) <= USED_RUN else 1


@inline
def page_count(arena_size: int) -> int:
    return larger(arena_size >> page_shift(), reserved_pages()) - reserved_pages()


@inline
def bin_count(arena_size: int) -> int:
    return two_level_bin(page_count(arena_size)) + 1


@inline
def tell_next(heap: int, after: int, follows_free: int) -> None:
    if after != load(heap + END):
        store8(after + FOLLOWS_FREE, follows_free)


@inline
def shelve(heap: int, run: int, count: int) -> None:
    """Mark a run free and put it in the bin of its length."""
    store8(run + KIND, FREE_RUN)
    store8(run + FOLLOWS_FREE, 0)
    store(run + LENGTH, count)
    store(skip(run, count - 1) + LENGTH, count)
    tell_next(heap, skip(run, count), 1)
    add_to_bin(run_bins(heap), two_level_bin(count), run)


@inline
def unshelve(heap: int, run: int) -> int:
    """Take a free run out of its bin; gives its length."""
    take_from_bin(run_bins(heap), two_level_bin(load(run + LENGTH)), run)
    steps(heap, 1)
    return load(run + LENGTH)


@inline
def keep_first(heap: int, run: int, have: int, count: int) -> None:
    """Make the first `count` pages of a stretch a used run, and the rest a free one."""
    store8(run + KIND, USED_RUN)
    store(run + LENGTH, count)
    if have == count:
        tell_next(heap, skip(run, count), 0)
    else:
        shelve(heap, skip(run, count), have - count)
        splits(heap, 1)
        steps(heap, 1)


@routine
def take_run(heap: int, count: int) -> int:
    """The descriptor of a used run of `count` pages, or NULL."""
    if count > page_count(load(heap + SIZE)):
        return NULL
    run = load(head_of(run_bins(heap), two_level_bin(count)))
    if run == NULL or load(run + LENGTH) < count:
        index = first_filled(run_bins(heap), two_level_bin_above(count))
        if index == NO_BIN:
            return NULL
        run = load(head_of(run_bins(heap), index))
    keep_first(heap, run, unshelve(heap, run), count)
    return run


@inline
def free_pages_after(heap: int, run: int, count: int) -> int:
    after = skip(run, count)
    return load(after + LENGTH) if after != load(heap + END) and load8(after + KIND) == FREE_RUN else 0


@routine
def release_run(heap: int, run: int, count: int) -> None:
    """Make a run free, as one with its free neighbours."""
    if free_pages_after(heap, run, count):
        count += unshelve(heap, skip(run, count))
        merges(heap, 1)
    if load8(run + FOLLOWS_FREE):
        last_before = run - (1 << stride_shift())
        run -= load(last_before + LENGTH) << stride_shift()
        count += unshelve(heap, run)
        merges(heap, 1)
    shelve(heap, run, count)


@routine
def resize_run(heap: int, run: int, count: int) -> int:
    """Shorten a run, or lengthen it into a free one after it. False if it would have to move."""
    have = load(run + LENGTH)
    spare = free_pages_after(heap, run, have)
    if count > have + spare:
        return 0
    if count != have:
        if spare:
            have += unshelve(heap, skip(run, have))
            merges(heap, 1)
        keep_first(heap, run, have, count)
    return 1


@inline
def table_offset(arena_size: int) -> int:
    return round_up(run_bins(0) + bins_bytes(bin_count(arena_size)), TABLE_ALIGN)


@routine
def control_bytes(arena_size: int) -> int:
    """The size of the control block for an arena."""
    return table_offset(arena_size) + (0 if page_header() else page_count(arena_size) << DESCRIPTOR_SHIFT)


@routine
def create(heap: int, arena: int, size: int) -> None:
    """Make all the pages one free run."""
    count, start = page_count(size), arena + smaller(reserved_pages() << page_shift(), size)
    first = start if page_header() else heap + table_offset(size)
    store(heap + ARENA, arena)
    store(heap + SIZE, size)
    store(heap + FIRST, first)
    store(heap + END, skip(first, count))
    store(heap + BIAS, start)
    if count:
        shelve(heap, first, count)
