"""The smallest arena in which no request fails.

A larger arena can fail where a smaller one succeeds, so bisection is only the start: docs/method.md states the grid.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

from allocators.core.errors import ArenaTooLarge
from allocators.core.instance import Build, Instance
from alloclab.replay import records as r
from alloclab.replay.accounting import accounting_pass, heap_state
from alloclab.replay.events import Trace
from alloclab.replay.passes import Pass
from alloclab.replay.stopped import Stopped
from alloclab.tables import Row, Tables

GRAIN = 8  # arenas are tried in whole words
PRECISION = 0.0025  # of the bisection
NEAR_STEP, NEAR_POINTS = 0.005, 4  # always tried, on both sides of the result
FAR_WORK, LEAST_FAR_POINTS = 30_000_000, 2  # steps and events to spend between the peak and the result
FAR_STEP_ABOVE = 0.03
PROBE_WORK = 10_000  # what starting a probe costs, in steps
LARGEST_FACTOR = 16  # of the roomy arena
CURVE_POINTS = 6
MOST_UNFINISHED = 3


@dataclass(frozen=True)
class Probe:
    succeeded: bool | None  # None if it ran out of budget first
    work: int = 0
    failed_allocs: int | None = None  # None if it stopped at the first


def _whole(size: float) -> int:
    return max(math.ceil(size / GRAIN), 1) * GRAIN


def _grid(low: int, high: int, most: int, step: float) -> set[int]:
    """Every size from `low` to `high` if they are at most `most`; else up to that many, `step` or more apart."""
    if (high - low) // GRAIN <= most:
        return set(range(low, high + 1, GRAIN))
    points = min(most, math.ceil(math.log(high / low) / math.log1p(step)))
    return {_whole(low * (high / low) ** (point / points)) for point in range(points)} | {high}


class _Search:
    def __init__(self, build: Build, trace: Trace, step_budget: int) -> None:
        self.build, self.trace, self.step_budget = build, trace, step_budget
        self.floor = _whole(trace.summary.peak_live_bytes)
        self.probes: dict[int, Probe] = {}
        self.unfinished = 0
        self._instance: Instance | None = None

    def empty_heap(self, size: int) -> Instance | None:
        """Probes share a mapping, to spare the page faults. None if the allocator refuses this size."""
        if self._instance is None or self._instance.capacity < size:
            self.close()
            self._instance = Instance(self.build, size)
        return self._instance if self._instance.reset(size) else None

    def close(self) -> None:
        if self._instance is not None:
            self._instance.destroy()
        self._instance = None

    def _replay(self, size: int, count_failures: bool) -> Probe:
        instance = self.empty_heap(size)
        if instance is None:
            return Probe(False)
        replay = Pass(instance, self.trace.events, self.step_budget, stop_at_failure=not count_failures)
        try:
            finished = replay.finish()
        except Stopped as stop:
            if stop.status != "over_budget":
                raise Stopped(stop.status, stop.event, f"in an arena of {size:,} bytes, {stop.cause}") from None
            return Probe(False if replay.record[r.FAILURES] else None)
        failures = replay.record[r.FAILURES]
        work = replay.record[r.EVENT] + instance.counters().get("steps", 0) + size // 512 + PROBE_WORK
        if self.build.foreign:
            work += self.trace.summary.total_bytes // 8 + size // 16 + PROBE_WORK
        return Probe(failures == 0, work, failures if finished else None)

    def succeeds(self, size: int) -> bool:
        if size not in self.probes and size >= self.floor and self.unfinished < MOST_UNFINISHED:
            with suppress(ArenaTooLarge):
                self.probes[size] = self._replay(size, count_failures=False)
                self.unfinished += self.probes[size].succeeded is None
        return size in self.probes and bool(self.probes[size].succeeded)

    def smallest(self) -> int | None:
        return min((size for size, probe in self.probes.items() if probe.succeeded), default=None)

    def grow(self, known_to_run: int) -> None:
        """Try larger and larger arenas, in strides that double, until one succeeds."""
        limit, margin, size = known_to_run or LARGEST_FACTOR * self.trace.roomy_arena, 1 / 8, 0
        while size < limit and not self.succeeds(size):
            size, margin = min(_whole(self.floor * (1 + margin)), limit), 2 * margin
        self.succeeds(size)
        if known_to_run:
            self.probes.setdefault(known_to_run, Probe(True, self.step_budget, 0))

    def bisect(self, high: int) -> int:
        low = max((size for size in self.probes if size < high), default=self.floor - GRAIN)
        while high - low > max(GRAIN, PRECISION * low):
            middle = _whole((low + high) / 2 - GRAIN / 2)
            low, high = (low, middle) if self.succeeds(middle) else (middle, high)
        return high

    def far_points(self, size: int) -> int:
        return max(FAR_WORK // self.probes[size].work, LEAST_FAR_POINTS)

    def descend(self, first_success: int) -> int:
        """Bisect, then try the grids below the result; a success there starts it again."""
        best = self.bisect(first_success)
        for size in sorted(_grid(self.floor, best, self.far_points(best), NEAR_STEP)):
            if self.succeeds(size):
                best = self.bisect(size)
                break
        while True:
            near = [_whole(best * (1 - NEAR_STEP * point)) for point in range(NEAR_POINTS, 0, -1)]
            lower = next((size for size in near if size < best and self.succeeds(size)), None)
            if lower is None:
                return best
            best = self.bisect(lower)

    def look_above(self, best: int) -> None:
        near = {_whole(best * (1 + NEAR_STEP * point)) for point in range(1, NEAR_POINTS + 1)}
        far = _grid(_whole(best), _whole(2 * best), max(self.far_points(best) // 2, LEAST_FAR_POINTS), FAR_STEP_ABOVE)
        for size in sorted(near | far):
            self.succeeds(size)

    def count_failures_below(self, best: int) -> None:
        for size in sorted(_grid(_whole(self.floor * 0.8), _whole(best), CURVE_POINTS, NEAR_STEP), reverse=True):
            if size < best:
                probe = self._replay(size, count_failures=True)
                if probe.failed_allocs is None:  # over budget, or refused; smaller ones are no better
                    return
                self.probes[size] = probe


def size_heap(build: Build, trace: Trace, step_budget: int, known_to_run: int = 0) -> Tables:
    """`known_to_run` is an arena in which a replay had no failure, if there is one."""
    search = _Search(build, trace, step_budget)
    search.grow(known_to_run)
    if first_success := search.smallest():
        found = search.descend(first_success)
        search.look_above(found)
        search.count_failures_below(found)
    best, probes = search.smallest(), sorted(search.probes.items())
    sizing: Row = {
        "probes": len(probes),
        "unfinished_probes": search.unfinished,
        "largest_tried_bytes": max(search.probes, default=None),
    }
    run: Row = {}
    if best is None:
        sizing["status"] = "over_budget" if search.unfinished else "not_found"
    else:
        run, at_peak = _confirm(search, best)
        last_bad = max((size for size, probe in probes if not probe.succeeded), default=0)
        run["safe_arena_bytes"] = min((size for size, _ in probes if size > last_bad), default=None)
        sizing |= {"status": "ok", **at_peak}
    search.close()
    curve = [
        {"arena_bytes": size, "succeeded": probe.succeeded, "failed_allocs": probe.failed_allocs}
        for size, probe in probes
    ]
    return {"runs": [run], "sizing": [sizing], "failure_curve": curve}


def _confirm(search: _Search, size: int) -> tuple[Row, Row]:
    """A whole accounting pass in a fresh mapping: the columns of `runs`, and where the bytes are at the peak."""
    search.close()
    instance, summary = search.empty_heap(size), search.trace.summary
    done = accounting_pass(instance, search.trace, search.step_budget) if instance else None
    if instance is None or done is None or done.record[r.FAILURES]:
        raise Stopped("invalid", None, f"an arena of {size:,} bytes sufficed once, but not when replayed")
    peak = heap_state(instance, next(row for row in done.samples if row[r.SAMPLE_EVENT // 8] == summary.peak_event))
    run = {
        "min_arena_bytes": size,
        "min_arena_control_bytes": instance.control_bytes,
        "heap_efficiency": summary.peak_live_bytes / (size + instance.control_bytes),
    }
    parts = {name: peak.get(name) for name in ("internal_bytes", "free_bytes", "overhead_bytes")}
    return run, {**parts, "payload_bytes": summary.peak_live_bytes, "control_bytes": instance.control_bytes}
