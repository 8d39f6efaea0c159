"""Memory figures come from an indexed twin; times and steps from the list scan itself."""

from dataclasses import replace

import pytest

from alloclab.measuring import Wanted, measure
from alloclab.records.details import SmallestHeapMap
from alloclab.replay import run as run_module
from alloclab.replay.limits import Limits
from alloclab.replay.sharing import Shared
from alloclab.replay.sizing import size_heap
from support import run_of

# 300 holes that every later request must scan past.
HOLES = [("alloc", key, 24) for key in range(600)] + [("free", key) for key in range(0, 600, 2)]
ROWS = HOLES + [("alloc", 600 + key, 100 + key % 7 * 16) for key in range(600)]
ONLY_THE_SCAN = ("timing_status", "stopped_at_event", "stop_cause")


@pytest.mark.parametrize("name", ["best_fit", "worst_fit", "freertos_heap4", "compacting_best_fit"])
def test_a_scan_past_its_budget_keeps_every_memory_figure(make_trace, name):
    trace = make_trace(ROWS)
    wanted = Wanted(sizing=True, pictures=True)
    whole, cut = (measure(run_of(trace, name, limits=Limits(budget)), wanted).tables() for budget in (None, 40_000))
    (whole_run,), (cut_run,) = whole.pop("runs"), cut.pop("runs")
    assert (cut_run["status"], cut_run["timing_status"]) == ("ok", "over_budget")
    assert measure(run_of(trace, name, limits=Limits(40_000)), Wanted(times=True)).run.ns_per_event is None
    assert whole_run["steps"] > 40_000
    assert {key: value for key, value in cut_run.items() if key not in ONLY_THE_SCAN} == {
        key: value for key, value in whole_run.items() if "steps" not in key
    }
    assert cut == {table: rows for table, rows in whole.items() if table != "counters"}


@pytest.mark.parametrize("name", ["next_fit", "segregated_storage", "freertos_heap4", "partial_compacting_fit"])
def test_the_twin_sizes_as_the_scan_does(make_trace, name):
    run = run_of(
        make_trace(allocs=150, sizes={"distribution": "uniform", "min": 1, "max": 90}, lifetimes={"mean": 20}), name
    )
    assert run.twin is not None
    by_twin, by_scan = run.size(), size_heap(run.counted, run.trace, 10**9)
    assert (by_twin.run, by_twin.all(SmallestHeapMap)) == (by_scan.run, by_scan.all(SmallestHeapMap))


def test_allocators_that_place_alike_are_sized_once(make_trace, monkeypatch):
    trace, shared, searches = make_trace(ROWS), Shared(), []
    search = run_module.find_heap
    monkeypatch.setattr(run_module, "find_heap", lambda *given: searches.append(given) or search(*given))
    names = ["first_fit", "max_guard_fit", "adaptive_guard_fit", "first_fit_tree", "best_fit", "segregated_best_fit"]
    rows = [replace(run_of(trace, name), shared=shared).size().run for name in names]
    assert len(searches) == 2
    assert len({row.min_arena_bytes for row in rows[:4]}) == 1
    assert rows[0].min_arena_control_bytes < rows[1].min_arena_control_bytes
