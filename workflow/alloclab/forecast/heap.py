"""The heap for a longer run of the same work, from how the need varies within the runs and between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.core.instance import Build
from alloclab.forecast.course import STRETCHES
from alloclab.forecast.growth import verdicts_of
from alloclab.forecast.horizon import Horizon
from alloclab.forecast.needs import needs_of
from alloclab.replay.events import Trace
from alloclab.replay.search import GRAIN
from alloclab.replay.sizing import Replayer

RISK = 0.05
WINDOWS, LEAST_WINDOWS = 24, 4  # in a run's steady part
WINDOWS_PER_CREST = (1.5, 1)
FEW_CRESTS = 7  # with no more, the windows are the swings themselves
SPARE_RUNS = 2  # added to every horizon, since one log shows little of how runs differ
# A few windows tell a tail only roughly, so it is taken to be this much wider: as a bell curve, and as an exponential.
BELL_WIDENING, EXPONENTIAL_WIDENING = 1.45, 1.6
EVEN_SKEW, FULL_SKEW = 1.1, 1.6  # between these, the tail goes from the first to the second
CREEP = 0.035  # of what the heap wastes, for each factor e in the length of the run
MOST_FOR_ONE_BLOCK = 0.15  # of the safe arena
ALIKE = 2 / 3  # runs whose needs are within this of the greatest are the same kind of work
CONFIRMING_STEP, CONFIRMING_TRIES = 0.005, 12
Levels = NDArray[np.float64]
Placing = Callable[..., Any]  # calls a function with a build that places as the allocator does, and more arguments


def _troughs(levels: Levels) -> NDArray[np.int64]:
    return 1 + np.flatnonzero((levels[1:-1] < levels[:-2]) & (levels[1:-1] <= levels[2:]))


def _skew(levels: Levels) -> float:
    """How much further the top quarter lies above the median than the bottom quarter below it."""
    ordered, quarter, median = np.sort(levels), len(levels) // 4, np.median(levels)
    return float((ordered[-quarter:].mean() - median) / max(median - ordered[:quarter].mean(), 1))


def _beyond(levels: Levels, times: float, skew: float) -> float:
    """The level that a run so many times as long passes with the odds of RISK. Only the upper half has a say."""
    ordered, quarter, median = np.sort(levels)[::-1], len(levels) // 4, float(np.median(levels))
    deviation = math.sqrt(2 * np.mean(np.maximum(levels - median, 0) ** 2))
    bell = median - BELL_WIDENING * deviation * NormalDist().inv_cdf(RISK / (len(levels) * times))
    rarity = math.log(quarter) + EXPONENTIAL_WIDENING * math.log(times / RISK)
    exponential = float(ordered[quarter] + (ordered[:quarter].mean() - ordered[quarter]) * rarity)
    return bell + min(max((skew - EVEN_SKEW) / (FULL_SKEW - EVEN_SKEW), 0), 1) * max(exponential - bell, 0)


@dataclass(frozen=True, eq=False)
class _Steady:
    """The steady part of one run, or of several that are alike."""

    levels: Sequence[Levels]  # the arena that each window needs, and then its live bytes; each cut in two ways
    fine_peaks: Levels  # live bytes in each stretch
    events: int
    trace: Trace

    @classmethod
    def of(cls, needs: Levels, peaks: Levels, fine_peaks: Levels, events: int, trace: Trace) -> "_Steady":
        """A window must span a swing of the work, such as a collector's cycle, or its ramp would pass for chance."""
        crests = len(_troughs(-fine_peaks))
        counts = [min(max(round(crests * each), LEAST_WINDOWS), WINDOWS) for each in WINDOWS_PER_CREST]
        starts = [[part[0] for part in np.array_split(range(WINDOWS), count)] for count in counts]
        if crests <= FEW_CRESTS and len(swings := [0, *_troughs(peaks)]) >= LEAST_WINDOWS:
            starts = [swings] * len(counts)
        # A window that only frees is refused nothing, yet what it holds needs room.
        needs = np.maximum(needs, 0.97 * peaks * needs.max() / max(peaks.max(), 1))
        levels = [np.maximum.reduceat(each, cuts) for each in (needs, peaks) for cuts in starts]
        return cls(levels, fine_peaks, events, trace)

    @property
    def needs(self) -> Levels:
        return self.levels[0]

    def reach(self, times: float, scale: float) -> float:
        """How far above its greatest need such a run may come: the mean of what each of the levels says."""
        excesses = (max(_beyond(each, times, _skew(self.fine_peaks)) - each.max(), 0) for each in self.levels)
        return float(np.dot([*excesses], [1, 1, scale, scale])) / len(self.levels)


