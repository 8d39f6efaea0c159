"""Kernels place as their plain-Python models do, and as each other where they should."""

import pytest

from allocators import Heap
from allocators.core.conformance import random_calls
from kernels import models

ARENAS = [(3000, 300), (40_004, 1200), (2**20, 900)]  # and the largest request; the first two run out
NARROW = "word=4,align=4"


class Kernel:
    """A Heap with a model's interface."""

    def __init__(self, name, arena, aligns=None, **settings):
        self.heap, self.blocks, self.aligns = Heap(name, arena, **settings), {}, aligns

    def placed(self, block):
        if block is not None:
            self.blocks[block.offset] = block
            return block.offset

    def alloc(self, size):
        return self.placed(self.heap.alloc(size, 64 if self.aligns and size % 9 == 0 else 1))

    def aligned_alloc(self, size, align):
        return self.placed(self.heap.alloc(size, align))

    def realloc(self, offset, size):
        return self.placed(self.heap.realloc(self.blocks[offset], size))

    def free(self, offset):
        self.heap.free(self.blocks.pop(offset))


def assert_same_placements(make_one, make_other, ops=("alloc", "free", "realloc"), aligned=0):
    failures = 0
    for seed, (arena, largest) in enumerate(ARENAS):
        calls = [call for call in random_calls(seed, 2500, largest, aligned) if call.op in ops]
        calls = [call._replace(align=1) if call.align == 8 else call for call in calls]
        expected = models.placements(make_other(arena), calls)
        assert models.placements(make_one(arena), calls) == expected
        failures += expected.count(None)
    assert failures > 100


@pytest.mark.parametrize("policy", ["first_fit", "next_fit", "best_fit", "worst_fit"])
@pytest.mark.parametrize("settings", [{}, {"header": 32, "align": 8}, {"header": 8, "min_split": 128}], ids=str)
def test_fit_matches_model(policy, settings):
    assert_same_placements(
        lambda arena: Kernel(policy, arena, **settings), lambda arena: models.Fit(policy, arena, **settings)
    )


@pytest.mark.parametrize("policy", ["first_fit", "next_fit", "best_fit", "worst_fit"])
def test_fit_matches_model_with_4_byte_words(policy):
    assert_same_placements(
        lambda arena: Kernel(policy, arena, target=NARROW), lambda arena: models.Fit(policy, arena, 4, 4, word=4)
    )


@pytest.mark.parametrize("word", [4, 8])
def test_tlsf_matches_model(word):
    assert_same_placements(
        lambda arena: Kernel("tlsf", arena, target={"word": word, "align": word}),
        lambda arena: models.Tlsf(arena, word),
        aligned=0.2,
    )


@pytest.mark.parametrize(("target", "align", "word"), [(None, 16, 8), ("cortex-m4", 8, 4)])
def test_half_fit_matches_model(target, align, word):
    assert_same_placements(
        lambda arena: Kernel("half_fit", arena, target=target), lambda arena: models.HalfFit(arena, align, align, word)
    )


@pytest.mark.parametrize("policy", ["first_fit", "best_fit", "worst_fit"])
@pytest.mark.parametrize("order", ["lifo", "fifo"])
def test_list_order_matches_model(policy, order):
    assert_same_placements(
        lambda arena: Kernel(policy, arena, order=order), lambda arena: models.Fit(policy, arena, order=order)
    )


@pytest.mark.parametrize("k0", [0.25, 1])
def test_lazy_split_matches_model(k0):
    name = "lazy_split_fit"
    assert_same_placements(lambda arena: Kernel(name, arena, k0=k0), lambda arena: models.Fit(name, arena, k0=k0))


def test_lazy_split_matches_model_with_4_byte_words():
    assert_same_placements(
        lambda arena: Kernel("lazy_split_fit", arena, target=NARROW, k0=0.375),
        lambda arena: models.Fit("lazy_split_fit", arena, 4, 4, k0=0.375, word=4),
    )


def test_heap4_matches_model_with_4_byte_words():
    assert_same_placements(
        lambda arena: Kernel("freertos_heap4", arena, target=NARROW), lambda arena: models.Heap4(arena, 8, 4)
    )


@pytest.mark.parametrize("header", [8, 16])
def test_heap4_matches_model(header):
    assert_same_placements(
        lambda arena: Kernel("freertos_heap4", arena, header=header), lambda arena: models.Heap4(arena, header)
    )


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("buddy", models.binary_buddy),
        ("weighted_buddy", models.weighted_buddy),
        ("fibonacci_buddy", models.fibonacci_buddy),
    ],
)
@pytest.mark.parametrize("target", [None, NARROW])
def test_buddy_matches_model(name, model, target):
    header, unit = (16, 32) if target is None else (4, 16 if name == "buddy" else 12)
    assert_same_placements(
        lambda arena: Kernel(name, arena, target=target, header=header),
        lambda arena: model(arena, header, unit),
        ops=("alloc", "free"),
    )


@pytest.mark.parametrize("name", ["buddy", "power_of_two"])
def test_both_side_tables_place_alike(name):
    assert_same_placements(
        lambda arena: Kernel(name, arena, target=NARROW, side_table="bits"),
        lambda arena: Kernel(name, arena, target=NARROW, side_table="bytes"),
    )


@pytest.mark.parametrize(
    ("name", "settings", "twin"),
    [
        ("first_fit_tree", {}, "first_fit"),
        ("max_guard_fit", {}, "first_fit"),
        ("adaptive_guard_fit", {}, "first_fit"),
        ("adaptive_guard_fit", {"k3": 0.3}, "first_fit"),
        ("segregated_storage", {"k": 1}, "first_fit"),
        ("best_fit_tree", {}, "best_fit"),
        ("segregated_best_fit", {}, "best_fit"),
        ("segregated_best_fit", {"largest_request": 400}, "best_fit"),
    ],
    ids=str,
)
@pytest.mark.parametrize("target", [None, NARROW])
def test_faster_search_places_as_its_twin(name, settings, twin, target):
    assert_same_placements(
        lambda arena: Kernel(name, arena, aligns=True, target=target, **settings),
        lambda arena: Kernel(twin, arena, aligns=True, target=target),
    )
