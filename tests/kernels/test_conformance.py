import pytest

from allocators.core.catalogue import MALLOCS
from allocators.core.conformance import Trial, random_calls, run_trial, trials
from allocators.core.names import BASELINES, KERNELS
from kernels.building import build_for
from support import ROOT, build

OTHER_SETTINGS = [
    ("first_fit", {"header": 8, "align": 64, "min_split": 200, "order": "lifo"}),
    ("best_fit", {"header": 32, "align": 8, "order": "fifo"}),
    ("next_fit", {"order": "lifo"}),
    ("next_fit", {"coalesce": "deferred", "coalesce_every": 7}),
    ("max_guard_fit", {"coalesce": "deferred", "order": "fifo"}),
    ("first_fit_tree", {"coalesce": "deferred", "coalesce_every": 20, "header": 8, "align": 8}),
    ("segregated_storage", {"k": 8, "largest_request": 600, "order": "lifo"}),
    ("segregated_best_fit", {"k": 1, "coalesce": "deferred"}),
    ("compacting_best_fit", {"header": 24, "align": 8, "min_split": 100}),
    ("compacting_first_fit", {"order": "lifo", "coalesce": "deferred", "coalesce_every": 9}),
    ("partial_compacting_fit", {"order": "fifo"}),
    ("freertos_heap4", {"header": 16}),
    ("tlsf", {"sl_bits": 0}),
    ("tlsf", {"sl_bits": 6, "header": 16, "align": 16}),
    ("half_fit", {"header": 32, "align": 32}),
    ("buddy", {"header": 8, "min_block": 64}),
    ("power_of_two", {"header": 16}),
    ("weighted_buddy", {"header": 8, "min_block": 24}),
    ("mckusick_karels", {"page_header": 48, "reserved_pages": 1, "page_search": "scan"}),
    ("mckusick_karels", {"page_size": 256}),
    ("slab", {"slab_order": 0, "keep_empty": 0, "sizes": [24, 100, 3000]}),
    ("slab", {"slab_order": 4, "keep_empty": 5}),
    ("fixed_partition", {"sizes": [64, 1000, 64, 200]}),
]
NARROW = "word=4,align=4"
UNDER_TARGETS = [
    ("first_fit_tree", NARROW, {"coalesce": "deferred", "coalesce_every": 20}),
    ("best_fit_tree", "cortex-m4", {"coalesce": "deferred", "coalesce_every": 20}),
    ("segregated_storage", NARROW, {"k": 8, "largest_request": 2**40, "min_split": 2**40}),
    ("compacting_best_fit", "host", {}),
    ("freertos_heap4", "rv32", {}),
    ("tlsf", NARROW, {"sl_bits": 6}),
    ("tlsf", "host", {}),
    ("half_fit", "rv32", {}),
    ("buddy", "rv32", {"header": 4}),
    ("buddy", "cortex-m4", {"side_table": "bytes"}),
    ("power_of_two", "host", {"side_table": "bits"}),
    ("fibonacci_buddy", "host", {}),
    ("mckusick_karels", NARROW, {"page_size": 64, "arena_align": 64}),
    ("mckusick_karels", "cortex-m4", {"page_size": 256, "page_header": 16, "reserved_pages": 1}),
    ("slab", "cortex-m4", {"page_size": 64}),
    ("fixed_partition", NARROW, {"sizes": [4, 1000, 60, 200]}),
]


def test_every_algorithm_file_is_registered():
    assert len(KERNELS) == 25
    assert all((ROOT / "allocators" / f"{name}.py").exists() for name in KERNELS)
    assert {malloc.name for malloc in MALLOCS} | {"mmap"} == set(BASELINES)


@pytest.mark.parametrize(("name", "settings"), [(name, {}) for name in KERNELS] + OTHER_SETTINGS, ids=str)
def test_kernel_conforms(name, settings):
    built = build(name, **settings)
    assert all(run_trial(built, trial) for trial in trials(calls=400))


@pytest.mark.parametrize(("name", "target", "settings"), [(k, NARROW, {}) for k in KERNELS] + UNDER_TARGETS, ids=str)
def test_kernel_conforms_under_a_target(name, target, settings):
    built = build_for(name, target, **settings)
    assert all(run_trial(built, trial) for trial in trials(seed=1, calls=200))
    assert all(run_trial(built, Trial(size, random_calls(size, 30, 40))) for size in (1, 4, 12, 15, 16, 20, 36, 100))


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_conforms_in_arenas_too_small_to_be_useful(name):
    built = build(name)
    assert all(run_trial(built, Trial(size, random_calls(size, 30, 40))) for size in (1, 8, 15, 31, 32, 33, 48, 100))


@pytest.mark.parametrize("name", ["glibc", "mmap"])
def test_baseline_conforms(name):
    assert run_trial(build(name), Trial(1, random_calls(1, 300, 5000)))
