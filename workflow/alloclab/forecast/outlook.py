"""What a run's measurement says of longer runs: its forecast if it is steady, and what a leak costs it if not."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import ArenaTooLarge
from alloclab.forecast.growth import growth_of, worst_leak
from alloclab.forecast.heap import Forecast
from alloclab.forecast.horizon import Horizon
from alloclab.records.details import Outlook
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay.run import Run
from alloclab.replay.stopped import Stopped

CURVE_POINTS = 13


def _blocks_for(run: Run, sizes: NDArray[np.int64], heap_bytes: int) -> NDArray[np.int64]:
    """With their headers and rounding, or else at the heap's average cost."""
    if isinstance(run.algorithm, NumbaKernel) and (blocks := run.algorithm.facts.least_blocks):
        return blocks(run.algorithm.constants(run.params, run.requests, run.target), np.maximum(sizes, 1))
    return np.ceil(np.maximum(sizes, 1) * heap_bytes / max(run.trace.summary.peak_live_bytes, 1)).astype(np.int64)


def outlook(run: Run, sized: Metrics, horizon: Horizon) -> Measurement:
    arena, heap = sized.safe_arena_bytes, sized.safe_heap_bytes
    longest = max(run.trace.parts, key=lambda trace: trace.summary.events).summary
    times = horizon.times(longest.duration_ns)
    found, lengths = Metrics(horizon=str(horizon), horizon_times=times), np.geomspace(1, times, CURVE_POINTS).tolist()
    needs: list[int] = []
    if heap and (leaking := worst_leak(run.trace)):
        found.leak_heap_bytes_per_event = rate = leaking[1].per_event(lambda sizes: _blocks_for(run, sizes, heap))
        needs = [min(round(heap + rate * longest.events * (each - 1)), 2**62) for each in lengths]
    elif arena and growth_of(run.trace).growth == "steady" and not run.counted.fixed_bytes:
        with suppress(Stopped, ArenaTooLarge):
            forecast = Forecast(run.placing, run.trace, run.steps, arena)
            if shipped := forecast.confirmed(horizon):
                most, arenas = run.heap_for(shipped), [forecast.arena(Horizon(each)) for each in lengths]
                found |= Metrics(
                    forecast_heap_bytes=most, forecast_arena_bytes=shipped, run_spread_bytes=forecast.spread
                )
                needs = [most - arenas[-1] + each for each in arenas]
    curve = (Outlook(times_as_long=each, heap_bytes=need) for each, need in zip(lengths, needs, strict=False))
    return Measurement(found, *curve)
