import pyarrow.parquet as pq
import pytest

from allocators.core.conformance import random_calls
from allocators.core.names import KERNELS
from alloclab.records.details import FirstFailure, HeapMap, HeapState, Tally
from alloclab.replay import events
from alloclab.replay.limits import Limits
from kernels import models
from support import rows_of, run_of

PAGES = {"page_header": 48, "reserved_pages": 1}


@pytest.mark.parametrize(
    ("name", "settings", "skip", "served", "requested", "percent"),
    [
        ("buddy", {"header": 16}, 100_000, 36_224, 2_332_578, 55.61),
        ("mckusick_karels", PAGES, 300_000, 47_681, 3_054_282, 72.82),
        ("mckusick_karels", PAGES | {"page_search": "scan"}, 300_000, 47_681, 3_054_282, 72.82),
        (
            "best_fit",
            {"header": 32, "align": 8},
            100_000,
            pytest.approx(41_951, abs=2),
            pytest.approx(2_705_400, abs=200),
            64.50,
        ),
    ],
)
def test_fill_experiment(make_trace, name, settings, skip, served, requested, percent):
    run = run_of(make_trace(shape="fill", skip=skip), name, 4 * 2**20, **settings).account().run
    assert (100_000 - run.failed_allocs, run.peak_live_bytes) == (served, requested)
    assert round(run.utilization * 100, 2) == percent


def test_metrics_worked_by_hand(make_trace):
    # Blocks of 128, 64 and 224; the second is freed, and the last request, of 96, goes on top: to 512.
    trace = make_trace(
        [("alloc", 1, 100), ("alloc", 2, 40), ("alloc", 3, 200), ("free", 2), ("alloc", 4, 70), ("free", 1)]
    )
    tables = run_of(trace, "first_fit", 1024).account()
    run = tables.run
    expected = {
        "peak_live_bytes": 370,
        "peak_event": 4,
        "free_bytes": 64 + 512,
        "internal_bytes": 28 + 24 + 26,
        "utilization": 370 / 448,
        "internal_fragmentation": 78 / 1024,
        "external_fragmentation": 576 / 1024,
        "holes": 2,
        "largest_free_bytes": 512,
        "footprint_bytes": 416 + 16 + 70 + run.control_bytes,
        "alloc_steps_max": 3,  # two nodes and a split
        "failed_allocs": 0,
    }
    assert {name: getattr(run, name) for name in expected} == expected
    assert [state.live_bytes for state in tables.all(HeapState)] == [100, 140, 340, 300, 370, 270]
    last = tables.all(HeapMap)[-1]
    assert last.bucket_bytes == 11
    assert [bucket for bucket, percent in enumerate(last.occupancy) if percent] == [*range(18, 38), *range(39, 46)]


def test_failures_follow_the_contract(make_trace):
    rows = [
        ("alloc", 1, 0),
        ("alloc", 2, 5000),
        ("free", 2),
        ("alloc", 3, 500),
        ("realloc", 3, 5000),
        ("alloc", 4, 100),
    ]
    tables = run_of(make_trace([*rows, ("free", 3)]), "tlsf", 1024).account()
    assert [state.live_bytes for state in tables.all(HeapState)] == [0, 0, 0, 500, 500, 600, 100]
    run = tables.run
    assert (run.status, run.failed_allocs, run.peak_live_bytes, run.peak_event) == ("ok", 2, 600, 5)


@pytest.mark.parametrize(("size", "cause"), [(129, "exhausted"), (65, "fragmented"), (49, "overhead")])
def test_first_failure_says_why(make_trace, size, cause):
    rows = [*[("alloc", key, 48) for key in range(4)], ("free", 0), ("free", 2), ("alloc", 9, size), ("alloc", 10, 999)]
    assert run_of(make_trace(rows), "first_fit", 256).account().all(FirstFailure) == [
        FirstFailure(event=6, size_bytes=size, live_bytes=96, free_bytes=128, largest_free_bytes=64, cause=cause)
    ]


def test_driver_places_as_the_model_across_chunks(make_trace, tmp_path, monkeypatch):
    monkeypatch.setattr(events, "CHUNK_EVENTS", 97)
    monkeypatch.setattr(events, "KEPT_EVENTS", 0)
    calls = random_calls(5, 3000, 700, aligned=0)
    run_of(make_trace(rows_of(calls)), "best_fit", 30_000).account(tmp_path / "placed.parquet")
    placed = pq.read_table(tmp_path / "placed.parquet").to_pydict()
    assert placed["event"] == [index for index, call in enumerate(calls) if call.op != "free"]
    assert placed["offset"] == models.placements(models.Fit("best_fit", 30_000), calls)
    assert None in placed["offset"]


@pytest.mark.parametrize("name", KERNELS)
def test_roomy_arena_serves_aligned_requests(make_trace, tmp_path, name):
    calls = random_calls(7, 400, 3000, aligned=0.3)
    settings = {"partition_size": 8192} if name == "fixed_partition" else {}
    run = run_of(make_trace(rows_of(calls)), name, **settings).account(tmp_path / "placed.parquet").run
    assert run.failed_allocs == 0
    placed = pq.read_table(tmp_path / "placed.parquet").to_pylist()
    assert all(row["offset"] % calls[row["event"]].align == 0 for row in placed)
    parts = ("peak_live_bytes", "internal_bytes", "free_bytes", "overhead_bytes")
    assert sum(getattr(run, part) for part in parts) == run.arena_bytes


def test_step_budget_stops_a_run_and_says_how_far_it_got(make_trace):
    # Each alloc looks at one block and splits it.
    trace = make_trace([("alloc", key, 8) for key in range(100)])
    run = run_of(trace, "first_fit", limits=Limits(step_budget=50)).account().run
    assert (run.status, run.stopped_at_event) == ("over_budget", 25)
    assert run.utilization is None


def test_slab_reports_each_cache_at_the_peak(make_trace):
    rows = [*[("alloc", key, 1000) for key in range(20)], ("alloc", 99, 10), *[("free", key) for key in range(20)]]
    counters = run_of(make_trace(rows), "slab").account().all(Tally)
    by_cache = {(row.counter, row.object_size): row.value for row in counters if row.object_size}
    assert by_cache == {
        ("slabs", 16): 1,
        ("objects_per_slab", 16): 1021,
        ("slabs", 1024): 2,
        ("objects_per_slab", 1024): 15,
    }


def test_a_baseline_gives_no_memory_figures(make_trace):
    run = run_of(make_trace([("alloc", 1, 100), ("realloc", 1, 300, 64), ("free", 1)]), "glibc").account().run
    assert (run.status, run.peak_live_bytes, run.failed_allocs) == ("ok", 300, 0)
    assert [getattr(run, name) for name in ("arena_bytes", "utilization", "footprint_bytes", "steps")] == [None] * 4
