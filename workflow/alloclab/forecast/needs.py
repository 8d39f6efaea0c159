"""The arena that each stretch of a steady run needs, with this allocator's fragmentation as it then was.

A replay in too small an arena goes on past its refusals, so one pass tells for every stretch whether it was served.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from allocators.core.instance import Build
from alloclab.replay import records as r
from alloclab.replay.events import Trace
from alloclab.replay.passes import Pass
from alloclab.replay.search import GRAIN
from alloclab.replay.sizing import Replayer

PASSES = 10
PRECISION = 0.004


def _refusing(replayer: Replayer, trace: Trace, arena: int, edges: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each run and stretch, whether a request was refused in it."""
    if (instance := replayer.empty_heap(arena)) is None:
        return np.ones(edges[:, 1:].shape, bool)
    replay, counts = Pass(instance, trace.decoded, replayer.step_budget, keeps_accounts=False), list[int]()
    for edge in edges.ravel().tolist():
        counts.append(replay.record[r.FAILURES] if replay.reach(edge) else len(counts) + 2**62)
    return np.diff(np.reshape(counts, edges.shape)) > 0


def needs_of(
    build: Build, trace: Trace, step_budget: int, edges: Sequence[Sequence[int]], least: int, safe: int
) -> NDArray[np.float64]:
    """`edges` are the events that part the stretches, for each run. Needs lie between the arenas `least` and `safe`."""
    replayer, parting = Replayer(build, trace, step_budget), np.array(edges)
    low, high = (np.full(parting[:, 1:].shape, float(arena)) for arena in (min(least, safe), safe))
    replayer.empty_heap(safe)  # the others then fit in its memory
    for _ in itertools.takewhile(lambda _: (high - low).max() > max(PRECISION * safe, 2 * GRAIN), range(PASSES)):
        # Halve the range that leaves the most in doubt.
        middles = (low + high).ravel() // (2 * GRAIN) * GRAIN
        doubts = [np.sum((high - low)[(low < middle) & (middle < high)] ** 2) for middle in middles]
        arena = int(middles[np.argmax(doubts)])
        refusing, is_open = _refusing(replayer, trace, arena, parting), (low < arena) & (arena < high)
        low[is_open & refusing], high[is_open & ~refusing] = arena, arena
    replayer.close()
    return (low + high) / 2