def _steady_parts(placing: Placing, trace: Trace, steps: int, safe: int) -> list[_Steady]:
    if not (steady := [verdict for verdict in verdicts_of(trace) if verdict.is_steady]):
        return []
    firsts = [[part[0] for part in np.array_split(range(each.settled, STRETCHES), WINDOWS)] for each in steady]
    courses = [verdict.course for verdict in steady]
    edges = tuple(
        tuple(course.first_event + int(stretch) * course.work // STRETCHES for stretch in (*starts, STRETCHES))
        for course, starts in zip(courses, firsts, strict=True)
    )
    peaks = [
        np.maximum.reduceat(each.peaks, starts).astype(float) for each, starts in zip(courses, firsts, strict=True)
    ]
    needs = placing(needs_of, trace, steps, edges, int(np.min(peaks)), safe)
    return [
        _Steady.of(
            needs[run], peaks[run], course.peaks[firsts[run][0] :].astype(float), edges[run][-1] - edges[run][0], trace
        )
        for run, course in enumerate(courses)
    ]


def _pooled(parts: Sequence[_Steady]) -> list[_Steady]:
    """Runs that are alike become one, in which their differences show as variation. One that stands out also stays."""
    top = max(part.needs.max() for part in parts)
    alike = [part for part in parts if part.needs.max() >= ALIKE * top]
    levels = [np.concatenate(each) for each in zip(*(part.levels for part in alike), strict=True)]
    fine_peaks, longest = np.concatenate([part.fine_peaks for part in alike]), max(alike, key=lambda part: part.events)
    pool = _Steady(levels, fine_peaks, sum(part.events for part in alike), longest.trace)
    return [
        pool,
        *(part for part in parts if part not in alike or np.median(part.needs) > np.quantile(pool.needs, 0.75)),
    ]


class Forecast:
    """For one allocator's placements on a steady program, whose safe arena is known."""

    def __init__(self, placing: Placing, program: Trace, steps: int, safe: int) -> None:
        self._placing, self._program, self._steps, self._safe = placing, program, steps, safe
        parts = [part for trace in program.parts for part in _steady_parts(placing, trace, steps, safe)]
        self._parts, self._peak = _pooled(parts), max(program.summary.peak_live_bytes, 1)
        self._scale = safe / self._peak
        steady = (verdict for trace in program.parts for verdict in verdicts_of(trace) if verdict.is_steady)
        self._largest = np.concatenate([verdict.course.largest[verdict.settled :] for verdict in steady])

    def _excess(self, part: _Steady, times: float) -> float:
        """Over the safe arena. What start-up or another run needed beyond this one is already there."""
        reach = part.reach(max(times * part.trace.summary.events / part.events, 1), self._scale)
        return reach - (self._peak - part.fine_peaks.max()) * self._scale

    def arena(self, horizon: Horizon) -> int:
        """With room for the rarer peaks of a longer run or, if that is more, for one more of the largest block.

        To that it adds a share of what the heap wastes, since holes go on forming in a heap that is still young.
        """
        times = [horizon.times(part.trace.summary.duration_ns) + SPARE_RUNS for part in self._parts]
        one_block = min(int(self._largest.max()), MOST_FOR_ONE_BLOCK * self._safe)
        excess = max(one_block, *map(self._excess, self._parts, times))
        creep = CREEP * math.log(max(times) / RISK) * max(self._safe - self._peak, 0)
        return math.ceil((self._safe + excess + creep) / GRAIN) * GRAIN

    @property
    def spread(self) -> int:
        """By about how many bytes the needs of runs like these differ: what a further one may need above them."""
        return round(max(0, *(self._excess(part, 1) for part in self._parts)))

    def confirmed(self, horizon: Horizon) -> int | None:
        """That arena, or the next above it that serves every trace in a replay.

        None also if sizes vary and a somewhat larger one is refused, as it is by partitions that were cut to fit.
        """
        largest = int(self._largest.max())
        unseen = largest + largest // 4 + 1 if np.median(self._largest) < largest else 0
        found: int | None = self._placing(_confirmed, self._program, self._steps, self.arena(horizon), unseen)
        return found


def _confirmed(build: Build, program: Trace, steps: int, arena: int, unseen_size: int) -> int | None:
    replayer = Replayer(build, program, steps)
    for _ in range(CONFIRMING_TRIES):
        if arena <= build.max_arena and replayer.probe(arena, count_failures=False).succeeded:
            return (
                arena
                if not unseen_size or replayer.serves_alone(unseen_size, min(4 * arena, build.max_arena))
                else None
            )
        arena += math.ceil(arena * CONFIRMING_STEP / GRAIN) * GRAIN
    return None
