"""Targets: how they are written, the layouts that they give, and the limits of 4-byte words."""

import ctypes
import doctest
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from allocators import AllocatorError, Heap
from allocators.core.arena import Region
from allocators.core.catalogue import find
from allocators.core.conformance import random_calls
from allocators.core.instance import Instance
from allocators.core.kernel import Requests
from allocators.core.names import KERNELS
from allocators.core.native import call
from allocators.core.target import HOST, Target, parse_target
from allocators.core.words import WORD, at, by_word, offsets
from kernels.building import build_for
from support import ROOT

NARROW = "word=4,align=4"


@pytest.mark.parametrize(
    ("written", "target", "label"),
    [
        ("host", Target("host", 8, 16), "host"),
        ("cortex-m0", Target("cortex-m0", 4, 8), "cortex-m0"),
        ("rv32", Target("rv32", 4, 16), "rv32"),
        ("cortex-m4, align=4", Target("cortex-m4", 4, 4), "cortex-m4,align=4"),
        ({"name": "rv32", "align": 8}, Target("rv32", 4, 8), "rv32,align=8"),
        ({"word": 4, "align": 4}, Target(None, 4, 4), NARROW),
        ("word=4", Target(None, 4, 8), "word=4,align=8"),
    ],
)
def test_a_target_is_read_and_written_back(written, target, label):
    assert (parse_target(written), target.label, parse_target(label)) == (target, label, target)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("cortex-m44", "did you mean 'cortex-m4'"),
        ("wrod=4", "did you mean 'word'"),
        ("word=2", "4 or 8 bytes, not 2"),
        ("word=8,align=4", "from its word, 8"),
        ("word=4,align=12", "power of two"),
        ("word=four", "whole number"),
        ({"word": True}, "whole number"),
        ("align=8", "needs a name or a word"),
        ("host,word=4", "only its align"),
        ("word=4,word=8", "twice"),
        ("", "not a target"),
        (4, "not a target"),
    ],
)
def test_a_bad_target_is_named(written, message):
    with pytest.raises(ValueError, match=message):
        parse_target(written)


def test_the_example_in_the_docs():
    outcome = doctest.testfile(str(ROOT / "docs" / "targets.md"), module_relative=False)
    assert (outcome.failed, outcome.attempted) == (0, 4)


def test_arithmetic_on_a_word_keeps_both_values():
    _, _, end = offsets(3, 2 * WORD)
    values = [end, -WORD, 100 - WORD, 1 << WORD, 64 // WORD, by_word(5, 5) + 1]
    assert [[at(value, word) for value in values] for word in (8, 4)] == [
        [32, -8, 92, 256, 8, 6],
        [16, -4, 96, 16, 16, 6],
    ]


# The bytes that requests of 1 and of 40 take, worked from each layout.
@pytest.mark.parametrize(
    ("name", "narrow", "cortex", "host"),
    [
        ("first_fit", (16, 44), (16, 48), (32, 48)),
        ("first_fit_tree", (16, 44), (16, 48), (32, 48)),
        ("tlsf", (16, 44), (16, 48), (32, 48)),
        ("compacting_first_fit", (16, 48), (16, 48), (32, 64)),
        ("freertos_heap4", (12, 48), (16, 48), (32, 64)),
        ("half_fit", (16, 64), (16, 64), (32, 64)),
        ("buddy", (8, 64), (8, 64), (16, 64)),
        ("fibonacci_buddy", (12, 60), (16, 48), (32, 64)),
        ("mckusick_karels", (4, 64), (8, 64), (16, 64)),
        ("slab", (4, 40), (8, 40), (16, 48)),
    ],
)
def test_blocks_are_as_small_as_the_target_allows(name, narrow, cortex, host):
    for target, expected in ((NARROW, narrow), ("cortex-m4", cortex), ("host", host)):
        with Heap(name, 2**16, target=target) as heap:
            blocks, spans = [heap.alloc(1), heap.alloc(40)], heap.walk()
            taken = [
                next(span.size for span in spans if 0 <= block.offset - span.offset < span.size) for block in blocks
            ]
            assert tuple(taken) == expected


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("target", [NARROW, "cortex-m0", "rv32", "host", "word=8,align=8", "word=4,align=256"])
def test_every_kernel_gives_the_alignment_and_needs_no_padding(name, target):
    algorithm, target = find(name), parse_target(target)
    constants = algorithm.constants(algorithm.validate({}), Requests(peak_bytes=2000), target)
    assert (constants["word"], constants["align"], constants["arena_align"]) == (target.word, *[target.align] * 2)
    assert constants["extra_bytes"] <= target.word


def test_an_explicit_setting_wins():
    with Heap("first_fit", 4096, target="cortex-m4", header=16) as heap:
        assert [heap.alloc(9).offset for _ in range(2)] == [16, 48]
    assert build_for("tlsf", "host", align=8).align == 8
    slab = find("slab")
    assert slab.settings(slab.validate({"slab_order": 1}), Requests(peak_bytes=900), HOST)["page_size"] == 4096
    half_fit = find("half_fit")
    assert half_fit.settings(half_fit.validate({"align": 32}), Requests(), parse_target("rv32"))["header"] == 32


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("first_fit", {"header": 4}, "first_fit: header: should be a multiple of the word, 8 bytes"),
        ("tlsf", {"align": 4}, "tlsf: align: should be a multiple of the word"),
        ("compacting_best_fit", {"header": 8}, "at least two words"),
        ("weighted_buddy", {"min_block": 16}, "at least three words"),
        ("mckusick_karels", {"page_header": 16}, "at least four words"),
    ],
)
def test_a_setting_too_small_for_the_word_is_refused(name, settings, message):
    with pytest.raises(AllocatorError, match=message):
        build_for(name, "host", **settings)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("target", [None, "cortex-m4"])
