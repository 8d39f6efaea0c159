"""Which of a run's blocks keep being left behind.

A leak's blocks are born all through the run, at a rate that does not fall, and old blocks like them are not freed.
Start-up and a cache that fills fail the first two tests, and a cache that turns over fails the third.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from alloclab.forecast.course import STRETCHES, Course

# The parts of a run that are tried, as shares of it: after start-up, and before the blocks that are still in use.
STARTS, ENDS = (0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5), (0.98, 0.95, 0.9, 0.8, 0.65)
LEAST_SPAN = 0.39
PARTS = sorted(
    ((start, end) for start in STARTS for end in ENDS if end - start > LEAST_SPAN), key=lambda p: p[0] - p[1]
)
SURE, SUSPECT = 8, 5  # stretches in which blocks must be left behind
MOST_SIZES = 32  # that are judged on their own
Blocks = NDArray[np.void]


@dataclass(frozen=True)
class Leak:
    blocks: Blocks  # those that were left behind in a part of the run
    start: float
    end: float
    is_throughout: bool


def _is_crowded(count: int, usual: float, errors: float = 2) -> bool:
    return count > 1.3 * usual + errors * math.sqrt(usual) + 0.5


def _is_even(times: NDArray[np.float64], after_filling: bool) -> bool:
    """For times from 0 to 1. The tail of a cache's filling is easily taken for a leak, so there it must not fall."""
    count, error = len(times), 1 / math.sqrt(12 * len(times))
    has_no_trend = -max((1.3 if after_filling else 2.7) * error, 0.07) < times.mean() - 0.5 < max(2.7 * error, 0.07)
    has_no_pause = np.diff(np.sort(times), prepend=0, append=1).max() < min(max(7 / count, 0.25), 0.45)
    edges = ((int(np.sum(edge < width)), count * width) for edge in (times, 1 - times) for width in (0.04, 0.15))
    return has_no_trend and has_no_pause and not any(_is_crowded(*edge) for edge in edges)


@dataclass(frozen=True)
class _Group:
    """Blocks of one size, or of several. `old` were freed, which counts against those that were kept."""

    kept: Blocks
    old: Blocks
    work: int
    is_early: bool  # the program still frees blocks that lived for much of the run, so those that it keeps may go yet
    closes: bool  # it frees most of its blocks at the end

    def of_sizes(self, sizes: NDArray[np.int64], others: bool = False) -> "_Group":
        kept, old = (each[np.isin(each["size"], sizes, invert=others)] for each in (self.kept, self.old))
        return replace(self, kept=kept, old=old)

    def kept_from(self, start: float, end: float = math.inf) -> Blocks:
        return self.kept[(start * self.work <= self.kept["born"]) & (self.kept["born"] < end * self.work)]

    def piling_up(self, start: float, end: float, stretches: int, surely: bool = False) -> Blocks | None:
        """The blocks kept from this part, if they are clearly more than the old ones that were freed meanwhile."""
        kept, old, age = self.kept_from(start, end), self.old, (1 - end) * self.work
        if len(np.unique(kept["born"] * STRETCHES // self.work)) < stretches:
            return None
        usual, is_closing = len(kept) / (end - start), old["freed"] >= self.work
        closed = np.count_nonzero(is_closing & (old["born"] >= start * self.work))
        freed = np.count_nonzero(~is_closing & (old["freed"] - np.maximum(old["born"], start * self.work) >= age))
        # A program that frees all the others as it closes has shown that it lost these.
        if self.closes and closed >= len(kept) and not _is_crowded(len(self.kept_from(end)), usual * (1 - end), 3):
            return kept
        if surely and self.is_early and (freed or _is_crowded(len(self.kept_from(0, start)), usual * start, 3)):
            return None
        return kept if len(kept) - freed > 3 * math.sqrt(freed) else None

    def leak(self) -> Leak | None:
        return self._widened(part) if (part := self.leak_part()) else None

    def leak_part(self) -> Leak | None:
        """The longest part in which blocks pile up evenly, and go on doing so."""
        for start, end in PARTS:
            if (kept := self.piling_up(start, end, SURE, surely=True)) is None:
                continue
            later = len(kept) / (end - start) * (1 - end)
            goes_on = len(self.kept_from(end)) >= 0.7 * later - 2 * math.sqrt(later)
            if goes_on and _is_even((kept["born"] / self.work - start) / (end - start), start > STARTS[2]):
                return Leak(kept, start, end, end - start > 0.75)
        return None

    def _widened(self, leak: Leak) -> Leak:
        """To as much of the run as agrees with it, which makes the rate of a rare leak surer."""
        start, end, blocks = leak.start, leak.end, leak.blocks
        # Large blocks from start-up, or still in use, are too few to show in a count and would swamp the bytes.
        middle = self.kept_from(start + 0.15 * (end - start), end - 0.15 * (end - start))["size"]
        sizes, counts = np.unique(blocks["size"], return_counts=True)
        group = self.of_sizes(np.unique(self.kept["size"][self.kept["size"] <= 2 * middle.max()]))
        if 4 * len(sizes) <= len(blocks) and counts[counts > 2].sum() >= 0.8 * len(blocks):
            is_main = counts >= 0.1 * len(blocks)
            is_leaked = counts > 2
            if counts[is_main].sum() >= 0.8 * len(blocks):  # a few blocks of another size must be a leak on their own
                doubtful = np.flatnonzero(is_leaked & ~is_main)
                is_leaked[doubtful] = [self.of_sizes(size).leak_part() is not None for size in sizes[doubtful]]
            group = self.of_sizes(sizes[is_leaked])
        usual = len(group.kept_from(start, end)) / (end - start)
        first = next(at for at in STARTS if not _is_crowded(len(group.kept_from(at, start)), usual * (start - at), 3))
        last = next(at for at in ENDS if not _is_crowded(len(group.kept_from(end, at)), usual * (at - end), 1.5))
        return Leak(group.kept_from(first, last), first, last, leak.is_throughout)


def _groups(course: Course) -> Iterator[_Group]:
    """All blocks, then each common size, and then the rest."""
    working = course.old[course.old["freed"] < course.work]
    is_early = np.count_nonzero(working["freed"] - working["born"] > LEAST_SPAN * course.work) >= SURE
    closes = course.closing_frees > 3 * np.count_nonzero(course.kept["born"] > STARTS[0] * course.work)
    whole = _Group(course.kept, course.old, course.work, bool(is_early), bool(closes))
    sizes, counts = np.unique(whole.kept_from(STARTS[0])["size"], return_counts=True)
    common = sizes[np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts >= SURE), MOST_SIZES)]]
    yield from (whole, *(whole.of_sizes(size) for size in common), whole.of_sizes(common, others=True))


def leaks_in(course: Course) -> list[Leak]:
    whole, *parts = _groups(course)
    return [leak] if (leak := whole.leak()) else [leak for part in parts if (leak := part.leak())]


def is_still_filling(course: Course) -> bool:
    """Whether blocks pile up in the second half, if too few or too unevenly to call it a leak."""
    return any(group.piling_up(STARTS[-1], ENDS[2], SUSPECT) is not None for group in _groups(course))
