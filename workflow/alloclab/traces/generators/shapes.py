"""Each shape says how large every block is and when it is freed. All blocks are freed by the end."""

from collections.abc import Iterator

import numpy as np

from alloclab.traces.events import Events
from alloclab.traces.generators.draws import draw_lifetimes, draw_sizes
from alloclab.traces.generators.glibc_rand import GlibcRand
from alloclab.traces.generators.schedule import WINDOW, Blocks, schedule
from alloclab.traces.generators.spec import Generator, Phase
from alloclab.traces.limits import MAX_SIZE

HEADER_ALLOWANCE = 32  # `fragmenting` defeats allocators whose headers are no larger


class Streams:
    """Separate random streams, so that changing the lifetimes leaves the sizes as they were."""

    def __init__(self, seed: int) -> None:
        self.sizes, self.lifetimes, self.survival = np.random.default_rng(seed).spawn(3)


def _numbers(start: int, end: int) -> Iterator[np.ndarray]:
    for low in range(start, end, WINDOW):
        yield np.arange(low, min(low + WINDOW, end))


def _stretch(
    drawn: Generator | Phase, start: int, end: int, random: Streams, survivors: float, survive_until: int
) -> Iterator[Blocks]:
    """Blocks `start` to `end`. All but the survivors are freed by the end of the stretch."""
    for number in _numbers(start, end):
        freed_at = np.minimum(number + draw_lifetimes(drawn.lifetimes, number - start, random.lifetimes), end)
        freed_at[random.survival.random(len(number)) < survivors] = survive_until
        size = draw_sizes(drawn.sizes, len(number), random.sizes)
        yield Blocks(number, size, freed_at, newest_first=drawn.lifetimes.distribution == "lifo")


def _peaks(spec: Generator, random: Streams) -> Iterator[Blocks]:
    """Also a ramp, which is one peak, and a steady state, which is a ramp with no survivors."""
    for peak in range(spec.peaks):
        start, end = spec.allocs * peak // spec.peaks, spec.allocs * (peak + 1) // spec.peaks
        yield from _stretch(spec, start, end, random, spec.survivors, end)


def _phases(spec: Generator, random: Streams) -> Iterator[Blocks]:
    start, total = 0, sum(phase.allocs for phase in spec.phases)
    for phase in spec.phases:
        yield from _stretch(phase, start, start + phase.allocs, random, spec.survivors, total)
        start += phase.allocs


def _growing(spec: Generator, random: Streams) -> Iterator[Blocks]:
    for blocks in _peaks(spec, random):
        lifetime = blocks.freed_at - blocks.number
        for step in range(1, spec.reallocs + 1):
            time = blocks.number + 1 + lifetime * step // (spec.reallocs + 1)
            size = np.ceil(blocks.size * spec.growth**step).clip(max=MAX_SIZE + 1)  # refused, by name, further on
            blocks.reallocs.append((time, size.astype(np.int64)))
        yield blocks


def _fragmenting(spec: Generator, random: Streams) -> Iterator[Blocks]:
    """Each round asks for half as many blocks of twice the size, then frees every second block left from each round.

    Most memory is then free, in holes that are just too small for the next round.
    """
    shares = 2**spec.rounds - 1
    ends = np.array([spec.allocs * (shares - (shares >> done)) // shares for done in range(1, spec.rounds + 1)])
    start = 0
    for round_, end in enumerate(ends):
        size = ((spec.smallest + HEADER_ALLOWANCE) << round_) - HEADER_ALLOWANCE
        offset = random.survival.integers(2**spec.rounds)  # the seed decides which blocks stay longest
        for number in _numbers(start, end):
            position = number - start + offset + 1
            rounds_survived = np.bitwise_count((position & -position) - 1)
            freed_at = ends[np.minimum(round_ + rounds_survived, spec.rounds - 1)]
            yield Blocks(number, np.full(len(number), size), freed_at)
        start = end


def _fill(spec: Generator, random: Streams) -> Iterator[Blocks]:
    rand = GlibcRand(spec.seed)
    rand.skip(spec.skip)
    for number in _numbers(0, spec.allocs):
        if spec.uses_glibc_rand:
            size = rand.draw(len(number)) % (spec.sizes.max - spec.sizes.min + 1) + spec.sizes.min
        else:
            size = draw_sizes(spec.sizes, len(number), random.sizes)
        yield Blocks(number, size, number + spec.allocs)


SHAPES = {
    "steady": _peaks,
    "ramp": _peaks,
    "peaks": _peaks,
    "phases": _phases,
    "growing": _growing,
    "fragmenting": _fragmenting,
    "fill": _fill,
}


def generate(spec: Generator) -> Iterator[Events]:
    return schedule(SHAPES[spec.shape](spec, Streams(spec.seed)))