def test_settings_rebuild_the_layout_without_the_trace(name, target):
    algorithm, target = find(name), target and parse_target(target)
    requests = Requests(12, 700, peak_bytes=9000, peak_blocks=120, max_align=64, common_sizes=((24, 90), (700, 3)))
    settings = algorithm.settings(algorithm.validate({}), requests, target)
    assert settings.keys() == algorithm.params.model_fields.keys()
    again = algorithm.constants(algorithm.validate(settings), Requests(), target)
    assert again == algorithm.constants(algorithm.validate({}), requests, target)


def test_an_over_aligned_request_is_charged_its_padding():
    plain, aligned = (Instance(build_for("tlsf", "cortex-m4", Requests(max_align=most)), 8192) for most in (8, 256))
    assert aligned.control_bytes - plain.control_bytes == 256 - 8


def drive(instance, arena, size):
    """Offsets of some calls on an arena that starts at any address, and is dirty."""
    instance.start()
    instance.arena.view(0, instance.arena_bytes)[:] = b"\xff" * instance.arena_bytes
    ctypes.memset(instance.heap, 0, call(instance.functions["control_bytes"], instance.arena_bytes))
    call(instance.functions["create"], instance.heap, arena, size)
    live, found = {}, []
    for step in random_calls(2, 400, 600, aligned=0):
        if step.op == "alloc":
            live[step.name] = call(instance.functions["alloc"], instance.heap, step.size + 1)
            found.append(live[step.name] and live[step.name] - arena)
        elif step.op == "free" and live[step.name]:
            call(instance.functions["free"], instance.heap, live[step.name])
    assert instance.broken_invariant() is None
    return found


@pytest.mark.parametrize("name", [name for name in KERNELS if "compacting" not in name])
def test_placement_needs_no_more_alignment_than_is_charged(name):
    instance = Instance(build_for(name, NARROW), 2**17)
    assert instance.arena.address > 2**31
    aligned, shifted = (drive(instance, instance.arena.address + shift, 100_000) for shift in (0, 1236))
    assert aligned == shifted and any(aligned)


@pytest.mark.parametrize("name", KERNELS)
def test_sizes_near_the_limit_of_a_word_are_refused(name):
    with Heap(name, 2**16, target=NARROW) as heap:
        block = heap.alloc(8)
        for size in (2**30 - 1, 2**30, 2**31 - 1, 2**31, 2**32 - 9, 2**32 - 1, 2**32 + 8, 2**47):
            assert [heap.alloc(size), heap.alloc(size, 2**30), heap.realloc(block, size)] == [None] * 3
        heap.check()


def test_threads_find_room_below_4_gib():
    with ThreadPoolExecutor(8) as pool:
        regions = list(pool.map(lambda _: Region(2**20, 4, 8), range(64)))
    assert len({region.address for region in regions}) == 64 and max(region.address for region in regions) < 2**32


def test_the_largest_arena_of_a_4_byte_word():
    with Heap("tlsf", 2**31, target=NARROW) as heap:
        assert [heap.alloc(size).offset for size in (2**30, 2**29, 8)] == [4, 2**30 + 8, 2**30 + 2**29 + 12]
        heap.check()
    with pytest.raises(AllocatorError, match="2,147,483,648 bytes at most"):
        Heap("tlsf", 2**31 + 8, target=NARROW)


@pytest.mark.parametrize("name", KERNELS)
def test_control_data_suits_a_small_heap(name):
    built = build_for(name, "cortex-m4", Requests(8, 256, peak_bytes=12_000))
    instance, control = Instance(built, 2**16), []
    for arena in range(0, 2**16, 256):
        instance.reset(arena)
        control.append(instance.control_bytes)
    assert control == sorted(control) and control[16384 // 256] < 1400


@pytest.mark.parametrize("name", ["slab", "mckusick_karels"])
def test_pages_shrink_with_the_peak(name):
    sizes = [8, 20, 50, 100, 200] * 4
    with Heap(build_for(name, "cortex-m4", Requests(peak_bytes=sum(sizes))), 4096) as heap:
        assert all(heap.alloc(size) for size in sizes)


@pytest.mark.parametrize("example", ["pool.py", "highest_fit.py"])
def test_a_kernel_of_the_user_follows_the_target(example):
    with Heap(ROOT / "docs" / "examples" / example, 4096, target=NARROW) as heap:
        first, second = heap.alloc(8), heap.alloc(8)
        assert second.offset - first.offset == (256 if example == "pool.py" else 16)
        heap.free(first)
        heap.check()


def test_a_cached_kernel_runs_without_numba():
    script = "import sys, allocators; allocators.Heap('tlsf', 4096).alloc(8); sys.exit('numba' in sys.modules)"
    Heap("tlsf", 4096)
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
