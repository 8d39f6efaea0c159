"""Trying candidates within a budget, and choosing among those that come close."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from alloclab.forecast.growth import growth_of
from alloclab.replay.events import Trace
from alloclab.replay.program import program_of
from alloclab.tuning.candidates import Candidate, Space
from alloclab.tuning.estimates import Estimate, Estimator, Workload

TIE = 0.01  # heaps this close differ by no more than luck does, and the quicker allocator is taken
STEPS_TIE = 0.03  # steps this close are alike, and the smaller heap is taken
CACHED_STEP = 0.8  # on real programs, a hybrid with a cache takes about this share of the time for each step
CLOSE = 0.015  # a heap this much above the smallest can still win, by being steadier
SPEED_SHARE = 0.02  # of the heap, may be spent on speed
OTHERS_SHARE = 0.25  # of the budget, at most, goes to other algorithms while the hybrid is searched too
CONTENDERS = 6  # the smallest so many, and the quickest so many, are scored
CHOOSING_SEEDS = range(5)
Estimates = Mapping[Candidate, Estimate]


def _kind(candidate: Candidate) -> int:
    """The lower, the better its longest call is bounded. Steps can be compared only within a kind."""
    if candidate.climbs:
        return 0
    return {"O(1)": 1, "O(n)": 3}.get(candidate.algorithm.worst_case or "", 2)


def _within(estimates: Estimates, share: float) -> dict[Candidate, Estimate]:
    smallest = min((estimate.heap_bytes for estimate in estimates.values()), default=0)
    return {each: estimate for each, estimate in estimates.items() if estimate.heap_bytes <= smallest * (1 + share)}


def smallest_first(estimates: Estimates) -> list[Candidate]:
    return sorted(estimates, key=lambda each: estimates[each].heap_bytes)


def _quickest_first(estimates: Estimates) -> list[Candidate]:
    return sorted(estimates, key=lambda each: (_kind(each), estimates[each].steps, estimates[each].heap_bytes))


def effort(candidate: Candidate, estimate: Estimate) -> float:
    """Its steps, as a measure of its mean time."""
    return estimate.steps * (CACHED_STEP if candidate.has_cache else 1)


def quickest(estimates: Estimates) -> Candidate:
    """The smallest of those whose efforts are alike, and least."""
    efforts = {each: effort(each, estimate) for each, estimate in estimates.items()}
    first = min(estimates, key=lambda each: (_kind(each), efforts[each]))
    alike = (each for each in smallest_first(estimates) if _kind(each) == _kind(first))
    return next(each for each in alike if efforts[each] <= efforts[first] * (1 + STEPS_TIE))


@dataclass
class Search:
    """`estimates` holds the candidates that came close, and `tried` all that were replayed."""

    space: Space
    traces: Sequence[Trace]
    estimator: Estimator
    every_shape: bool  # keep the best of each shape, since a limit may rule out the smaller ones
    on_try: Callable[["Search"], None]
    estimates: dict[Candidate, Estimate] = field(default_factory=dict)
    tried: set[Candidate] = field(default_factory=set)

    def _ceiling(self, candidate: Candidate) -> float:
        """The largest heap with which this candidate would still matter."""
        rivals = [] if candidate.is_stock else list(self.estimates)
        if self.every_shape or candidate.climbs:  # the best hybrid is shown even where it loses
            rivals = [each for each in rivals if each.name == candidate.name]
        if self.every_shape:
            rivals = [each for each in rivals if each.shape == candidate.shape]
        heaps = sorted(self.estimates[each].heap_bytes for each in rivals) + [math.inf] * CONTENDERS
        if candidate.climbs:
            return heaps[0] * (1 + SPEED_SHARE + TIE)  # the winner may be a tie above the smallest
        return min(max(heaps[CONTENDERS - 1], heaps[0] * (1 + TIE)), heaps[0] * (1 + CLOSE))

    def _try(self, candidates: Iterable[Candidate], until: float) -> None:
        workloads = [Workload(trace) for trace in self.traces]
        for candidate in candidates:
            if len(self.tried) >= until:
                return
            if candidate not in self.tried:
                self.tried.add(candidate)
                if estimate := self.estimator.estimate(candidate, workloads, self._ceiling(candidate)):
                    self.estimates[candidate] = estimate
                self.on_try(self)

    def run(self, budget: int) -> None:
        """Every stock allocator, and then up to `budget` other settings."""
        self._try(self.space.stock(), math.inf)
        end = len(self.tried) + budget
        self._try(self.space.grids(climbing=True), end - budget * 2 * OTHERS_SHARE)
        share = OTHERS_SHARE if any(each.climbs for each in self.tried) else 1
        self._try(self.space.grids(climbing=False), len(self.tried) + int(budget * share))
        explored: set[Candidate] = set()
        while len(self.tried) < end:
            hybrids = {each: estimate for each, estimate in self.estimates.items() if each.climbs}
            # By turns towards a smaller heap, and towards fewer steps in much the same heap.
            quick = _quickest_first(_within(hybrids, TIE)) if len(explored) % 2 else []
            start = next((each for each in quick + smallest_first(hybrids) if each not in explored), None)
            if start is None:
                return
            explored.add(start)
            self._try(self.space.neighbours(start), end)

    def tightest_trace(self, candidate: Candidate) -> Trace:
        """The one for which a candidate needs the largest heap."""
        if len(self.traces) == 1:
            return self.traces[0]
        return max(self.traces, key=lambda trace: self.heap_for(candidate, Workload(trace)) or math.inf)

    def heap_for(self, candidate: Candidate, workload: Workload) -> int | None:
        estimate = self.estimator.estimate(candidate, [workload])
        return estimate.heap_bytes if estimate else None

    def _scores(self, contenders: Estimates) -> dict[Candidate, float]:
        """Their forecasts. With none, changed copies at least tell a setting that was only lucky."""
        program = program_of(self.traces)
        if growth_of(program).growth == "steady":
            return {each: self.estimator.forecast(each, program, estimate) for each, estimate in contenders.items()}
        worst: dict[Candidate, float] = {each: estimate.heap_bytes for each, estimate in contenders.items()}
        trace = self.tightest_trace(next(iter(contenders)))
        for seed in CHOOSING_SEEDS:
            for each in worst:
                worst[each] = max(worst[each], self.heap_for(each, Workload(trace, seed)) or math.inf)
        return {each: (contenders[each].heap_bytes + worst[each]) / 2 for each in worst}

    def choose(self, estimates: Estimates) -> Candidate:
        """The quickest of those that are small on the traces, and smallest beyond them."""
        close = _within(estimates, CLOSE)
        contenders = [*smallest_first(close)[:CONTENDERS], *_quickest_first(_within(close, TIE))[:CONTENDERS]]
        if len(set(contenders)) == 1:
            return contenders[0]
        scores = self._scores({each: close[each] for each in contenders})
        steady = {each: close[each] for each in scores if scores[each] <= min(scores.values()) * (1 + TIE)}
        first = _quickest_first(steady)[0]
        most_steps = close[first].steps * (1 + STEPS_TIE)
        quick = [each for each in steady if _kind(each) == _kind(first) and close[each].steps <= most_steps]
        return min(quick, key=lambda each: (scores[each], not each.is_stock))
