"""The verdict on a trace: steady, growing or unknown."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from alloclab.forecast.course import STRETCHES, Course, courses_of
from alloclab.forecast.leaks import Leak, is_still_filling, leaks_in
from alloclab.records.details import Floor
from alloclab.records.traces import TraceFacts
from alloclab.replay.events import Trace

LEAST_CALLS = 1000  # in a steady part
LEAST_LEAKING_CALLS = 100
PARTS = 8  # of a run, whose mixes of sizes are compared
MIX_CHANGE = 0.15  # the share of its requests in which a part may differ from the whole, beyond chance
# Of the allocs, by whether blocks are kept all through the run and whether in many sizes. More is taken for data.
MOST_LEAKED_SHARE = {(True, False): 0.75, (True, True): 0.1, (False, False): 0.05, (False, True): 0.01}
RISE = 0.01  # of the peak; less does not count
LEAST_TURNOVER = 2  # times that a steady part frees as many blocks as it holds at the end, those from before aside
SHOWN_SIZES = 5
HOUR_NS = 3600e9


@dataclass(frozen=True)
class Verdict:
    """On one run. `cause` says why it is unknown."""

    course: Course
    cause: str | None = None
    leaks: Sequence[Leak] = ()
    settled: int = 0  # the stretch from which it is steady

    @property
    def is_steady(self) -> bool:
        return not (self.cause or self.leaks)

    def per_event(self, cost: Callable[[NDArray[np.int64]], NDArray[np.int64]] = lambda sizes: sizes) -> float:
        """What is left behind for each call, given what blocks of some sizes cost."""
        return (
            sum(float(cost(leak.blocks["size"]).sum()) / (leak.end - leak.start) for leak in self.leaks)
            / self.course.work
        )


def _is_one_kind_of_work(mix: NDArray[np.int64]) -> bool:
    parts = np.array([part.sum(axis=0) for part in np.array_split(mix, PARTS)])
    totals, usual = np.maximum(parts.sum(axis=1), 1), mix.sum(axis=0) / max(mix.sum(), 1)
    differences, chance = abs(parts / totals[:, None] - usual).sum(axis=1) / 2, np.sqrt(usual).sum() / np.sqrt(totals)
    return bool(np.all(differences < MIX_CHANGE + chance))


def _rises(levels: NDArray[np.float64], least: float, errors: float) -> bool:
    """Whether a straight line through them rises by more than `least`, and than so many of its standard errors."""
    times = np.linspace(-0.5, 0.5, len(levels))
    rise = levels @ times / (times @ times)
    error = np.sqrt(np.sum((levels - levels.mean() - rise * times) ** 2) / (len(levels) - 2) / (times @ times))
    return bool(rise > max(least, errors * error))


def _is_level(course: Course, first: int, leaked_per_event: float = 0) -> bool:
    """From a stretch on, leaks aside. Neighbouring stretches are alike, so the line is fitted to a few parts."""
    leaked, least = leaked_per_event * course.work * np.arange(STRETCHES) / STRETCHES, RISE * course.peaks.max()
    swing = max(least, float(np.median(course.peaks[first:] - course.floors[first:])))
    for levels, of_part in ((course.means, np.mean), (course.floors, np.min)):
        parts = np.array([of_part(part) for part in np.array_split((levels - leaked)[first:], PARTS)])
        # A small rise must be very regular. The last parts may be a queue that drains.
        if _rises(parts, least, 7) or any(_rises(parts[: PARTS - last], swing, 4) for last in range(3)):
            return False
    return True


def _has_settled(course: Course, first: int) -> bool:
    """Start-up is over once live bytes have come up to where they stay."""
    lowest = course.means[(first + STRETCHES) // 2 :].min()
    return bool(course.means[first] >= lowest - RISE * course.peaks.max()) and _is_level(course, first)


def _is_building(leaking: Verdict) -> bool:
    """Whether what is kept is as likely the program's data as a leak, or the rest of the program has not settled."""
    course, sizes = leaking.course, np.concatenate([leak.blocks["size"] for leak in leaking.leaks])
    share = leaking.per_event(np.ones_like) * course.work / course.mix.sum()
    is_varied = np.sort(np.unique(sizes, return_counts=True)[1])[-SHOWN_SIZES:].sum() < 0.9 * len(sizes)
    is_throughout = all(leak.is_throughout for leak in leaking.leaks)
    if share > MOST_LEAKED_SHARE[is_throughout, bool(is_varied)]:
        return True
    first = STRETCHES // 4 if is_throughout else STRETCHES // 2
    is_rest_level = _is_level(course, first, 1.5 * leaking.per_event()) or _is_level(
        course, STRETCHES // 2, 1.5 * leaking.per_event()
    )
    return not (is_rest_level and _is_one_kind_of_work(course.mix[first:]))


