"""Numbered stacks under a bitmap, so that the first one with a node in it is found in O(1).

Layout: `bitmap_words` words with a bit per bin, a summary with a bit per word if there are several, then the heads.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    WORD_BITS,
    WORD_SHIFT,
    by_word,
    floor_log2,
    inline,
    load,
    lowest_bit,
    rarely,
    routine,
    setting,
    store,
)
from allocators.mechanisms.lists import AVOIDS_BRANCHES, BROKEN, NEXT, PREVIOUS, length, push

bitmap_words = setting("bitmap_words")  # with a bit for each bin
sl_bits = setting("sl_bits")  # each power of two is cut into 2^sl_bits bins
first_bin = setting("first_bin", 0)  # the bins below it are never used, so they have no heads

NO_BIN = -1  # what a search gives if every bin is empty
BIT_SHIFT = WORD_SHIFT + 3  # from the number of a bit to that of its word
# With 8-byte words, a summary bit is cleared only when a search finds its word empty: that is faster on average.
# On a small processor the longest call matters more.
LAZY_SUMMARY = by_word(1, 0)


def two_level_constants(sub_bits: int, largest_log2: int) -> dict[str, int]:
    """For bins numbered by `two_level_bin`, of values up to 2**largest_log2."""
    return {"sl_bits": sub_bits, "bitmap_words": ((largest_log2 - sub_bits + 1) << sub_bits) // WORD_BITS + 1}


@inline
def two_level_bin(value: int) -> int:
    """Each power of two is cut into 2^sl_bits equal bins; small values have a bin each."""
    if not AVOIDS_BRANCHES and value < 2 << sl_bits():
        return value
    shift = floor_log2(value | 1 << sl_bits() if AVOIDS_BRANCHES else value) - sl_bits()
    return (shift << sl_bits()) + (value >> shift)


@inline
def two_level_bin_above(value: int) -> int:
    """The first bin whose every value is at least `value`."""
    if value < 2 << sl_bits():
        return value
    shift = floor_log2(value) - sl_bits()
    return (shift << sl_bits()) + ((value - 1) >> shift) + 1


@inline
def has_summary() -> bool:
    """One word needs no summary, and one summary word cannot cover more words than it has bits."""
    return 1 < bitmap_words() <= WORD_BITS


@inline
def summary_of(bins: int) -> int:
    """The address of the word that has a bit for each word of the bitmap."""
    return bins + bitmap_words() * WORD


@inline
def head_of(bins: int, index: int) -> int:
    """The address of the word that points at a bin's first node."""
    return bins + (bitmap_words() + has_summary() + index - first_bin()) * WORD


@inline
def bins_bytes(count: int) -> int:
    """The size of the bitmap and of the heads of the bins below `count`."""
    return head_of(0, count)


@inline
def word_of(bins: int, index: int) -> int:
    """The address of the bitmap word that holds a bin's bit."""
    return bins + (index >> BIT_SHIFT) * WORD if bitmap_words() > 1 else bins


@inline
def bit_of(index: int) -> int:
    """The place of a bin's bit in its word."""
    return index & (WORD_BITS - 1) if bitmap_words() > 1 else index


@inline
def add_to_bin(bins: int, index: int, node: int) -> None:
    """Put a node first in its bin."""
    push(head_of(bins, index), node)
    word = word_of(bins, index)
    store(word, load(word) | 1 << bit_of(index))
    if has_summary():
        store(summary_of(bins), load(summary_of(bins)) | 1 << (index >> BIT_SHIFT))


@inline
def clear_bit(bins: int, index: int, is_empty: int) -> None:
    """Clear the bit of a bin that had a node, if `is_empty` is 1."""
    word = word_of(bins, index)
    bits = load(word) ^ is_empty << bit_of(index)
    store(word, bits)
    if has_summary() and not LAZY_SUMMARY and bits == 0:
        store(summary_of(bins), load(summary_of(bins)) ^ 1 << (index >> BIT_SHIFT))


@inline
def take_from_bin(bins: int, index: int, node: int) -> None:
    """Take any node out of its bin. Only the last can empty it."""
    after, before = load(node + NEXT), load(node + PREVIOUS)
    store(before + NEXT, after)
    if AVOIDS_BRANCHES:
        store((after if after != NULL else node) + PREVIOUS, before)
        clear_bit(bins, index, after | (before ^ head_of(bins, index)) == 0)
    elif after != NULL:
        store(after + PREVIOUS, before)
    elif before == head_of(bins, index):
        clear_bit(bins, index, 1)


@inline
def take_first(bins: int, index: int) -> int:
    """Take the first node out of a bin that has one."""
    head = head_of(bins, index)
    node = load(head)
    after = load(node + NEXT)
    store(head, after)
    if AVOIDS_BRANCHES:
        store((after if after != NULL else node) + PREVIOUS, head)
        clear_bit(bins, index, after == NULL)
    elif after != NULL:
        store(after + PREVIOUS, head)
    else:
        clear_bit(bins, index, 1)
    return node


@inline
def first_filled(bins: int, index: int) -> int:
    """The first bin from `index` on that holds a node, or NO_BIN. The bitmap must have a bit for `index`."""
    bits = load(word_of(bins, index)) >> bit_of(index)
    if bits != 0:
        return index + lowest_bit(bits)
    if has_summary():
        words = load(summary_of(bins)) & (~1 << (index >> BIT_SHIFT))
        while not rarely(words == 0):
            word = lowest_bit(words)
            bits = load(bins + word * WORD)
            if not (LAZY_SUMMARY and rarely(bits == 0)):
                return (word << BIT_SHIFT) + lowest_bit(bits)
            store(summary_of(bins), load(summary_of(bins)) ^ 1 << word)
            words &= words - 1
    elif bitmap_words() > 1:
        for word in range((index >> BIT_SHIFT) + 1, bitmap_words()):
            bits = load(bins + word * WORD)
            if bits != 0:
                return (word << BIT_SHIFT) + lowest_bit(bits)
    return NO_BIN


@routine
def count_binned(bins: int, count: int) -> int:
    """The nodes in all bins; BROKEN if the links or the bitmap are wrong."""
    nodes = 0
    for index in range(first_bin(), count):
        listed = length(head_of(bins, index))
        if listed == BROKEN or (listed != 0) != (first_filled(bins, index) == index):
            return BROKEN
        if listed != 0 and first_filled(bins, 0) == NO_BIN:
            return BROKEN
        nodes += listed
    return nodes
