"""What is timed, and the arithmetic on the ticks. Nothing here depends on how long a call takes."""

import io
import time
from dataclasses import replace

import numpy as np
import pytest

from allocators.core.conformance import random_calls
from allocators.core.instance import Instance
from alloclab.records.details import Latency, Machine
from alloclab.replay import events, timing
from alloclab.replay.clock import Clock, step_between
from alloclab.replay.disturbance import Lookout
from alloclab.replay.latency import Histogram, Minima, headline
from alloclab.replay.limits import Limits
from alloclab.replay.passes import Pass
from alloclab.replay.records import FAILED_CALL, SKIPPED_CALL
from alloclab.replay.sampling import sample_blocks
from alloclab.replay.saturation import saturate, workload_of
from alloclab.replay.timing import Stopwatch
from alloclab.replay.turns import complete
from alloclab.traces.prepared import ALLOC, FREE
from support import rows_of, run_of


@pytest.mark.parametrize(
    "name", ["tlsf", "half_fit", "buddy", "mckusick_karels", "slab", "freertos_heap4", "compacting_first_fit"]
)
@pytest.mark.parametrize("aligned", [0, 0.1])
def test_timed_passes_leave_the_heap_that_the_accounting_pass_does(make_trace, name, aligned):
    calls = [call._replace(align=1) if call.op == "realloc" else call for call in random_calls(2, 2000, 3000, aligned)]
    trace = make_trace(rows_of(calls[:1900]))
    run = run_of(trace, name, 150_000)
    counted = Instance(run.counted, run.arena)
    counted.start()
    Pass(counted, trace.events, 10**9).finish()
    watch = Stopwatch(run.timed, trace.events, run.arena_bytes)
    # The counted build's walk reads the timed build's heap.
    watch.instance.functions["walk"] = counted.functions["walk"]
    for timed_pass in (watch.chunk_ns, lambda: list(watch.latencies())):
        timed_pass()
        base = np.array([watch.instance.arena.address - counted.arena.address, 0, 0])
        assert np.array_equal(watch.instance.rows("walk"), counted.rows("walk") + base)


@pytest.mark.parametrize("name", ["tlsf", "freertos_heap4"])
def test_failed_calls_are_kept_apart_and_skipped_frees_are_not_calls(make_trace, monkeypatch, name):
    monkeypatch.setattr(events, "CHUNK_EVENTS", 4)
    monkeypatch.setattr(events, "KEPT_EVENTS", 0)
    rows = [("alloc", 1, 10), ("alloc", 2, 9999), ("free", 2), ("realloc", 1, 9999), ("realloc", 1, 100), ("free", 1)]
    tables = complete(run_of(make_trace(rows), name, 1024, Limits(repeats=3)).timing())
    calls = {row.op: row.calls for row in tables.all(Latency) if row.size_up_to is None}
    assert calls == {"alloc": 1, "failed": 2, "realloc": 1, "free": 1}
    assert tables.run.repeats == 3
    assert tables.run.cpu_model == tables.all(Machine)[0].cpu_model


def test_each_event_keeps_its_minimum():
    minima = Minima(io.BytesIO())
    for first_event, ticks in [(0, [5, 900]), (2, [7]), (0, [800, 6])]:
        lowest = minima.lower(first_event, np.array(ticks, np.uint32))
    assert lowest.tolist() == [5, 6]
    assert minima.lower(2, np.array([9], np.uint32)).tolist() == [7]


def test_percentiles_have_the_clock_removed():
    chunk = np.zeros(102, events.EVENT)
    chunk["size"] = [16] * 50 + [17] * 52
    ticks = np.array([*range(60, 1060, 10), FAILED_CALL | 5060, SKIPPED_CALL], np.uint32)
    histogram = Histogram()
    histogram.add(chunk, ticks)
    rows = histogram.rows(Clock(ns_per_tick=0.5, overhead_ticks=60, resolution_ticks=10))
    figures = headline(rows)
    assert [getattr(figures, f"alloc_{point}_ns") for point in ("p50", "p99", "max")] == [245, 490, 495]
    assert (figures.failed_max_ns, figures.p99_ns) == (2500, 490)
    assert {row.size_up_to: row.ns for row in rows if (row.op, row.percentile) == ("alloc", 100)} == {
        None: 495,
        16: 245,
        64: 495,
    }


