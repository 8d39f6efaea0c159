"""Measuring the fifteen algorithms of Sineglazov et al., on synthetic workloads and on traces."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from allocators.core.errors import ArenaTooLarge
from allocators.core.instance import Instance
from allocators.core.kernel import Requests
from alloclab.records.declaring import Row
from alloclab.replay import records as r
from alloclab.replay.events import Events, Trace
from alloclab.replay.passes import Pass
from alloclab.replay.saturation import Workload, saturate, workload_of
from alloclab.replay.stopped import Stopped
from alloclab.replay.timing import Stopwatch
from alloclab.studies.catalogue import EXPONENTIAL, FIFTEEN, GUARD_ARENAS, GUARDS, TRACE_PREFIX, UNIFORM
from alloclab.studies.notebook import (
    SEEDS,
    STEP_BUDGET,
    build,
    generated,
    measured,
    model_workload,
)
from alloclab.traces.prepared import FREE

# All fifteen then have a 16-byte header and a smallest block of 32.
SETTINGS: dict[str, dict[str, Any]] = {"buddy": {"header": 16}}
MEASURED_REQUESTS = 4000
GUARD_EVENTS = 20_000


def _saturated(label: str, workload: Workload, requests: Requests, seeds: Sequence[int]) -> Iterator[list[Row]]:
    """Several seeds are repeats of the timing, for a workload that is not random."""
    runs = {}
    for name in FIFTEEN:
        counted, timed = (build(name, is_timed, requests, **SETTINGS.get(name, {})) for is_timed in (False, True))
        with suppress(Stopped, ArenaTooLarge):
            row, calls = saturate(counted, workload, STEP_BUDGET)
            if not row.unserved:
                watch = Stopwatch(timed, calls, workload.arena_bytes)
                control = watch.instance.control_bytes
                lost_share = ((row.lost_bytes or 0) + control) / (workload.arena_bytes + control)
                runs[name] = row.stored() | {"lost_share": lost_share}, watch
    for seed in seeds:
        # Each is timed in two rounds, so that a slow moment of the machine does not pass for a slow algorithm.
        rounds = [{name: watch.chunk_ns()[-1] for name, (_, watch) in runs.items()} for _ in range(2)]
        for name, (figures, _) in runs.items():
            t_ns = min(times[name] for times in rounds) / figures["served"]
            yield measured("policies", label, name, figures | {"t_ns": t_ns}, seed)


def _replayed(events: Events, arena_bytes: int) -> Pass:
    instance = Instance(build("first_fit", False), arena_bytes)
    instance.start()
    done = Pass(instance, events, STEP_BUDGET)
    done.finish()
    return done


def _guards(label: str, trace: Trace, seeds: Sequence[int]) -> Iterator[list[Row]]:
    """In saturation P_fail is always near 1. So here a refused request is dropped, and the arena sets P_fail."""
    start = next(iter(trace.events.chunks))[:GUARD_EVENTS]
    events, requests = replace(trace.events, chunks=[start], count=len(start)), int((start["op"] != FREE).sum())
    timed = {name: build(name, True) for name in GUARDS}
    with suppress(Stopped, ArenaTooLarge):
        peak = _replayed(events, trace.roomy_arena).record[r.PEAK]
        for condition, share in GUARD_ARENAS.items():
            arena = int(peak * share) + 1
            failures = _replayed(events, arena).record[r.FAILURES]
            watches = {name: Stopwatch(built, events, arena) for name, built in timed.items()}
            for seed in seeds if failures < requests else ():
                for name, watch in watches.items():
                    figures = {
                        "p_fail": failures / (requests - failures),
                        "ns_per_event": min(watch.ns_per_event(), watch.ns_per_event()),
                    }
                    yield measured("guard", label, name, figures, seed, condition)


def _on_models() -> Iterator[list[Row]]:
    for seed in SEEDS:
        for sizes, requests in ((UNIFORM, Requests(64, 4096)), (EXPONENTIAL, Requests(1, 16_384))):
            yield from _saturated(sizes, model_workload(sizes, seed, MEASURED_REQUESTS), requests, [seed])
        uniform = {"distribution": "uniform", "min": 64, "max": 4096}
        with generated(allocs=GUARD_EVENTS, seed=seed, sizes=uniform, lifetimes={"mean": 500}) as trace:
            yield from _guards(UNIFORM, trace, [seed])


def measure_on_models() -> list[Row]:
    return [row for rows in _on_models() for row in rows]


def measure_on_trace(name: str, trace: Trace) -> list[Row]:
    """Nothing for a trace too short to be more than an example."""
    if trace.summary.events < GUARD_EVENTS // 10:
        return []
    label, workload = TRACE_PREFIX + name, workload_of(trace, measured=MEASURED_REQUESTS)
    parts = [*_saturated(label, workload, trace.requests, SEEDS), *_guards(label, trace, SEEDS)]
    return [row for rows in parts for row in rows]
