"""The hybrid with a cache: by hand, against its bounds, and in the conformance suite."""

import random
from itertools import pairwise

import pytest

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.conformance import Trial, random_calls, run_trial
from allocators.core.errors import BrokenHeap
from allocators.core.kernel import Requests
from allocators.core.target import parse_target

WIDE, NARROW = "word=8,align=8", "word=4,align=4"
# Grains of 128 bytes, and classes of up to 64. The smallest page of 16-byte objects is two grains, and holds 15.
BY_HAND = {"target": WIDE, "page_size": 256, "classes": [16], "cache": 2, "expected_peak": 2**16}
USUAL = {"target": WIDE, "expected_peak": 2**20}


def test_placements_by_hand():
    with Heap("hybrid", 4096, **BY_HAND) as heap:
        tiny = [heap.alloc(16) for _ in range(16)]
        # A page's payload starts on a grain, counted from the arena's end, with 8 bytes of descriptor.
        assert [block.offset for block in tiny] == [*range(4096 - 248, 4096 - 8, 16), 4096 - 256 - 384 + 8]
        assert heap.alloc(100).offset == 8
        offsets = [block.offset for block in tiny]
        for index in (3, 9, 5):  # the third finds the cache full, and goes back to its page
            heap.free(tiny[index])
        again = [heap.alloc(10).offset for _ in range(25)]
        assert again[:3] == [offsets[9], offsets[3], offsets[15] + 16]
        assert again[24] == offsets[5]  # after the 22 others of the second page


def test_a_size_gets_a_page_once_it_is_common():
    with Heap("hybrid", 8192, **BY_HAND) as heap:
        offsets = [heap.alloc(40).offset for _ in range(21)]
    assert offsets[:20] == list(range(8, 8 + 20 * 48, 48))  # half as many as it has bytes, each with a header
    assert offsets[20] == 8192 - 256 + 8


def test_cached_objects_are_given_up_before_a_request_fails():
    with Heap("hybrid", 2**20, **USUAL) as heap:
        blocks = [heap.alloc(8 + index % 120) for index in range(9000)]
        random.Random(1).shuffle(blocks)
        for block in blocks:
            heap.free(block)
        assert heap.alloc(2**20 - 16).offset == 8


def test_memory_passes_from_small_objects_to_large_blocks():
    with Heap("hybrid", 2**24, **USUAL) as heap:
        blocks = [heap.alloc(16 + index % 4 * 16) for index in range(25_000)]
        lowest_page = min(block.offset for block in blocks)
        random.Random(2).shuffle(blocks)
        for block in blocks:
            heap.free(block)
        for _ in range(100):
            heap.alloc(10_000)
        # Both ends together would be twice the megabyte that is live.
        in_pages = sum(span.size for span in heap.walk() if span.offset >= lowest_page and span.size <= 64)
        assert in_pages < 2**20 // 20


@pytest.mark.parametrize("live", [10_000, 100_000])
def test_a_call_sweeps_a_bounded_number_however_many_were_freed(live):
    with Heap("hybrid", 2**25, **USUAL) as heap:
        blocks = [heap.alloc(8 + index % 32 * 8) for index in range(live)]
        random.Random(3).shuffle(blocks)
        for block in blocks[: live // 2]:
            heap.free(block)
        counts = [heap.counters()["steps"]]
        for _ in range(200):
            heap.alloc(50_000)
            counts.append(heap.counters()["steps"])
    longest = max(after - before for before, after in pairwise(counts))
    assert 256 < longest <= 2 * 256 + 100  # two sweeps, and what their pages take


@pytest.mark.parametrize(
    ("target", "settings"),
    [
        ("host", {"cache": 512, "expected_peak": 2**17}),
        (NARROW, {"cache": 2, "expected_peak": 3000, "page_size": 64, "classes": [4, 100], "fill_holes": True}),
        (WIDE, {"cache": 9, "expected_peak": 30_000, "page_size": 512, "header": 40, "min_split": 96, "high_from": 99}),
    ],
)
def test_it_conforms(target, settings):
    hybrid = find("hybrid")
    build = hybrid.build(hybrid.validate(settings), Requests(), False, parse_target(target))
    for seed, (arena, largest) in enumerate([(3004, 60), (30_000, 130), (70_001, 3000)]):
        assert run_trial(build, Trial(arena, random_calls(seed, 700, largest)))


def test_the_check_finds_a_cached_object_that_was_written_to():
    with Heap("hybrid", 4096, **BY_HAND) as heap:
        block, _ = heap.alloc(16), heap.alloc(16)
        data = block.data
        heap.free(block)
        data[0] ^= 4
        with pytest.raises(BrokenHeap, match="cache of free objects"):
            heap.check()


@pytest.mark.parametrize(
    ("settings", "peak", "target", "cache"),
    [
        ({}, 2**20, None, 512),
        ({"sl_bits": 2}, 2**20, "host", 512),
        ({}, 2**20, "cortex-m4", 0),
        ({}, 2**14, "host", 0),
        ({}, 0, "host", 0),
        ({"classes": [16], "page_size": 512}, 2**20, "host", 0),  # as tuning has stored them
        ({"keep_page": False}, 2**20, "host", 0),
        ({"cache": 7, "classes": [16]}, 0, "cortex-m4", 7),
    ],
)
def test_who_gets_a_cache_and_that_the_settings_say_all(settings, peak, target, cache):
    hybrid, target = find("hybrid"), target and parse_target(target)
    requests, params = Requests(peak_bytes=peak, common_sizes=((24, 2), (50, 1))), hybrid.validate(settings)
    found = hybrid.settings(params, requests, target)
    assert found["cache"] == cache
    assert hybrid.constants(hybrid.validate(found), Requests(), target) == hybrid.constants(params, requests, target)


def test_a_copy_with_routines_of_its_own_keeps_them(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from dataclasses import replace\n"
        "from allocators import hybrid\n"
        "KERNEL = replace(hybrid.KERNEL, routines=replace(hybrid.KERNEL.routines, realloc=None))\n"
    )
    mine, stock = find(tmp_path / "mine.py"), find("hybrid")
    assert mine.variant({"cache": 512}).kernel.routines.realloc is None
    assert stock.variant({"cache": 512}).kernel.routines != stock.variant({"cache": 0}).kernel.routines
