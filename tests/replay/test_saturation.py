import heapq

import numpy as np
import pytest

from alloclab.replay.saturation import TICKS_PER_REQUEST, TURNOVERS, Workload, saturated_figures, workload_of
from alloclab.studies.catalogue import UNIFORM
from alloclab.studies.notebook import model_workload
from kernels import models
from support import build, run_of

BUDGET = 10**9


@pytest.mark.parametrize(
    ("name", "published"), [("best_fit", 0.927), ("first_fit", 0.899), ("next_fit", 0.878), ("worst_fit", 0.820)]
)
def test_utilization_and_the_fifty_percent_rule(name, published):
    row = saturated_figures(build(name, header=8, align=8), model_workload(UNIFORM, 11, 100_000), BUDGET, 32)
    assert row.utilization == pytest.approx(published, abs=0.02)
    assert row.holes == pytest.approx(row.p_split * row.blocks / 2, rel=0.03)
    assert row.measured_f_i + row.measured_f_e == pytest.approx(row.measured_f, rel=0.02)


def test_saturated_run_matches_a_model():
    draw = np.random.default_rng(3)
    workload = Workload(draw.integers(1, 900, 700), draw.integers(1, 10**12, 700), 30_000, 1000)
    model, due, now, live, history, full_at = models.Fit("first_fit", 30_000), [], 0, 0, [], None
    while full_at is None or len(history) < (1 + TURNOVERS) * full_at + 1000:
        size, lifetime, failures = (
            int(workload.sizes[len(history) % 700]),
            int(workload.lifetimes[len(history) % 700]),
            0,
        )
        while (offset := model.alloc(size)) is None:
            now, oldest, freed = heapq.heappop(due)
            model.free(oldest)
            live, failures, full_at = live - freed, failures + 1, full_at or len(history) + 1
        heapq.heappush(due, (now + lifetime, offset, size))
        live += size
        history.append((live, len(due), failures, size))
    live, blocks, p_fail, size = np.mean(history[-1000:], axis=0)
    row = saturated_figures(build("first_fit"), workload, BUDGET, 32)
    expected = {
        "lost_bytes": 30_000 - live,
        "blocks": blocks,
        "p_fail": p_fail,
        "f": 1 - blocks * size / 30_000,
        "f_i": blocks * (1 - row.p_split) * 32 / 60_000,
    }
    assert {name: getattr(row, name) for name in expected} == pytest.approx(expected)


def test_workload_takes_sizes_and_lifetimes_from_the_trace(make_trace):
    rows = [
        ("alloc", 1, 10),
        ("alloc", 2, 0),
        ("free", 2),
        ("alloc", 3, 9000),
        ("realloc", 1, 30),
        ("alloc", 4, 40),
        ("free", 1),
    ]
    workload = workload_of(make_trace(rows), arena_bytes=4096)
    assert workload.sizes.tolist() == [10, 1, 30, 40]
    assert (workload.lifetimes // TICKS_PER_REQUEST).tolist() == [4, 1, 2, 1]
    assert workload.left_out == pytest.approx(1 / 5)


def test_requests_that_never_fit_are_counted(make_trace):
    trace = make_trace([("alloc", 1, 10), ("alloc", 2, 100)])
    row = run_of(trace, "fixed_partition", partition_size=16).saturate(workload_of(trace, measured=100))
    assert row.served == 50
    assert row.unserved >= 50


def test_a_trace_whose_requests_are_all_too_large_is_not_saturated(make_trace):
    trace = make_trace([("alloc", 1, 5000)])
    row = run_of(trace, "tlsf").saturate(workload_of(trace, arena_bytes=4096))
    assert (row.status, row.left_out) == ("refused", 1)


def test_one_giant_request_does_not_set_the_arena(make_trace):
    workload = workload_of(make_trace([("alloc", "giant", 2**39), *[("alloc", key, 1000) for key in range(9999)]]))
    assert (workload.arena_bytes, workload.left_out) == (2**19, pytest.approx(1e-4))


@pytest.mark.parametrize(("blocks", "arena"), [(10, 2**12), (150, 2**14), (2000, 2**18)])
def test_a_small_heap_is_saturated_at_its_own_scale(make_trace, blocks, arena):
    workload = workload_of(make_trace([("alloc", key, 100) for key in range(blocks)]))
    assert (workload.arena_bytes, workload.left_out) == (arena, 0)
