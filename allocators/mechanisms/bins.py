"""Numbered stacks under a bitmap, so that the first one with a node in it is found in O(1).

Layout: `bitmap_words` words with a bit per bin, a summary with a bit per word if there are several, then the heads.
A summary bit is cleared only when a search finds its word empty, which keeps that store off the hot path.
"""

from allocators.core.machine import NULL, WORD, floor_log2, inline, load, lowest_bit, rarely, routine, setting, store
from allocators.mechanisms.lists import NEXT, PREVIOUS, length, push

bitmap_words = setting("bitmap_words")
sl_bits = setting("sl_bits")

NO_BIN = -1


def two_level_constants(sub_bits: int, largest_log2: int) -> dict[str, int]:
    """For bins numbered by `two_level_bin`, of values up to 2**largest_log2."""
    return {"sl_bits": sub_bits, "bitmap_words": ((largest_log2 - sub_bits + 2) << sub_bits) // 64 + 1}


@inline
def two_level_bin(value: int) -> int:
    """Each power of two is cut into 2**sl_bits equal bins; small values have a bin each."""
    if value < 2 << sl_bits():
        return value
    shift = floor_log2(value) - sl_bits()
    return (shift << sl_bits()) + (value >> shift)


@inline
def two_level_bin_above(value: int) -> int:
    """The first bin whose every value is at least `value`."""
    return two_level_bin(value - 1) + 1


@inline
def head_of(bins: int, index: int) -> int:
    return bins + (bitmap_words() + (bitmap_words() > 1) + index) * WORD


@inline
def bins_bytes(count: int) -> int:
    return head_of(0, count)


@inline
def word_of(bins: int, index: int) -> int:
    return bins + (index >> 6) * WORD if bitmap_words() > 1 else bins


@inline
def add_to_bin(bins: int, index: int, node: int) -> None:
    push(head_of(bins, index), node)
    word = word_of(bins, index)
    store(word, load(word) | 1 << (index & 63))
    if bitmap_words() > 1:
        summary = bins + bitmap_words() * WORD
        store(summary, load(summary) | 1 << (index >> 6))


@inline
def take_from_bin(bins: int, index: int, node: int) -> None:
    """Only the last node can empty a bin. Branching on that measured faster than always updating the bitmap."""
    after, before = load(node + NEXT), load(node + PREVIOUS)
    store(before + NEXT, after)
    if after != NULL:
        store(after + PREVIOUS, before)
    else:
        word = word_of(bins, index)
        store(word, load(word) ^ (before == head_of(bins, index)) << (index & 63))


@inline
def first_filled(bins: int, index: int) -> int:
    """The first bin from `index` on that holds a node, or NO_BIN."""
    bits = load(word_of(bins, index)) >> (index & 63)
    if bits != 0:
        return index + lowest_bit(bits)
    summary = bins + bitmap_words() * WORD
    words = load(summary) & (-2 << (index >> 6)) if bitmap_words() > 1 else 0
    while not rarely(words == 0):
        word = lowest_bit(words)
        bits = load(bins + word * WORD)
        if not rarely(bits == 0):
            return (word << 6) + lowest_bit(bits)
        store(summary, load(summary) ^ 1 << word)
        words &= words - 1
    return NO_BIN


@routine
def count_binned(bins: int, count: int) -> int:
    """The nodes in all bins; -1 if the links or the bitmap are wrong."""
    nodes = 0
    for index in range(count):
        listed = length(head_of(bins, index))
        if listed < 0 or (listed > 0) != (first_filled(bins, index) == index):
            return -1
        if listed > 0 and index > 0 and first_filled(bins, 0) == NO_BIN:
            return -1
        nodes += listed
    return nodes
