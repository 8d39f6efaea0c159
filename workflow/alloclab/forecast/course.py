"""The course of each run in a trace: its live bytes over time, its mix of sizes, and its old blocks.

Memory grows with the blocks that are live at once, and not with the events.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alloclab.replay.events import Chunk, Trace
from alloclab.traces.prepared import ALLOC, FREE

STRETCHES = 48
OLD = 0.02  # of a run: no younger block is kept
SIZE_GROUPS = 64
PIECE_EVENTS = 2**18
Numbers = NDArray[np.int64]
BLOCK = np.dtype([("born", np.int64), ("freed", np.int64), ("size", np.int64)])


@dataclass
class Course:
    """Events are counted from the run's first. Its work ends where the frees with which a program closes begin."""

    first_event: int
    work: int
    floors: Numbers  # the least live bytes in each stretch of the work
    peaks: Numbers
    largest: Numbers  # request
    means: NDArray[np.float64]
    mix: Numbers  # allocs by stretch and by power of two
    frees: int  # during the work
    closing_frees: int
    kept: NDArray[np.void]  # blocks that are never freed
    old: NDArray[np.void]  # blocks that were old when they were freed


def _pieces(trace: Trace) -> Iterator[tuple[int, Chunk]]:
    """The program's own calls, each piece with the first event of its run."""
    ends, first, run = iter([*(reset.ended for reset in trace.summary.resets), trace.summary.events]), 0, 0
    end = next(ends)
    for is_reset, chunk in trace.decoded.by_run():
        if is_reset:
            run, end = first, next(ends)
        own = chunk[: max(end - first, 0)]
        yield from ((run, own[start : start + PIECE_EVENTS]) for start in range(0, len(own), PIECE_EVENTS))
        first += len(chunk)


def _runs(trace: Trace) -> Iterator[tuple[int, Iterable[Chunk]]]:
    for first, pieces in itertools.groupby(_pieces(trace), lambda piece: piece[0]):
        yield first, (chunk for _, chunk in pieces)


def _work_of(chunks: Iterable[Chunk]) -> int:
    """After it, fewer than a quarter of the calls are requests."""
    position = balance = highest = work = 0
    for chunk in chunks:
        balances = balance + np.cumsum(np.where(chunk["op"] == FREE, -1, 3))
        if balances.max() >= highest:
            highest, work = balances.max(), position + int(balances.argmax()) + 1
        position, balance = position + len(chunk), balances[-1]
    return work


def _advance(blocks: NDArray[np.void], chunk: Chunk, first: int) -> tuple[Numbers, NDArray[np.void]]:
    """Bring each slot's block up to date. Gives each event's change in live bytes, and the blocks that were freed."""
    order = np.argsort(chunk["slot"], kind="stable")
    events, numbers = chunk[order], first + order
    slots, is_free = events["slot"], events["op"] == FREE
    is_first = np.append(True, slots[1:] != slots[:-1])
    sizes = np.where(is_free, 0, events["size"])
    change = np.empty(len(chunk), np.int64)
    change[order] = sizes - np.where(is_first, blocks["size"][slots], np.roll(sizes, 1))
    is_born = events["op"] == ALLOC
    origin = np.maximum.accumulate(np.where(is_born | is_first, np.arange(len(chunk)), 0))
    born = np.where(is_born, numbers, blocks["born"][slots])[origin]
    freed = np.empty(np.count_nonzero(is_free), BLOCK)
    freed["born"], freed["freed"], freed["size"] = born[is_free], numbers[is_free], events["size"][is_free]
    is_last = np.append(is_first[1:], True)
    blocks["born"][slots[is_last]], blocks["size"][slots[is_last]] = (
        np.where(is_free, -1, born)[is_last],
        sizes[is_last],
    )
    return change, freed


def _course(first_event: int, work: int, chunks: Iterable[Chunk], slots: int) -> Course:
    blocks, old, position, live, frees = np.zeros(slots, BLOCK), [], 0, 0, 0
    blocks["born"] = -1
    floors, peaks, sums = np.full(STRETCHES, 2**62), np.zeros(STRETCHES, np.int64), np.zeros(STRETCHES)
    mix, largest = np.zeros(STRETCHES * SIZE_GROUPS, np.int64), np.zeros(STRETCHES, np.int64)
    for chunk in chunks:
        change, freed = _advance(blocks, chunk, position)
        old.append(freed[freed["freed"] - freed["born"] >= OLD * work])
        if len(working := chunk[: max(work - position, 0)]):
            levels = live + np.cumsum(change[: len(working)])
            stretch = (position + np.arange(len(working))) * STRETCHES // work
            np.minimum.at(floors, stretch, levels)
            np.maximum.at(peaks, stretch, levels)
            np.maximum.at(largest, stretch, np.where(working["op"] == FREE, 0, working["size"]))
            sums += np.bincount(stretch, levels, STRETCHES)
            groups = (stretch * SIZE_GROUPS + np.frexp(working["size"])[1])[working["op"] == ALLOC]
            mix += np.bincount(groups, minlength=len(mix))
            live, frees = int(levels[-1]), frees + int(np.count_nonzero(working["op"] == FREE))
        position += len(chunk)
    lengths = np.diff(-(-np.arange(STRETCHES + 1) * work // STRETCHES))
    kept = blocks[blocks["born"] >= 0]
    return Course(
        first_event,
        work,
        floors,
        peaks,
        largest,
        sums / lengths,
        mix.reshape(STRETCHES, -1),
        frees,
        position - work,
        kept,
        np.concatenate(old),
    )


def courses_of(trace: Trace, least_work: int) -> list[Course]:
    """Of those runs that work for at least so many calls."""
    works = {first: _work_of(chunks) for first, chunks in _runs(trace)}
    runs = ((first, chunks) for first, chunks in _runs(trace) if works[first] >= max(least_work, STRETCHES))
    return [_course(first, works[first], chunks, trace.summary.slots) for first, chunks in runs]
