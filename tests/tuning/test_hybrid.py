"""The hybrid kernel: by hand, and in the conformance suite with settings that tuning gives."""

import pytest

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.conformance import Trial, random_calls, run_trial
from allocators.core.kernel import Requests
from allocators.core.target import parse_target

WIDE, NARROW = "word=8,align=8", "word=4,align=4"
SMALL_PAGES = {"page_size": 64, "classes": [4, 12, 20, 40, 100], "fill_holes": True, "keep_page": True, "sl_bits": 0}
LARGE_PAGES = {"page_size": 4096, "classes": [16, 48, 208], "pages_high": False, "high_from": 256, "looks": 8}


def test_placements_by_hand():
    with Heap("hybrid", 4096, target=WIDE, page_size=256, classes=[16, 48], high_from=1000) as heap:
        # The last word is an end tag. A page is a header, 32 bytes of descriptor and 16 objects, at the high end.
        tiny = [heap.alloc(16), heap.alloc(9)]
        assert [block.offset for block in tiny] == [4088 - 256, 4088 - 240]
        assert heap.alloc(100).offset == 8
        assert heap.alloc(24).offset == 8 + 112  # 48 bytes would be over an eighth more than a block of 32
        assert heap.alloc(40).offset == 4088 - 296 - 6 * 48
        assert heap.alloc(1000).offset == 4088 - 296 - 328 - 1000
        for block in tiny:
            heap.free(block)
        assert heap.alloc(288).offset == 4088 - 288  # the empty page became a hole


def test_a_small_request_takes_a_hole_only_if_holes_are_filled_or_no_page_fits():
    def offset(arena, **settings):
        with Heap("hybrid", arena, target=WIDE, page_size=256, classes=[16], **settings) as heap:
            first, _ = heap.alloc(100), heap.alloc(100)
            heap.free(first)
            return heap.alloc(16).offset

    assert (offset(4096), offset(4096, fill_holes=True), offset(400)) == (4088 - 256, 8, 8)


def test_a_kept_page_is_given_up_before_a_request_fails():
    with Heap("hybrid", 4096, target=WIDE, page_size=256, classes=[16], keep_page=True) as heap:
        for _ in range(5):
            heap.free(heap.alloc(16))
        assert heap.counters()["pages_cut"] == 1
        assert heap.alloc(4080).offset == 8


@pytest.mark.parametrize(
    ("target", "settings"), [(NARROW, SMALL_PAGES), (WIDE, LARGE_PAGES), ("rv32", {"classes": []})]
)
def test_it_conforms(target, settings):
    hybrid = find("hybrid")
    build = hybrid.build(hybrid.validate(settings), Requests(), False, parse_target(target))
    for seed, (arena, largest) in enumerate([(3004, 60), (30_000, 300), (70_001, 3000)]):
        assert run_trial(build, Trial(arena, random_calls(seed, 500, largest)))


@pytest.mark.parametrize(
    ("settings", "calls", "grain", "small", "large"),
    [
        ({"target": NARROW, **SMALL_PAGES}, 2000, 1, 2**17, 1_000_004),
        ({"target": WIDE, "page_size": 512, "cache": 8, "expected_peak": 20_000}, 4000, 256, 2**18, 1_000_008),
    ],
)
def test_placements_do_not_depend_on_the_arena_while_it_has_room(settings, calls, grain, small, large):
    def offsets(arena):
        blocks, seen = {}, []
        with Heap("hybrid", arena, **settings) as heap:
            for call in random_calls(1, calls, 200, aligned=0):
                if call.op == "free":
                    heap.free(blocks.pop(call.name))
                else:
                    block = heap.alloc(call.size) if call.op == "alloc" else heap.realloc(blocks[call.name], call.size)
                    blocks[call.name] = block
                    seen.append(block.offset if block.offset < arena // 2 else block.offset - arena // grain * grain)
        return seen

    assert offsets(small) == offsets(large)


def test_steps_are_bounded_however_many_holes_there_are():
    with Heap("hybrid", 2**20, target=WIDE, **LARGE_PAGES) as heap:
        for block in [heap.alloc(290) for _ in range(2000)][::2]:
            heap.free(block)
        before = heap.counters()["steps"]
        heap.alloc(300)  # every hole is in its bin, and too small
        assert heap.counters()["steps"] - before == 3 + LARGE_PAGES["looks"]
