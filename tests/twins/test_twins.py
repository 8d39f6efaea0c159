"""A twin places, surveys and walks as its allocator does, under exhaustion too."""

import random

import pytest

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.conformance import random_calls
from allocators.core.kernel import Requests
from allocators.core.names import KERNELS
from allocators.core.target import parse_target
from allocators.twins import twin_of

POLICIES = [name for name in KERNELS if find(name).facts.twin]
REQUESTS = Requests(1, 1200)
NARROW = "word=4,align=4"
# Arena and largest request: one cell, then trees of one to four levels. All but the last run out.
ARENAS = [(500, 60), (3004, 200), (40_004, 1200), (300_000, 9000), (2**26 + 8, 70_000)]


def builds(name, target, **settings):
    algorithm, target = find(name), target and parse_target(target)
    params = algorithm.validate(settings)
    return algorithm.build(params, REQUESTS, False, target), twin_of(algorithm, params, REQUESTS, target, True)


def twin(name, **settings):
    return twin_of(find(name), find(name).validate(settings), REQUESTS, parse_target(NARROW))


def history(build, arena, calls):
    """What each call gave, and now and then the whole heap."""
    seen, blocks = [], {}
    with Heap(build, arena) as heap:
        for index, call in enumerate(calls):
            if call.op == "alloc" or (call.op == "realloc" and call.name in blocks):
                request = (call.size, call.align)
                block = heap.alloc(*request) if call.op == "alloc" else heap.realloc(blocks[call.name], *request)
                seen.append(block and block.offset)
                blocks |= {call.name: block} if block else {}
            elif call.name in blocks:
                heap.free(blocks.pop(call.name))
            if index % 97 == 0:
                heap.check()
                seen.append((heap.walk(), heap.instance.survey(), [block.offset for block in blocks.values()]))
    return seen


CASES = [
    *((name, NARROW, {}) for name in POLICIES),
    *((name, None, {}) for name in ("first_fit", "best_fit", "freertos_heap4", "partial_compacting_fit")),
    ("freertos_heap4", "host", {}),
    ("worst_fit", "host", {}),
    ("lazy_split_fit", "cortex-m4", {"k0": 0.25}),
    ("segregated_storage", "host", {"k": 7, "largest_request": 500}),
    ("next_fit", "host", {"coalesce": "deferred", "coalesce_every": 20}),
    ("compacting_best_fit", "host", {"coalesce": "deferred", "coalesce_every": 20, "min_split": 96}),
]


@pytest.mark.parametrize(("name", "target", "settings"), CASES, ids=str)
def test_twin_places_as_its_allocator(name, target, settings):
    real, fast = builds(name, target, **settings)
    draw, refusals = random.Random(f"{name} {target}"), 0
    for arena, largest in ARENAS:
        calls = random_calls(draw.randrange(10**6), 900, largest, aligned=draw.choice([0, 0.05]))
        expected = history(real, arena, calls)
        assert history(fast, arena, calls) == expected
        refusals += expected.count(None)
    assert refusals > 100


def test_allocators_that_place_alike_share_a_file():
    first = ["first_fit", "first_fit_tree", "max_guard_fit", "adaptive_guard_fit"]
    best = ["best_fit", "best_fit_tree", "segregated_best_fit"]
    assert len({twin(name).file for name in first} | {twin("segregated_storage", k=1).file}) == 1
    assert len({twin(name).file for name in best}) == 1
    assert len({twin(name).file for name in POLICIES}) == len(POLICIES) - len(first) - len(best) + 2


def test_no_twin_where_placements_would_differ():
    assert twin("first_fit", order="lifo") is None
    assert twin("tlsf") is None
    assert twin("glibc") is None


def test_steps_do_not_grow_with_the_holes():
    with Heap(twin("best_fit"), 2**20) as heap:
        for block in [heap.alloc(40) for _ in range(2000)][::2]:
            heap.free(block)
        before = heap.counters()["steps"]
        heap.alloc(100)
        assert heap.counters()["steps"] - before == 2  # a search and a split
