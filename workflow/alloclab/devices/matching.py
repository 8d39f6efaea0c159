"""How far one allocator gives a history's addresses, when neither the heap's start nor its size is known."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from allocators.core.instance import Build
from allocators.models.originals import FIRST_FITS
from alloclab.devices.addresses import Numbers
from alloclab.devices.history import REFUSED, UNKNOWN, History
from alloclab.replay.events import Chunk
from alloclab.replay.passes import Pass

FIRST_STRIDE = 64  # calls, within which most allocators part from a log
# One of each kind of heap whose layout follows its size, as ESP-IDF's and lwIP's do.
USUAL_SIZES = (2**19, 2**18, 64_000, 2**14)
GRID_POINTS = (12, 12, 24, 48, 96, 192)
MOST_NEAR = 1024  # sizes just above the blocks' span, which are all tried if the grids find none
MOST_REPLAYED = 20_000_000  # calls, in the search for one size
GRAIN = 4
MOST_OVERHEAD = 128  # of a first fit's last block, a rest too small to split and its end marker


class Match(NamedTuple):
    calls: int  # that agree, from the first on
    arena_bytes: int


class _Search:
    def __init__(self, build: Build, history: History, largest: int) -> None:
        self.history, self.instance = history, build.open(largest)
        self.agreeing: dict[int, int] = {}  # by the arena's size
        self.replayed = 0
        self._first = int((history.addresses > 0).argmax())

    def fits(self, size: int) -> bool:
        if size not in self.agreeing:
            self.agreeing[size] = self._replay(size)
            self.replayed += self.agreeing[size]
        return self.agreeing[size] == len(self.history)

    def _replay(self, size: int) -> int:
        """The first block tells where the heap starts."""
        logged, agreeing, shift = self.history.addresses, len(self.history), 0

        def compare(first: int, _: Chunk, placed: Numbers) -> None:
            nonlocal agreeing, shift
            if first <= self._first < first + len(placed):
                shift = logged[self._first] - placed[self._first - first]
            wanted = logged[first : first + len(placed)]
            wrong = (np.where(placed == 0, REFUSED, placed + shift) != wanted) & (wanted != UNKNOWN)
            wrong |= (wanted > 0) & (shift % self.instance.build.align != 0)
            if wrong.any():
                agreeing = min(agreeing, first + int(wrong.argmax()))

        self.instance.reset(size)
        replay, stop = Pass(self.instance, self.history.for_replay, 2**62, placed=compare), 0
        while stop < agreeing:
            replay.advance(stop := min(4 * stop + FIRST_STRIDE, len(logged)))
        return agreeing

    @property
    def best(self) -> Match:
        return max((Match(calls, size) for size, calls in self.agreeing.items()), key=lambda each: each.calls)

    def around_the_best(self) -> tuple[int, int]:
        """Each call narrows the range of sizes that agree, so a better one lies beside those that got furthest."""
        most, sizes = self.best.calls, sorted(self.agreeing)
        places = [place for place, size in enumerate(sizes) if self.agreeing[size] == most]
        return sizes[max(places[0] - 1, 0)], sizes[min(places[-1] + 1, len(sizes) - 1)]

    def least_that_fits(self) -> Match:
        high = self.best.arena_bytes
        low = max((size for size in self.agreeing if size < high and not self.fits(size)), default=0)
        while high - low > GRAIN:
            middle = (low + high) // 2 & -GRAIN
            low, high = (low, middle) if self.fits(middle) else (middle, high)
        return Match(len(self.history), high)


def _grid(low: int, high: int, points: int) -> list[int]:
    """Even, and again closer together at the low end, since a heap whose size shows is nearly full."""
    sizes = np.append(np.linspace(low, high, points), low + np.geomspace(GRAIN, max(high - low, GRAIN), points))
    return np.unique(np.minimum(sizes.astype(np.int64), high) & -GRAIN).tolist()


def match(build: Build, history: History, most_bytes: int, least: bool = False) -> Match:
    """The arena of at most `most_bytes` that agrees furthest. With `least`, the smallest that agrees to the end."""
    limit, span = min(most_bytes, build.max_arena) & -GRAIN, history.span
    low, high = min(max(span & -GRAIN, 32), limit), min(4 * span + int(history.calls["size"].max()) + 4096, limit)
    usual = [high & -GRAIN, *(min(size, limit) for size in USUAL_SIZES if size > low)]
    search = _Search(build, history, max(usual))

    def rounds() -> Iterator[Iterable[int]]:
        yield usual
        so_far = history[: search.best.calls + 1]
        reach = so_far.span + int(so_far.calls["size"][-1])
        if (reach + MOST_OVERHEAD if build.name in FIRST_FITS else 3 * reach) < span:
            return  # so far from the heap's end, its size is not to blame
        bounds = low, high
        for points in GRID_POINTS:
            yield _grid(*bounds, points)
            bounds = search.around_the_best()
        yield range(low, high, GRAIN)[:MOST_NEAR]

    for size in chain.from_iterable(rounds()):
        if search.fits(size):
            return search.least_that_fits() if least else search.best
        if search.replayed > MOST_REPLAYED:
            break
    return search.best
