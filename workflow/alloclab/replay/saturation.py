"""Saturated mode: memory is always full, and what is measured is how much of it holds payload."""

import statistics
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from allocators.core.errors import AllocatorError
from allocators.core.instance import Build, Instance, Words
from alloclab.records.runs import Saturated
from alloclab.replay import libraries, progress
from alloclab.replay import records as r
from alloclab.replay.events import EVENT, Events, Trace
from alloclab.replay.limits import DEFAULT_REQUESTS
from alloclab.replay.passes import Pass
from alloclab.replay.stopped import Stopped
from alloclab.replay.timing import Stopwatch
from alloclab.traces.prepared import FREE, Summary

LEAST_ARENA, BLOCKS_IN_ARENA = 2**18, 500
LEAST_SMALL_ARENA = 2**12
LARGEST_SHARE = 4  # a request above a quarter of the arena would empty it, and is left out
TURNOVERS = 3  # of all blocks, between the first failure and the measurement
HOLE_SAMPLES = 200
TICKS_PER_REQUEST = 1024  # lifetimes are whole ticks
TIMED_PASSES = 3


@dataclass(frozen=True)
class Workload:
    """Requests that repeat for as long as needed."""

    sizes: NDArray[np.int64]
    lifetimes: NDArray[np.int64]
    arena_bytes: int
    measured: int
    left_out: float = 0.0  # the share of requests that were too large