def _verdict(course: Course) -> Verdict:
    if leaks := leaks_in(course):
        return (
            Verdict(course, "building") if _is_building(Verdict(course, leaks=leaks)) else Verdict(course, leaks=leaks)
        )
    if course.work < LEAST_CALLS:
        return Verdict(course, "short")
    level = [first for first in range(1, STRETCHES // 2 + 1) if _has_settled(course, first)]
    if not level or (level[0] > STRETCHES // 8 and not _is_level(course, STRETCHES // 2)):
        return Verdict(course, "building")
    settled = next((first for first in level if _is_one_kind_of_work(course.mix[first:])), None)
    if settled is None:
        return Verdict(course, "phases")
    if is_still_filling(course):
        return Verdict(course, "filling")
    start = course.work * settled // STRETCHES
    held = np.count_nonzero(course.kept["born"] >= start) + np.count_nonzero(
        (course.old["born"] >= start) & (course.old["freed"] >= course.work)
    )
    is_long = course.work - start >= LEAST_CALLS and course.frees >= LEAST_TURNOVER * held
    return Verdict(course, None if is_long else "short", settled=settled)


_verdicts: WeakKeyDictionary[Trace, list[Verdict]] = WeakKeyDictionary()
_judging = threading.Lock()


def verdicts_of(trace: Trace) -> list[Verdict]:
    """On each run of one trace that is not far too short."""
    with _judging:
        if trace not in _verdicts:
            _verdicts[trace] = list(map(_verdict, courses_of(trace, LEAST_LEAKING_CALLS)))
        return _verdicts[trace]


def floors_of(trace: Trace) -> list[Floor]:
    """A trace of many runs gives fewer for each."""
    courses = [verdict.course for verdict in verdicts_of(trace)]
    parts = max(STRETCHES // max(len(courses) // 4, 1), 1)
    return [
        Floor(event=course.first_event + (2 * part + 1) * course.work // (2 * parts), floor_bytes=int(floors.min()))
        for course in courses
        for part, floors in enumerate(np.array_split(course.floors, parts))
    ]


def events_per_hour(trace: Trace) -> float | None:
    return trace.summary.events * HOUR_NS / trace.summary.duration_ns if trace.summary.duration_ns else None


def worst_leak(program: Trace) -> tuple[Trace, Verdict] | None:
    leaking = ((trace, verdict) for trace in program.parts for verdict in verdicts_of(trace) if verdict.leaks)
    return max(leaking, key=lambda found: found[1].per_event(), default=None)


def growth_of(program: Trace) -> TraceFacts:
    """Growing if any run is. Steady if some run is, and the others are only too short to tell."""
    if leaking := worst_leak(program):
        (trace, verdict), sizes = leaking, Counter[int]()
        for leak in verdict.leaks:
            sizes.update(leak.blocks["size"].tolist())
        rate, hourly = verdict.per_event(), events_per_hour(trace)
        found = TraceFacts(
            growth="growing", growth_bytes_per_event=rate, growth_bytes_per_hour=hourly and rate * hourly
        )
        found.growth_blocks_per_event = verdict.per_event(np.ones_like)
        return found | TraceFacts(leaked_sizes=sorted(sizes, key=lambda size: -size * sizes[size])[:SHOWN_SIZES])
    verdicts = [verdict for trace in program.parts for verdict in verdicts_of(trace)]
    cause = next((verdict.cause for verdict in verdicts if verdict.cause not in (None, "short")), None)
    if cause or not any(verdict.is_steady for verdict in verdicts):
        return TraceFacts(growth="unknown", growth_cause=cause or "short")
    return TraceFacts(growth="steady", growth_bytes_per_event=0.0)


def left_behind(trace: Trace) -> NDArray[np.int64]:
    """The events that allocated the blocks which count as leaked; none unless the trace is growing."""
    found = [each.course.first_event + leak.blocks["born"] for each in verdicts_of(trace) for leak in each.leaks]
    return np.sort(np.concatenate([np.zeros(0, np.int64), *found]))
