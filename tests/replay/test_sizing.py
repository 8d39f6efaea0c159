import numpy as np
import pytest

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.conformance import Call, random_calls
from allocators.core.kernel import Requests
from allocators.core.names import KERNELS
from allocators.core.target import parse_target
from alloclab.records.details import TriedArena
from alloclab.replay import events
from alloclab.replay.limits import Limits
from alloclab.replay.program import program_of
from alloclab.replay.search import Probe, search_heap
from kernels import models
from support import rows_of, run_of

MODELS = {
    **{
        fit: lambda arena, fit=fit: models.Fit(fit, arena) for fit in ("first_fit", "next_fit", "best_fit", "worst_fit")
    },
    "fibonacci_buddy": lambda arena: models.fibonacci_buddy(arena, 16),
}


def sized(trace, name, **options):
    run = run_of(trace, name, **options)
    return run.size(0 if run.account().run.failed_allocs else run.arena)


def scan(name, calls, arenas):
    return {arena: None not in models.placements(MODELS[name](arena), calls) for arena in arenas}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", [1, 2])
def test_sizing_agrees_with_an_exhaustive_scan(make_trace, name, seed):
    calls = [call for call in random_calls(seed, 60, 200, aligned=0) if call.op != "realloc"]
    trace = make_trace(rows_of(calls))
    tables = sized(trace, name)
    run, peak = tables.run, trace.summary.peak_live_bytes
    outcomes = scan(name, calls, range(peak // 16 * 16, 2 * run.min_arena_bytes + 1, 16))
    assert run.min_arena_bytes == min(arena for arena, succeeded in outcomes.items() if succeeded)
    assert run.safe_arena_bytes == max(arena for arena, succeeded in outcomes.items() if not succeeded) + 16
    assert run.heap_efficiency == peak / (run.min_arena_bytes + run.min_arena_control_bytes)
    parts = [getattr(tables.sizing, f"{part}_bytes") for part in ("payload", "internal", "free", "overhead", "control")]
    assert sum(parts) == run.min_arena_bytes + run.min_arena_control_bytes


def test_a_larger_arena_can_fail_where_a_smaller_one_succeeds(make_trace):
    # Blocks of 1024 and 32; the first is freed. A block of 512 then goes to the tail only while the tail is the
    # smaller hole, under 1024. Otherwise it spoils the first hole, which the last block needs after a merge.
    calls = [Call("alloc", 0, 1008), Call("alloc", 1, 16), Call("alloc", 2, 16), Call("free", 0)]
    calls += [Call("alloc", 3, 496), Call("free", 1), Call("alloc", 4, 1040)]
    outcomes = scan("best_fit", calls, range(1024, 4096, 16))
    assert [arena for arena in outcomes if outcomes[arena] != outcomes.get(arena - 16, False)] == [1600, 2112, 2144]
    run = sized(make_trace(rows_of(calls)), "best_fit").run
    assert (run.min_arena_bytes, run.safe_arena_bytes) == (1600, 2144)


def test_a_long_trace_is_sized_within_half_a_percent(make_trace):
    # Nothing is freed before the peak, so the answer is the sum of the blocks.
    sizes = [1 + key * 7919 % 500 for key in range(30_000)]
    exact = sum(max(-(-(size + 16) // 16) * 16, 32) for size in sizes)
    tables = sized(make_trace([("alloc", key, size) for key, size in enumerate(sizes)]), "first_fit")
    assert exact <= tables.run.min_arena_bytes <= exact * 1.005
    counted = [row.failed_allocs for row in tables.all(TriedArena) if row.failed_allocs is not None]
    assert counted == sorted(counted, reverse=True)
    assert counted[0] > 0 == counted[-1]


def test_a_fixed_arena_that_is_too_small_does_not_limit_the_search(make_trace):
    assert sized(make_trace([("alloc", 1, 5000)]), "buddy", arena=1024).run.min_arena_bytes == 8192


def test_no_size_is_given_for_a_request_that_never_fits(make_trace):
    tables = sized(make_trace([("alloc", 1, 5 * 2**20)]), "slab")
    assert (tables.sizing.status, tables.run.stored()) == ("not_found", {})


def test_probes_obey_the_step_budget(make_trace):
    trace = make_trace([("alloc", key, 100) for key in range(100)])
    tables = run_of(trace, "first_fit", limits=Limits(step_budget=20)).size()
    assert (tables.sizing.status, tables.run.stored()) == ("over_budget", {})


def test_the_safe_size_is_as_precise_as_the_smallest():
    class Patchy:
        def probe(self, size, count_failures):
            return Probe(size >= 1_100_000 and not 1_400_000 <= size < 1_700_000, work=10**6)

    run = search_heap(Patchy(), 10**6, 2**22).charged(lambda size: size // 100).run
    assert 1_100_000 <= run.min_arena_bytes <= 1_100_000 * 1.0025
    assert 1_700_000 <= run.safe_arena_bytes <= 1_700_000 * 1.0025
    assert run.safe_heap_bytes == run.safe_arena_bytes + run.safe_arena_bytes // 100


def test_one_arena_for_two_traces_can_exceed_what_each_needs(make_trace):
    # The first trace is that of the test above: it fails from 2112 to 2143, where the second would just fit.
    first = [("alloc", 0, 1008), ("alloc", 1, 16), ("alloc", 2, 16), ("free", 0), ("alloc", 3, 496), ("free", 1)]
    traces = [make_trace([*first, ("alloc", 4, 1040)]), make_trace([("alloc", 0, 2112 - 16)])]
    run = run_of(program_of(traces), "best_fit").size().run
    assert run.min_arena_bytes == run.safe_arena_bytes == 2144


def test_a_trace_too_long_to_keep_is_decoded_once(make_trace, monkeypatch):
    expected = sized(make_trace(allocs=300), "tlsf")
    monkeypatch.setattr(events, "KEPT_EVENTS", 0)
    monkeypatch.setattr(events, "SPOOL_READ_BYTES", 1600)
    decode, decodings = events._Stream.__iter__, []
    monkeypatch.setattr(events._Stream, "__iter__", lambda stream: decodings.append(1) or decode(stream))
    assert sized(make_trace(allocs=300), "tlsf").tables() == expected.tables()
    # Two accounting passes, the sizes at the peak, one for all the probes, and the pass that confirms.
    assert len(decodings) == 5 < expected.sizing.probes


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("target", [None, "word=4,align=4"])
def test_no_block_is_smaller_than_sizing_assumes(name, target):
    algorithm, target = find(name), target and parse_target(target)
    constants = algorithm.constants(algorithm.validate({}), Requests(), target)
    with Heap(name, 2**17, target=target) as heap:
        blocks = {}
        for call in random_calls(3, 200, 5000, aligned=0.05)[:200]:
            if call.op == "alloc":
                blocks[call.name] = heap.alloc(call.size, call.align)
            elif blocks[call.name] and call.op == "realloc":
                heap.realloc(blocks[call.name], call.size)
            elif blocks[call.name]:
                heap.free(blocks.pop(call.name))
        sizes = np.array(
            [max(block.size, 1) for block in sorted(filter(None, blocks.values()), key=lambda b: b.offset)]
        )
        assert len(sizes) > 5
        least = algorithm.facts.least_blocks(constants, sizes) if algorithm.facts.least_blocks else sizes
        assert np.all(least <= [span.size for span in heap.walk() if span.used])


def test_the_sizes_at_the_peak(make_trace, monkeypatch):
    monkeypatch.setattr(events, "CHUNK_EVENTS", 3)
    rows = [("alloc", 1, 10), ("alloc", 2, 0), ("alloc", 3, 7), ("free", 3), ("alloc", 4, 5), ("realloc", 1, 50)]
    trace = make_trace([*rows, ("alloc", 5, 5), ("free", 1), ("alloc", 6, 9)])
    assert [part.tolist() for part in trace.sizes_at_peak] == [[1, 5, 50], [1, 2, 1]]
