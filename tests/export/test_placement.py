"""The exported C of every built-in kernel places as the kernel does, under each compiler and sanitizer."""

import pytest

from allocators.core.conformance import Call, random_calls
from allocators.core.kernel import Requests
from allocators.core.names import KERNELS
from exporting import SANITIZED, STRICT, Exported, for_c, placements, run
from support import ROOT

# Arena and largest request. The odd arena has a tail to waste.
TRIALS = ((70_001, 1500), (20_480, 300), (2**18, 20_000))


def assert_places_as_the_kernel(exported, *programs):
    least_aligned, largest_size = exported.facts["memory_align"], 2 ** (8 * exported.word) - 1
    too_large = [
        Call("alloc", 9999, largest_size - less, align) for less in (0, 7, 64, largest_size // 2) for align in (1, 64)
    ]
    failures = 0
    for seed, (arena_bytes, largest) in enumerate(TRIALS):
        # In memory that is aligned only as the target says, larger alignments must have been allowed for.
        skew = least_aligned * (seed == 1)
        aligned = 0.1 if not skew or exported.requests.max_align >= 4096 else 0
        calls = for_c(random_calls(seed, 900, largest, aligned))
        with exported.kernel(arena_bytes) as heap:
            heap_bytes, expected = arena_bytes + heap.instance.control_bytes, placements(heap, calls)
        failures += expected.count(None)
        assert any(expected)
        for program in programs:
            found = exported.replay(program, heap_bytes, too_large + calls, skew, place=seed == 1)
            assert found == [None] * len(too_large) + expected
    assert failures > 0


@pytest.mark.parametrize("target", [None, "word=4,align=4"])
@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel(tmp_path, name, target):
    exported = Exported(tmp_path, name, target)
    optimised = exported.replayer("gcc", "-O2", "-fstrict-aliasing")
    sanitized = exported.replayer("gcc", *SANITIZED, "-DALLOCATOR_PORTABLE_BIT_SCANS")
    assert_places_as_the_kernel(exported, optimised, sanitized)
    run("clang", *STRICT, f"-m{8 * exported.word}", "-fsyntax-only", exported.source)
    assert "int64_t" not in exported.source.read_text(), "a built-in kernel should need nothing wider than a word"


@pytest.mark.parametrize(
    ("name", "target", "settings"),
    [
        ("tlsf", "cortex-m4", {"sl_bits": 2}),
        ("tlsf", "host", {"align": 64}),
        ("first_fit", "rv32", {"order": "fifo", "coalesce": "deferred", "coalesce_every": 7}),
        ("best_fit", "cortex-m0", {"coalesce": "deferred", "coalesce_every": 2**40}),
        ("compacting_best_fit", "cortex-m4", {"order": "lifo"}),
        ("freertos_heap4", "cortex-m4", {}),
        ("buddy", "cortex-m4", {}),
        ("buddy", "host", {"header": 16}),
        ("mckusick_karels", "host", {"page_size": 1024, "page_header": 32, "page_search": "scan"}),
        ("slab", "cortex-m4", {"sizes": [24, 100, 700]}),
        ("hybrid", "host", {"cache": 512, "expected_peak": 2**17}),
        ("hybrid", "word=4,align=4", {"cache": 3, "expected_peak": 9000, "page_size": 512, "fill_holes": True}),
        ("fixed_partition", "cortex-m4", {"sizes": [64, 64, 512, 5000]}),
        (ROOT / "docs/examples/pool.py", "host", {}),
        (ROOT / "docs/examples/pool.py", "cortex-m4", {"block_size": 1024}),
        (ROOT / "docs/examples/highest_fit.py", None, {}),
        (ROOT / "docs/examples/highest_fit.py", "cortex-m4", {}),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_other_settings_and_the_examples(tmp_path, name, target, settings):
    exported = Exported(tmp_path, name, target, Requests(max_align=4096), **settings)
    assert_places_as_the_kernel(exported, exported.replayer("clang", "-O2", "-fstrict-aliasing"))
