"""The search for the smallest arena in which no request fails, over any way of replaying.

A larger arena can fail where a smaller one succeeds, so bisection is only the start: docs/method.md states the grid.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from allocators.core.errors import ArenaTooLarge
from alloclab.records.details import TriedArena
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics, Sizing

GRAIN = 8  # arenas are tried in whole words
PRECISION = 0.0025  # of the bisection
NEAR_STEP, NEAR_POINTS = 0.005, 4  # always tried, on both sides of the result
FAR_WORK, LEAST_FAR_POINTS = 30_000_000, 2  # steps and events to spend between the peak and the result
FAR_STEP_ABOVE = 0.03
LARGEST_FACTOR = 16  # of the roomy arena
CURVE_POINTS = 6
MOST_UNFINISHED = 3
SAFE_ROUNDS = 12
DENSE_SHARE, LEAST_DENSE_POINTS = 0.06, 64  # above the safe size, where the trace is short enough


@dataclass(frozen=True)
class Probe:
    succeeded: bool | None  # None if it ran out of budget first
    work: int = 0  # its cost in steps and events, which decides how many far points are affordable
    failed_allocs: int | None = None  # None if it stopped at the first


class Prober(Protocol):
    def probe(self, size: int, count_failures: bool) -> Probe:
        """Replay in an arena of `size` bytes. Raises ArenaTooLarge if there can be none, and Stopped for a fault."""


@dataclass(frozen=True)
class Found:
    """Every arena tried, by size."""

    probes: dict[int, Probe]
    peak_bytes: int
    unfinished: int = 0
    limit: str | None = None  # why no larger arena was tried
    inside: Measurement | None = None  # the smallest heap

    @property
    def smallest(self) -> int | None:
        return min((size for size, probe in self.probes.items() if probe.succeeded), default=None)

    @property
    def safe(self) -> int | None:
        """The size from which every arena tried succeeded."""
        last_bad = max((size for size, probe in self.probes.items() if not probe.succeeded), default=0)
        return min((size for size in self.probes if size > last_bad), default=None)

    @property
    def status(self) -> str:
        return "ok" if self.smallest else "over_budget" if self.unfinished else "not_found"

    @property
    def cause(self) -> str | None:
        """Why there is no size."""
        if self.status != "not_found":
            return "no arena was decided within the step budget" if self.status == "over_budget" else None
        tried = self.probes and f"requests failed in each that the search tried, up to {max(self.probes):,} bytes"
        return f"no arena serves it: {'; '.join(filter(None, [tried, self.limit]))}"  # type: ignore[list-item]

    def charged(self, control_bytes: Callable[[int], int]) -> Measurement:
        """Its records, for an allocator with these control bytes for each arena."""
        run, sizing = Metrics(), Sizing(status=self.status, stop_cause=self.cause, probes=len(self.probes))
        sizing.unfinished_probes, sizing.largest_tried_bytes = self.unfinished, max(self.probes, default=None)
        if smallest := self.smallest:
            run.min_arena_bytes, run.min_arena_control_bytes = smallest, (control := control_bytes(smallest))
            run.heap_efficiency = self.peak_bytes / (smallest + control)
            sizing.control_bytes = control if self.inside else None
        if safe := self.safe:
            control = control_bytes(safe)
            run |= Metrics(safe_arena_bytes=safe, safe_control_bytes=control, safe_heap_bytes=safe + control)
        curve = (
            TriedArena(arena_bytes=size, succeeded=probe.succeeded, failed_allocs=probe.failed_allocs)
            for size, probe in sorted(self.probes.items())
        )
        return Measurement(run, sizing, *curve, *(self.inside or ()))


def _whole(size: float) -> int:
    return max(math.ceil(size / GRAIN), 1) * GRAIN


def _grid(low: int, high: int, most: int, step: float) -> set[int]:
    """Every size from `low` to `high` if they are at most `most`; else up to that many, `step` or more apart."""
    if (high - low) // GRAIN <= most:
        return set(range(low, high + 1, GRAIN))
    points = min(most, math.ceil(math.log(high / low) / math.log1p(step)))
    return {_whole(low * (high / low) ** (point / points)) for point in range(points)} | {high}


def _just_above(size: int) -> set[int]:
    return {_whole(size * (1 + NEAR_STEP * point)) for point in range(1, NEAR_POINTS + 1)}


class _Search:
    def __init__(self, prober: Prober, peak_bytes: int, least: int) -> None:
        self.prober, self.peak_bytes, self.floor = prober, peak_bytes, _whole(max(peak_bytes, least))
        self.probes: dict[int, Probe] = {}
        self.unfinished = 0
        self.limit: str | None = None

    @property
    def found(self) -> Found:
        return Found(self.probes, self.peak_bytes, self.unfinished, self.limit)

    def succeeds(self, size: int) -> bool:
        if size not in self.probes and size >= self.floor and self.unfinished < MOST_UNFINISHED:
            try:
                self.probes[size] = self.prober.probe(size, count_failures=False)
                self.unfinished += self.probes[size].succeeded is None
            except ArenaTooLarge as error:
                self.limit = self.limit or f"at the search's next size, {error}"
        return size in self.probes and bool(self.probes[size].succeeded)

    def grow(self, roomy_arena: int, known_to_run: int) -> None:
        """Try larger and larger arenas, in strides that double, until one succeeds."""
        limit, margin, size = known_to_run or LARGEST_FACTOR * roomy_arena, 1 / 8, 0
        while size < limit and not self.succeeds(size):
            size, margin = min(_whole(self.floor * (1 + margin)), limit), 2 * margin
        self.succeeds(size)
        if known_to_run:
            self.probes.setdefault(known_to_run, Probe(True, FAR_WORK, 0))

    def bisect(self, high: int) -> int:
        low = max((size for size in self.probes if size < high), default=self.floor - GRAIN)
        while high - low > max(GRAIN, PRECISION * low):
            middle = _whole((low + high) / 2 - GRAIN / 2)
            low, high = (low, middle) if self.succeeds(middle) else (middle, high)
        return high

    def far_points(self, size: int) -> int:
        return max(FAR_WORK // max(self.probes[size].work, 1), LEAST_FAR_POINTS)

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
        far = _grid(_whole(best), _whole(2 * best), max(self.far_points(best) // 2, LEAST_FAR_POINTS), FAR_STEP_ABOVE)
        for size in [max(far), *sorted(_just_above(best) | far)]:  # the others then fit in the memory of the first
            self.succeeds(size)

    def densely_above(self, safe: int) -> set[int]:
        """People round an advised size up, and arenas that fail lie mostly just above it."""
        points = self.far_points(safe) // 4 if self.probes[safe].succeeded else 0
        if points < LEAST_DENSE_POINTS:
            return set()
        return _grid(safe, _whole(safe * (1 + DENSE_SHARE)), points, GRAIN / safe)

    def settle_safe(self) -> None:
        """The safe size is the one that is advised, so it gets the precision and the neighbours that the best has."""
        for _ in range(SAFE_ROUNDS):
            safe = self.found.safe
            safe = self.bisect(safe) if safe else max(self.probes)
            for size in sorted(_just_above(safe) | self.densely_above(safe), reverse=True):
                self.succeeds(size)
            if self.found.safe == safe:
                return

    def count_failures_below(self, best: int) -> None:
        for size in sorted(_grid(_whole(self.peak_bytes * 0.8), _whole(best), CURVE_POINTS, NEAR_STEP), reverse=True):
            if size < best:
                probe = self.prober.probe(size, count_failures=True)
                if probe.failed_allocs is None:  # over budget, or refused; smaller ones are no better
                    return
                self.probes[size] = probe


def search_heap(
    prober: Prober, peak_bytes: int, roomy_arena: int, known_to_run: int = 0, curve: bool = True, least: int = 0
) -> Found:
    """`known_to_run` is an arena in which a replay had no failure, and one below `least` is known to fail.

    `curve` also counts the failures in smaller arenas.
    """
    search = _Search(prober, peak_bytes, least)
    search.grow(roomy_arena, known_to_run)
    if first_success := search.found.smallest:
        best = search.descend(first_success)
        search.look_above(best)
        search.settle_safe()
        if curve:
            with suppress(ArenaTooLarge):
                search.count_failures_below(best)
    return search.found