def test_a_call_too_quick_to_see_is_not_reported_as_free():
    histogram = Histogram()
    histogram.add(np.zeros(1, events.EVENT), np.array([52], np.uint32))
    assert headline(histogram.rows(Clock(0.5, 52, 26))).alloc_p50_ns == 6.5


@pytest.mark.parametrize("step", [1, 2, 26, 22.5])
def test_resolution_is_the_step_of_the_clock(step):
    starts, lengths = np.random.default_rng(1).integers(3, 60, (2, 4000))
    readings = (np.floor((starts + lengths) * step) - np.floor(starts * step)).astype(np.int64)
    assert step_between(readings) == pytest.approx(step, rel=0.03)


@pytest.mark.parametrize(
    ("repeats", "expected"),
    [
        ([(10, False), (11, False), (10, False), (12, False)], (10, 0, False)),
        ([(30, True), (25, True), (28, True), (10, False), (27, True), (11, False)], (10, 2, False)),
        ([(10, False), (20, False), (21, False), (19, False), (11, False)], (10, 1, False)),
        ([(20, True)] * 6, (20, 2, True)),
    ],
    ids=["calm", "a busy spell", "slow for no cause that was seen", "busy throughout"],
)
def test_disturbed_repeats_are_taken_again_within_a_bound(make_trace, monkeypatch, repeats, expected):
    take, scripted = timing._take_repeat, iter(repeats)

    def take_scripted(*arguments, **options):
        ns, disturbed = next(scripted)
        return take(*arguments, **options)._replace(ns_per_event=ns, disturbed=disturbed)

    monkeypatch.setattr(timing, "_take_repeat", take_scripted)
    run = complete(run_of(make_trace(allocs=500), "tlsf", limits=Limits(repeats=4)).timing()).run
    assert (run.ns_per_event, run.ns_retakes, run.ns_disturbed) == expected
    assert next(scripted, None) is None


def test_time_off_the_processor_is_a_disturbance():
    lookout = Lookout()
    time.sleep(0.05)
    assert lookout.saw_disturbance()


def test_a_sample_has_whole_blocks_however_the_trace_is_cut(make_trace):
    # Each block has a size of its own, and one less after its realloc.
    lives = [[("alloc", key, 2 * key + 3), ("realloc", key, 2 * key + 2), ("free", key)] for key in range(3000)]
    turns = np.random.default_rng(1).uniform(0, 200, (3000, 3)).cumsum(axis=1) + np.arange(3000)[:, None]
    whole = make_trace([lives[row // 3][row % 3] for row in np.argsort(turns, axis=None)]).events
    (chunk,) = whole.chunks
    for parts in (1, 40):
        sample = sample_blocks(replace(whole, chunks=np.array_split(chunk, parts)), 900)
        (kept,) = sample.chunks
        assert sample.count == len(kept) == pytest.approx(900, rel=0.15)
        assert np.array_equal(kept, chunk[np.isin(chunk["size"] // 2, kept["size"][kept["op"] == ALLOC] // 2)])
        assert 3 * np.count_nonzero(kept["op"] == FREE) == len(kept)
    assert sample_blocks(whole, 4500) is whole


def test_a_sample_that_misses_the_busy_block_is_not_used(make_trace):
    whole = make_trace([("alloc", 1, 8), *(("realloc", 1, size) for size in range(9, 2000))]).events
    assert sample_blocks(whole, 10).count == whole.count


@pytest.mark.parametrize("name", ["best_fit", "slab", "compacting_first_fit"])
def test_passes_from_a_copied_heap_end_as_a_whole_pass_does(make_trace, monkeypatch, name):
    trace = make_trace(allocs=500)
    run, workload = run_of(trace, name), workload_of(trace, 2**18, 500)
    watch = Stopwatch(run.timed, saturate(run.counted, workload, 10**9)[1], workload.arena_bytes)
    watch.chunk_ns()
    expected = watch._handles.words.copy(), watch.instance.memory()[1].copy()
    monkeypatch.setattr(timing, "SLOW_WARM_UP_NS", 0)
    assert len(watch.second_chunk_ns(3)) == 3
    assert np.array_equal(watch._handles.words, expected[0])
    assert np.array_equal(watch.instance.memory()[1], expected[1])
