"""Robson's bound, by hand and against an adversary."""

from types import SimpleNamespace

import pytest

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab.replay.bounds import guaranteed_arena, guaranteed_heap

TARGET = "word=4,align=8"


def summary(peak, smallest, largest, reallocs=0, blocks=0, max_align=1):
    sizes = {"min_size": smallest, "max_size": largest, "max_align": max_align}
    return SimpleNamespace(peak_live_bytes=peak, peak_live_blocks=blocks, reallocs=reallocs, **sizes)


def bound(name, facts):
    return guaranteed_heap(find(name), find(name).validate({}), parse_target(TARGET), facts)


def largest_arena_within(name, heap_bytes):
    with Heap(name, heap_bytes, target=TARGET) as heap:
        return heap_bytes - heap.instance.control_bytes


def strand(heap, peak, header, smallest_log2, largest_log2):
    """Robson's adversary: fill up with one size, keep one block in each stretch of twice that size, and double it.

    Gives the highest address used, or None if a request was refused.
    """
    live, highest = [], 0
    for log2 in range(smallest_log2, largest_log2 + 1):
        size = 2**log2 - header
        for _ in range((peak - sum(block.size for block in live)) // size):
            live.append(heap.alloc(size))
            if live[-1] is None:
                return None
            highest = max(highest, live[-1].offset + size)
        kept = {}
        for block in sorted(live, key=lambda block: (block.size, block.offset)):
            if kept.setdefault(block.offset >> log2 + 1, block) is not block:
                heap.free(block)
        live = list(kept.values())
    return highest


def test_bound_by_hand():
    # Blocks of 16, 32 and 64 bytes. 17 bytes take 32, and 33 take 64, so 3,300 bytes can hold 6,400.
    assert guaranteed_arena(0, 16, summary(3300, 16, 64)) == 3 * 6400 + 2 * 64
    # One size: 24 bytes and a header of 8 fill a block exactly.
    assert guaranteed_arena(8, 16, summary(2400, 24, 24)) == 3200 + 2 * 32


@pytest.mark.parametrize(("name", "header"), [("buddy", 0), ("half_fit", 8)])
def test_the_adversary_needs_several_times_the_peak_but_no_more_than_the_bound(name, header):
    peak = 2**15
    guaranteed = bound(name, summary(peak, 64 - header, 4096 - header))
    with Heap(name, largest_arena_within(name, guaranteed), target=TARGET) as heap:
        assert strand(heap, peak, header, 6, 12) is not None
    with Heap(name, guaranteed // 5, target=TARGET) as heap:
        assert heap.size > 2.5 * peak
        assert strand(heap, peak, header, 6, 12) is None


@pytest.mark.parametrize(("name", "header"), [("buddy", 0), ("half_fit", 8)])
def test_shrinking_in_place_beats_robson_but_not_the_bound_with_reallocs(name, header):
    small, large, count = 64 - header, 4096 - header, 200

    def survives(heap_bytes):
        with Heap(name, largest_arena_within(name, heap_bytes), target=TARGET) as heap:
            last = heap.alloc(large)
            for _ in range(count):
                following = heap.alloc(large)
                if following is None or heap.realloc(last, small) is None:
                    return False
                last = following
        return True

    peak = count * small + 2 * large
    assert not survives(bound(name, summary(peak, small, large)))
    assert survives(bound(name, summary(peak, small, large, reallocs=count, blocks=count + 1)))


def test_no_bound_where_theory_gives_none():
    assert bound("tlsf", summary(1000, 8, 100)) is None
    assert bound("buddy", summary(1000, 8, 100, max_align=64)) is None
    assert bound("half_fit", summary(2**30, 1, 2**20)) is None  # more than a 32-bit arena can be
