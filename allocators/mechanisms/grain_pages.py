"""Pages of one size each, made of whole grains, which are themselves blocks of a two-ended heap.

    page:  | tag | chain, objects taken, capacity, node | object | object | ... |

Grains are counted down from the arena's end. A map has two bytes for each: the class of its page, or 0, and how many
grains before it that page starts. A class is a size in units of alignment. Each lists its pages that have a chain of
free objects; the list's node lies in the chain's last object, so a full page needs none.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    floor_log2,
    inline,
    larger,
    load,
    load8,
    load16,
    offsets,
    rarely,
    round_up,
    routine,
    setting,
    smaller,
    stay_out_of_line,
    steps,
    store,
    store8,
    store16,
)
from allocators.mechanisms import two_ended
from allocators.mechanisms.class_pages import merge_block, pages_cut
from allocators.mechanisms.lists import NODE_BYTES, push, unlink
from allocators.mechanisms.tags import END, align, header, size_of
from allocators.mechanisms.two_ended import TWO_ENDED, cut

# The control block: the map's address, the last address of the first grain, three words for the sweep, and then the
# arrays with an entry for each class.
GRAIN_MAP, TOP, GROWTH_MARK, CREDIT_LEFT, SWEPT, CLASS_ARRAYS = offsets(6, two_ended.OWN_FIELDS)
CLASS_BYTES = 2 * WORD + 8  # in all those arrays together
# A descriptor has four fields of 16 bits. The chain and the node are offsets in the page.
CHAIN, TAKEN, CAPACITY, NODE_AT, DESCRIPTOR_BYTES = 0, 2, 4, 6, 8
TIERS = 4  # of page sizes: 1, 2, 4 and 8 grains, or a little more or less if that wastes less
# Part-used pages waste bytes in proportion to their size, and descriptors in inverse proportion. So a class that
# holds n bytes gets pages of about the square root of n << GROWTH_SHIFT.
GROWTH_SHIFT = 8

grain = setting("grain")  # a power of two
largest_paged = setting("largest_paged")  # the size of the largest class
page_grains = setting("page_grains")  # the length of a page, by class and tier

resize_block = TWO_ENDED.resize


@inline
def class_of_size(size: int) -> int:
    return (size + align() - 1) >> floor_log2(align())


@inline
def class_entry(heap: int, size_class: int, before: int, width: int) -> int:
    """In the array that follows those with so many bytes for each class."""
    return heap + CLASS_ARRAYS + before * class_of_size(largest_paged()) + (size_class - 1) * width


@inline
def cache_of(heap: int, size_class: int) -> int:
    return class_entry(heap, size_class, 0, WORD)


@inline
def pages_of(heap: int, size_class: int) -> int:
    """The list of its pages that have a chain."""
    return class_entry(heap, size_class, WORD, WORD)


@inline
def room_of(heap: int, size_class: int) -> int:
    """32 bits: how many more objects its cache takes."""
    return class_entry(heap, size_class, 2 * WORD, 4)


@inline
def heat_of(heap: int, size_class: int) -> int:
    """16 bits: the requests that it had lately, without a page."""
    return class_entry(heap, size_class, 2 * WORD + 4, 2)


@inline
def grains_of(heap: int, size_class: int) -> int:
    """16 bits: the grains in its pages. This only steers, so it may wrap round."""
    return class_entry(heap, size_class, 2 * WORD + 6, 2)


@inline
def grain_map_bytes(arena_size: int) -> int:
    return round_up(((arena_size >> floor_log2(grain())) + 1) * 2, WORD)


@inline
def grain_of(heap: int, address: int) -> int:
    return (load(heap + TOP) - address) >> floor_log2(grain())


@inline
def grain_entry(heap: int, address: int) -> int:
    return load(heap + GRAIN_MAP) + 2 * grain_of(heap, address)


@inline
def class_at(heap: int, payload: int) -> int:
    """The class of an object; 0 for a block of its own."""
    return load8(grain_entry(heap, payload))


@inline
def page_around(heap: int, address: int) -> int:
    first_grain = grain_of(heap, address) + load8(grain_entry(heap, address) + 1)
    return load(heap + TOP) + 1 - (first_grain + 1) * grain()


@inline
def holds_a_node(size: int) -> bool:
    return size >= NODE_BYTES


@inline
def before_objects(size: int) -> int:
    """Where a page's first object starts. If objects are too small for the list's node, it follows the descriptor."""
    return round_up(DESCRIPTOR_BYTES + (0 if holds_a_node(size) else NODE_BYTES), align())


@inline
def next_page_bytes(heap: int, size_class: int) -> int:
    wanted_log2 = (floor_log2(load16(grains_of(heap, size_class)) | 1) + floor_log2(grain()) + GROWTH_SHIFT) >> 1
    tier = smaller(larger(wanted_log2, floor_log2(grain())) - floor_log2(grain()), TIERS - 1)
    return load(page_grains() + ((size_class - 1) * TIERS + tier) * WORD) * grain()


@inline
def gap_after_page(heap: int, hole: int) -> int:
    """What is left at the high end of a hole, above the last whole grain."""
    return -(load(heap + END) - hole - load(hole)) & (grain() - 1)


@routine
def map_grains(heap: int, page: int, size_class: int) -> int:
    """Enter a page under its class, or strike it out with 0. Gives the number of its grains."""
    entry, grains = grain_entry(heap, page), size_of(page - header()) >> floor_log2(grain())
    for index in range(grains):
        store8(entry - 2 * index, size_class)
        store8(entry - 2 * index + 1, index)
    return grains


@routine
def cut_page(heap: int, size_class: int, hole: int, need: int) -> int:
    """Make a page at the high end of a hole that was taken out for it. Gives the chain of all its objects."""
    size, gap = size_class * align(), gap_after_page(heap, hole)
    page = cut(heap, hole, need + gap, 1)
    if gap != 0:
        resize_block(heap, page, need - header())
    grains = map_grains(heap, page, size_class)
    store16(grains_of(heap, size_class), load16(grains_of(heap, size_class)) + grains)
    count, first = (need - header() - before_objects(size)) // size, page + before_objects(size)
    store16(page + CHAIN, 0)
    store16(page + TAKEN, count)
    store16(page + CAPACITY, count)
    chained, last = first, first + (count - 1) * size
    while chained < last:
        store(chained, chained + size)
        chained += size
    store(last, NULL)
    pages_cut(heap, 1)
    steps(heap, 1)
    return first


@inline
def take_chain(heap: int, node: int) -> int:
    """Take all the free objects of the page that has this node. It then counts as full."""
    unlink(node)
    store(node, NULL)
    page = page_around(heap, node)
    first = page + load16(page + CHAIN)
    store16(page + CHAIN, 0)
    store16(page + TAKEN, load16(page + CAPACITY))
    steps(heap, 1)
    return first


@routine
def give_page_back(heap: int, size_class: int, page: int) -> None:
    stay_out_of_line()
    unlink(page + load16(page + NODE_AT))
    grains = map_grains(heap, page, 0)
    store16(grains_of(heap, size_class), load16(grains_of(heap, size_class)) - grains)
    merge_block(heap, page)
    steps(heap, 1)


@inline
def return_to_page(heap: int, size_class: int, payload: int) -> None:
    """Chain an object in its page, which goes back to the heap if that was its last."""
    page = page_around(heap, payload)
    chain, left = load16(page + CHAIN), load16(page + TAKEN) - 1
    if rarely(chain == 0):
        node = payload if holds_a_node(size_class * align()) else page + DESCRIPTOR_BYTES
        store(payload, NULL)
        push(pages_of(heap, size_class), node)
        store16(page + NODE_AT, node - page)
        steps(heap, 1)
    else:
        store(payload, page + chain)
    store16(page + CHAIN, payload - page)
    store16(page + TAKEN, left)
    if rarely(left == 0):
        give_page_back(heap, size_class, page)