def _spread(values: NDArray[np.int64], most: int) -> NDArray[np.int64]:
    """Evenly spaced, so that one turn of the pattern spans the trace."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).astype(int)]


def _arena_for(sizes: NDArray[np.int64], measured: int) -> int:
    """Room for 500 to 1,000 of the requests that it does not leave out."""
    while True:
        arena = max(LEAST_ARENA, 1 << int(BLOCKS_IN_ARENA * _spread(sizes, measured).mean()).bit_length())
        if sizes.max() <= arena // LARGEST_SHARE:
            return arena
        sizes = sizes[sizes <= arena // LARGEST_SHARE]


def _small_arena(summary: Summary) -> int | None:
    """For a trace whose whole heap is less than the usual arena: the power of two that holds its peak."""
    needed = max(summary.peak_live_bytes, LARGEST_SHARE * summary.max_size, LEAST_SMALL_ARENA)
    return 1 << (needed - 1).bit_length() if needed <= LEAST_ARENA else None


def workload_of(trace: Trace, arena_bytes: int | None = None, measured: int = DEFAULT_REQUESTS) -> Workload:
    """From the trace's first chunk. A realloc ends one lifetime and starts another; a leak lives to the chunk's end."""
    events = next(iter(trace.events.chunks))
    is_request = events["op"] != FREE
    clock = np.cumsum(is_request)
    by_slot = np.argsort(events["slot"], kind="stable")
    ends = np.full(len(events), clock[-1])
    same_slot = events["slot"][by_slot[1:]] == events["slot"][by_slot[:-1]]
    ends[by_slot[:-1][same_slot]] = clock[by_slot[1:][same_slot]]
    sizes, lifetimes = np.maximum(events["size"][is_request], 1), (ends - clock)[is_request] + 1
    arena_bytes = arena_bytes or _small_arena(trace.summary) or _arena_for(sizes, measured)
    fitting = np.flatnonzero(sizes <= arena_bytes // LARGEST_SHARE)
    chosen = _spread(fitting, measured)
    return Workload(
        sizes[chosen], lifetimes[chosen] * TICKS_PER_REQUEST, arena_bytes, measured, 1 - len(fitting) / len(sizes)
    )


class _Run:
    def __init__(self, build: Build, workload: Workload, step_budget: int) -> None:
        if not len(workload.sizes):
            raise AllocatorError(f"every request is over 1/{LARGEST_SHARE} of the saturated arena")
        self.instance = Instance(build, workload.arena_bytes)
        self.instance.start()
        # Enough requests to fill the arena with payload alone.
        turns = workload.arena_bytes // int(workload.sizes.sum()) + 1
        self.most_to_fill = turns * len(workload.sizes)
        capacity = (1 + TURNOVERS) * self.most_to_fill + workload.measured + 1
        self.log = np.zeros(4 * capacity, EVENT)  # a request logs its success or drop, its free, and a failure per free
        self._handles, self._queue = self.instance.handles(capacity), Words(capacity * 16)
        self.record = record = Words(r.SATURATED_BYTES)
        record[r.CALLS], record[r.STEP_BUDGET] = self.instance.calls.address, step_budget
        record[r.HANDLES], record[r.QUEUE] = self._handles.address, self._queue.address
        record[r.SIZES], record[r.LIFETIMES] = workload.sizes.ctypes.data, workload.lifetimes.ctypes.data
        record[r.PATTERN_LENGTH], record[r.LOG] = len(workload.sizes), self.log.ctypes.data
        progress.start_pass()

    def request(self, count: int, until_full: bool = False) -> None:
        self.record[r.STOP_AT_FAILURE] = until_full
        if libraries.saturated().call("saturate", self.record.address, count) == r.OVER_BUDGET:
            raise Stopped("over_budget", None, f"it used up its budget of {self.record[r.STEP_BUDGET]:,} steps")

    @property
    def logged(self) -> int:
        return (self.record[r.LOG] - self.log.ctypes.data) // r.EVENT_BYTES


def saturate(
    build: Build, workload: Workload, step_budget: int, min_split: int | None = None
) -> tuple[Saturated, Events]:
    """The means, with the loss estimates of Sineglazov et al., and the calls as two chunks: warm-up and measured."""
    run = _Run(build, workload, step_budget)
    record, instance, arena = run.record, run.instance, workload.arena_bytes
    run.request(run.most_to_fill, until_full=True)
    run.request(TURNOVERS * record[r.REQUESTS])
    for total in (r.FAILURES, r.SERVED, r.SPLIT, r.LIVE_SUM, r.BLOCK_SUM, r.SIZE_SUM):
        record[total] = 0
    warm_up, steps_before, surveys = run.logged, instance.counters().get("steps", 0), []
    for stretch in np.diff(np.linspace(0, workload.measured, HOLE_SAMPLES + 1).astype(int)):
        run.request(int(stretch))
        if survey := instance.survey():
            surveys.append((survey.holes, survey.free_bytes, arena - survey.free_bytes - record[r.LIVE]))
    counters, served = instance.counters(), record[r.SERVED]
    row = Saturated(status="ok", served=served, unserved=record[r.UNSERVED], control_bytes=instance.control_bytes)
    if served:
        live, blocks, size = (record[total] / served for total in (r.LIVE_SUM, r.BLOCK_SUM, r.SIZE_SUM))
        row |= Saturated(utilization=live / arena, lost_bytes=arena - live, measured_f=1 - live / arena, blocks=blocks)
        row |= Saturated(p_fail=record[r.FAILURES] / served, mean_size_bytes=size, f=(arena - blocks * size) / arena)
        if counters.get("steps"):
            row.p_split, row.steps_per_request = record[r.SPLIT] / served, (counters["steps"] - steps_before) / served
        if min_split and row.p_split is not None:
            row.f_i = blocks * (1 - row.p_split) * min_split / (2 * arena)
            row.f_e = (arena - blocks * size) / arena - row.f_i
        if surveys:
            holes, free, inside = np.mean(surveys, axis=0).tolist()
            row |= Saturated(holes=holes, measured_f_e=free / arena, measured_f_i=inside / arena)
    calls = Events([run.log[:warm_up], run.log[warm_up : run.logged]], run.logged, record[r.SLOTS_USED])
    if build.foreign:
        instance.start()
        Pass(instance, calls, step_budget).finish()
    instance.destroy()
    return row, calls


def saturated_figures(build: Build, workload: Workload, step_budget: int, min_split: int | None) -> Saturated:
    return saturate(build, workload, step_budget, min_split)[0]


def time_saturated(timed: Build, counted: Build, workload: Workload, step_budget: int) -> Saturated:
    """t: the time of one alloc and one free, with their share of the failed searches."""
    row, calls = saturate(counted, workload, step_budget)
    if not row.served:
        return Saturated()
    watch = Stopwatch(timed, calls, workload.arena_bytes)
    times = [ns / row.served for ns in watch.second_chunk_ns(TIMED_PASSES)]
    watch.instance.destroy()
    return Saturated(t_ns=min(times), t_spread_ns=statistics.median(times) - min(times))
