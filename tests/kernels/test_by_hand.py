"""Cases worked on paper, through the API for using an allocator by hand."""

import pytest

from allocators import AllocatorError, BrokenHeap, Heap
from allocators.core.conformance import random_calls


def holes(heap):
    return [(span.size, span.offset) for span in heap.walk() if not span.used]


def test_buddy_example():
    with Heap("buddy", 1024, header=0) as heap:
        blocks = [heap.alloc(size) for size in (256, 128, 64, 128)]
        assert [block.offset for block in blocks] == [0, 256, 384, 512]
        heap.free(blocks[1])
        heap.free(blocks[2])
        assert holes(heap) == [(256, 256), (128, 640), (256, 768)]
        assert heap.counters()["splits"] == 6
        assert heap.counters()["merges"] == 2


def test_one_slab_holds_262141_objects():
    with Heap("slab", "4MiB", slab_order=10) as heap:
        served = 0
        while heap.alloc(16):
            served += 1
        assert served == 262_141


def test_power_of_two_never_merges():
    with Heap("power_of_two", 1024) as heap:
        heap.free(heap.alloc(100))
        assert holes(heap) == [(128, 0), (128, 128), (256, 256), (512, 512)]
        assert heap.alloc(1024) is None


def test_tlsf_costs_8_bytes_and_rounds_a_search_up():
    with Heap("tlsf", 65536) as heap:
        first, _ = heap.alloc(1032), heap.alloc(24)
        assert heap.walk()[:2] == [(0, 1040, True), (1040, 32, True)]
        heap.free(first)
        # The hole holds 1032, and is in the bin of 1024 to 1055, which is sure to fit 1024 and not 1032.
        assert heap.alloc(1032).offset == 1080
        assert heap.alloc(1024).offset == 8


def test_half_fit_rounds_to_a_power_of_two_and_merges_any_neighbours():
    with Heap("half_fit", 1024) as heap:
        blocks = [heap.alloc(size) for size in (17, 112, 113, 1)]
        assert [span.size for span in heap.walk()] == [64, 128, 256, 32, 544]
        heap.free(blocks[1])
        heap.free(blocks[2])
        assert holes(heap) == [(384, 64), (544, 480)]


def test_mckusick_karels_gives_an_emptied_page_back():
    with Heap("mckusick_karels", 3 * 4096) as heap:
        small, run = heap.alloc(17), heap.alloc(4097)
        assert (small.offset, heap.alloc(32).offset, run.offset) == (0, 32, 4096)
        assert heap.alloc(33) is None
        heap.free(run)
        lone = heap.alloc(33)
        heap.free(lone)
        assert heap.alloc(8192).offset == 4096


def test_page_scan_walks_full_pages():
    def steps_of_last_alloc(search):
        with Heap("mckusick_karels", 2**20, page_search=search) as heap:
            for _ in range(101):
                heap.alloc(2048)
            before = heap.counters()["steps"]
            heap.alloc(2048)
            return heap.counters()["steps"] - before

    assert (steps_of_last_alloc("partial"), steps_of_last_alloc("scan")) == (1, 51)


def test_slab_releases_spare_slabs_when_pages_run_out():
    with Heap("slab", 16384, slab_order=2) as heap:
        heap.free(heap.alloc(16))
        assert heap.counters()["slabs_released"] == 0
        assert heap.alloc(16384).offset == 0


def test_fixed_partition_takes_the_smallest_that_fits():
    with Heap("fixed_partition", 1100, sizes=[256, 64, 128]) as heap:
        # Twice the pattern is 896 bytes; another 256 would not fit.
        assert [heap.alloc(60).offset for _ in range(6)] == [256, 704, 320, 768, 0, 448]
        assert heap.alloc(1) is None


def test_segregated_storage_prefers_the_list_of_the_request():
    with Heap("segregated_storage", 4096, smallest_request=0, largest_request=900) as heap:
        large, _, small, _ = (heap.alloc(size) for size in (784, 16, 112, 16))
        place = small.offset
        heap.free(large)
        heap.free(small)
        assert heap.alloc(100).offset == place


def test_guard_refuses_in_one_step_and_accepts_an_exact_fit():
    with Heap("max_guard_fit", 64 * 64) as heap:
        blocks = [heap.alloc(48) for _ in range(64)]
        for block in blocks[::2]:
            heap.free(block)
        before = heap.counters()["steps"]
        assert heap.alloc(49) is None
        assert heap.counters()["steps"] - before == 1
        assert heap.alloc(48).offset == 16


