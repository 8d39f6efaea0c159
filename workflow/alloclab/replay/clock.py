"""What the driver's clock ticks are worth, what reading it costs, and how finely it steps."""

import functools
import statistics
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alloclab.replay import libraries

READINGS = 4096


@dataclass(frozen=True)
class Clock:
    ns_per_tick: float
    overhead_ticks: float
    resolution_ticks: float


def _time_delays(longest: int) -> NDArray[np.int64]:
    elapsed = np.zeros(READINGS, np.int64)
    libraries.timed().call("time_delays", elapsed.ctypes.data, READINGS, longest)
    return elapsed


def _same_moment() -> tuple[int, int]:
    """Nanoseconds and ticks, from the try that was interrupted least."""
    tries = [(time.perf_counter_ns(), libraries.timed().call("now"), time.perf_counter_ns()) for _ in range(20)]
    before, ticks, after = min(tries, key=lambda reading: reading[2] - reading[0])
    return (before + after) // 2, ticks


def step_between(readings: NDArray[np.int64]) -> float:
    """The gap between neighbouring readings. A coarse clock scaled to ticks may give each step as two values."""
    gaps = np.diff(np.unique(readings[readings <= np.quantile(readings, 0.9)])).tolist()
    wide = [gap for gap in gaps if gap > 2]
    return float(statistics.median(wide if sum(wide) > sum(gaps) / 2 else gaps or [1]))


@functools.cache
def calibrate(repeats: int) -> Clock:
    """The overhead is found as latencies are: each reading's minimum over the repeats."""
    start_ns, start_ticks = _same_moment()
    resolution = step_between(_time_delays(128))
    overhead = float(np.median(np.min([_time_delays(0) for _ in range(repeats)], axis=0)))
    while time.perf_counter_ns() - start_ns < 5e6:
        pass
    end_ns, end_ticks = _same_moment()
    return Clock((end_ns - start_ns) / (end_ticks - start_ticks), overhead, resolution)
