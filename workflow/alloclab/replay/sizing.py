"""Sizing by replays on this machine, and what the smallest heap looks like."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from allocators.core.instance import Build, Instance
from alloclab.records.details import SmallestHeapMap, SmallestHeapState
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Sizing
from alloclab.replay import records as r
from alloclab.replay.accounting import heap_state
from alloclab.replay.events import EVENT, Events, Trace
from alloclab.replay.heap_maps import mapped_pass
from alloclab.replay.passes import Pass
from alloclab.replay.search import GRAIN, Found, Probe, search_heap
from alloclab.replay.stopped import Stopped
from alloclab.traces.prepared import ALLOC

PROBE_WORK = 10_000  # what starting a probe costs, in steps
SAMPLES = 64


class Replayer:
    """A `Prober` for which an arena succeeds if it serves each of a program's traces."""

    def __init__(self, build: Build, program: Trace, step_budget: int) -> None:
        # The largest first, since it is the likeliest to fail.
        self.traces = sorted(program.parts, key=lambda trace: -trace.summary.peak_live_bytes)
        self.build, self.step_budget = build, step_budget
        self._instance: Instance | None = None

    def empty_heap(self, size: int) -> Instance | None:
        """Probes share a mapping, to spare the page faults. None if the allocator refuses this size."""
        if self._instance is None or self._instance.capacity < size:
            self.close()
            self._instance = self.build.open(max(size, self.build.least_arena))
        return self._instance if self._instance.reset(size) else None

    def close(self) -> None:
        if self._instance is not None:
            self._instance.destroy()
        self._instance = None

    def serves_alone(self, request: int, size: int) -> bool:
        """Whether an empty heap of this size serves one request."""
        instance, call = self.empty_heap(size), np.array([(request, 0, ALLOC, 0, 0)], EVENT)
        return instance is not None and Pass(instance, Events([call], 1, 1), self.step_budget, (), True).finish()

    def probe(self, size: int, count_failures: bool) -> Probe:
        work = 0
        for trace in self.traces:
            probe = self._replay(trace, size, count_failures)
            if not probe.succeeded:
                return probe
            work += probe.work
        return Probe(True, work, 0)

    def _replay(self, trace: Trace, size: int, count_failures: bool) -> Probe:
        instance = self.empty_heap(size)
        if instance is None:
            return Probe(False)
        events = trace.decoded if self.build.foreign else trace.until_last_request  # a foreign free can do damage
        replay = Pass(instance, events, self.step_budget, stop_at_failure=not count_failures, keeps_accounts=False)
        try:
            finished = replay.finish()
        except Stopped as stop:
            if stop.status != "over_budget":
                cause = f"in an arena of {size:,} bytes that sizing tried, {stop.cause}"
                raise Stopped(stop.status, stop.event, cause) from None
            return Probe(False if replay.record[r.FAILURES] else None)
        failures = replay.record[r.FAILURES]
        steps = instance.counters().get("steps", 0) * self.build.step_weight
        work = (replay.record[r.EVENT] + steps) * trace.summary.events // events.count + size // 512 + PROBE_WORK
        if self.build.foreign:
            work += trace.summary.total_bytes // 8 + size // 16 + PROBE_WORK
        return Probe(failures == 0, work, failures if finished else None)


def find_heap(
    build: Build, program: Trace, step_budget: int, known_to_run: int = 0, least: int = 0, pictured: bool = True
) -> Found:
    """`known_to_run` is an arena in which a replay had no failure, if there is one. Any below `least` must fail.

    It depends only on placements, and so holds for all allocators that place alike.
    """
    peak, replayer = program.summary.peak_live_bytes, Replayer(build, program, step_budget)
    if peak > build.max_arena // GRAIN * GRAIN:
        limit = f"its peak is {peak:,} bytes, and {build.name} can manage {build.max_arena:,} at most"
        return Found({}, peak, limit=limit)
    if build.fixed_bytes:
        probe = replayer.probe(build.fixed_bytes, count_failures=True)
        limit = "its heap is a static array, so name the macro that sizes it in heap_macro"
        if build.least_arena:
            limit = "the regions are too small; make one of them auto to find what it needs"
        return Found({build.fixed_bytes: probe}, peak, int(probe.succeeded is None), limit)
    # The last payload's padding may lie past the arena's end.
    least = max(least, build.least_arena, program.floor_bytes(build.align) - build.align)
    found = search_heap(replayer, peak, program.roomy_arena + build.least_arena, known_to_run, pictured, least)
    replayer.close()
    if not (pictured and found.smallest):
        return found
    return replace(found, inside=_smallest_heap(build, program, step_budget, found.smallest))


def _smallest_heap(build: Build, trace: Trace, step_budget: int, size: int) -> Measurement:
    """Where its bytes are, from a pass in a fresh mapping, which also confirms the search."""
    instance, summary = build.open(size), trace.summary
    # The highest point of each stretch, so that no burst is missed.
    points = sorted(summary.live, key=lambda point: (point["event"] * SAMPLES // summary.events, point["live_bytes"]))
    moments = {point["event"] * SAMPLES // summary.events: point["event"] for point in points}.values()
    arguments = (SmallestHeapMap, instance, trace, step_budget, summary.peak_event, size)
    done, heap_map = mapped_pass(*arguments, also_at=moments) if instance.reset() else (None, [])
    if done is None or done.record[r.FAILURES]:
        raise Stopped("invalid", None, f"an arena of {size:,} bytes sufficed once in sizing, but not when replayed")
    states = [SmallestHeapState.of(heap_state(instance, sample)) for sample in done.samples]
    at_peak = next(Sizing.of(state) for state in states if state.event == summary.peak_event)
    instance.destroy()
    for state in states:
        state.footprint_bytes = None  # it would have a twin's control bytes
    return Measurement(at_peak | Sizing(payload_bytes=summary.peak_live_bytes), *heap_map, *states)


def size_heap(build: Build, *arguments: Any) -> Measurement:
    """`find_heap`, with this build's control bytes."""
    return find_heap(build, *arguments).charged(partial(control_bytes, build))


def control_bytes(build: Build, arena_bytes: int) -> int:
    return build.open(arena_bytes).control_bytes