def test_deferred_merging_waits_for_its_count_or_a_failure():
    with Heap("first_fit", 256, coalesce="deferred", coalesce_every=3) as heap:
        blocks = [heap.alloc(48) for _ in range(4)]
        heap.free(blocks[0])
        heap.free(blocks[1])
        assert holes(heap) == [(64, 0), (64, 64)]
        assert heap.alloc(100).offset == 16
    with Heap("first_fit", 256, coalesce="deferred", coalesce_every=3) as heap:
        for block in [heap.alloc(48) for _ in range(4)][:3]:
            heap.free(block)
        assert holes(heap) == [(192, 0)]


@pytest.mark.parametrize("name", ["first_fit", "best_fit_tree", "tlsf", "half_fit", "buddy", "mckusick_karels", "slab"])
def test_realloc_grows_and_shrinks_in_place(name):
    with Heap(name, 2**20) as heap:
        block = heap.alloc(5000)
        place = block.offset
        assert [heap.realloc(block, size).offset for size in (60_000, 9000)] == [place, place]
        assert sum(span.size for span in heap.walk() if span.used) <= 16384


@pytest.mark.parametrize(
    ("name", "moved", "offsets"),
    [("compacting_first_fit", 192, [16, 80, 144]), ("partial_compacting_fit", 64, [16, 208, 336])],
)
def test_compaction_moves_bytes_and_handles(name, moved, offsets):
    with Heap(name, 6 * 64) as heap:
        blocks = [heap.alloc(48) for _ in range(6)]
        for index, block in enumerate(blocks):
            block.data[:] = bytes([index]) * 48
        for block in blocks[::2]:
            heap.free(block)
        assert heap.alloc(100)
        assert [block.offset for block in blocks[1::2]] == offsets
        assert [bytes(block.data) for block in blocks[1::2]] == [bytes([index]) * 48 for index in (1, 3, 5)]
        assert heap.counters()["bytes_moved"] == moved


@pytest.mark.parametrize("name", ["compacting_first_fit", "compacting_best_fit", "partial_compacting_fit"])
@pytest.mark.parametrize("settings", [{}, {"order": "lifo", "coalesce": "deferred", "coalesce_every": 9}], ids=str)
def test_compactors_fail_only_when_free_space_does_not_suffice(name, settings):
    refused = 0
    with Heap(name, 20_000, **settings) as heap:
        live = {}
        for call in random_calls(3, 4000, 1500, aligned=0):
            if call.op == "free":
                if call.name in live:
                    heap.free(live.pop(call.name))
                continue
            own = live[call.name].offset - 16 if call.name in live else None
            room = sum(span.size for span in heap.walk() if not span.used or span.offset == own)
            block = heap.alloc(call.size) if own is None else heap.realloc(live[call.name], call.size)
            assert (block is not None) == (max(-(-(call.size + 16) // 16) * 16, 32) <= room)
            refused += block is None
            live |= {call.name: block} if block else {}
    assert refused > 100


def test_check_finds_a_damaged_header():
    with Heap("tlsf", 4096) as heap:
        block = heap.alloc(24)
        heap.instance.arena.view(block.offset + 24, 8)[:] = bytes(8)
        with pytest.raises(BrokenHeap, match="impossible size"):
            heap.check()


def test_misuse_is_refused_before_it_reaches_the_kernel():
    heap = Heap("tlsf", 4096)
    block = heap.alloc(8)
    heap.free(block)
    for misuse in (lambda: heap.free(block), lambda: block.offset, lambda: heap.alloc(-1), lambda: heap.alloc(8, 3)):
        with pytest.raises(ValueError):
            misuse()
    assert heap.alloc(2**47) is None
    heap.close()
    with pytest.raises(ValueError, match="closed"):
        heap.alloc(8)


@pytest.mark.parametrize(
    ("name", "size", "settings", "message"),
    [
        ("tslf", 4096, {}, "did you mean 'tlsf'"),
        ("tlsf", 4096, {"sl_bit": 3}, "did you mean 'sl_bits'"),
        ("first_fit", 4096, {"order": "adress"}, "did you mean 'address'"),
        ("first_fit", 4096, {"align": 24}, "24 is not a power of two"),
        ("first_fit", 2**46, {}, "can back only"),
        ("first_fit_tree", 2**36, {}, "at most"),
    ],
)
def test_bad_settings_are_named(name, size, settings, message):
    with pytest.raises(AllocatorError, match=message):
        Heap(name, size, **settings)
