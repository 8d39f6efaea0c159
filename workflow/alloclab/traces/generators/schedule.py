"""Turns blocks with known ends into events in order, holding only the calls that are still to come."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from alloclab.traces.events import Events
from alloclab.traces.prepared import ALLOC, FREE, REALLOC

# Time counts allocs: block n is allocated at time n, after every other call that is due then.
CALL = np.dtype([("order", "i8"), ("block", "i8"), ("size", "i8"), ("op", "u1")])
TURNS = {REALLOC: 0, FREE: 1, ALLOC: 2}
TURN_BITS, TIE_BITS = 2, 30
WINDOW = 2**16  # of time; calls wait in one list per window


@dataclass
class Blocks:
    """Consecutively numbered blocks."""

    number: np.ndarray
    size: np.ndarray
    freed_at: np.ndarray
    newest_first: bool = False  # the order of frees that are due together
    reallocs: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # (time, new size), in order


def _calls(op: int, time: np.ndarray, blocks: Blocks, size: np.ndarray) -> np.ndarray:
    calls = np.empty(len(time), CALL)
    tie = (~blocks.number if blocks.newest_first else blocks.number) & (2**TIE_BITS - 1)
    calls["order"] = (time << TURN_BITS | TURNS[op]) << TIE_BITS | tie
    calls["block"], calls["size"], calls["op"] = blocks.number, size, op
    return calls


def _in_order(parts: list[np.ndarray]) -> np.ndarray:
    calls = np.concatenate(parts)
    return calls[np.argsort(calls["order"], kind="stable")]


def _due_calls(batches: Iterable[Blocks]) -> Iterator[np.ndarray]:
    waiting: dict[int, list[np.ndarray]] = defaultdict(list)
    for blocks in batches:
        calls = _in_order(
            [
                _calls(ALLOC, blocks.number, blocks, blocks.size),
                *(_calls(REALLOC, time, blocks, size) for time, size in blocks.reallocs),
                _calls(FREE, blocks.freed_at, blocks, np.zeros_like(blocks.size)),
            ]
        )
        windows = (calls["order"] >> (TURN_BITS + TIE_BITS)) // WINDOW
        starts = np.flatnonzero(np.diff(windows, prepend=-1))
        for window, part in zip(windows[starts].tolist(), np.split(calls, starts[1:]), strict=True):
            waiting[window].append(part.copy())  # a view would keep the whole batch alive
        for window in range(blocks.number[0] // WINDOW, (blocks.number[-1] + 1) // WINDOW):
            yield _in_order(waiting.pop(window))
    for window in sorted(waiting):
        yield _in_order(waiting.pop(window))


def schedule(batches: Iterable[Blocks]) -> Iterator[Events]:
    done = 0
    for calls in _due_calls(batches):
        places = np.arange(done + 1, done + len(calls) + 1)
        yield Events(calls["op"], calls["block"].view(np.uint64), calls["size"].view(np.uint64), places)
        done += len(calls)
