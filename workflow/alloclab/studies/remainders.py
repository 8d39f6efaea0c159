"""Remainders left unsplit: the bytes by which a used block exceeds the block that its request needed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from allocators.core.instance import Build, Instance
from alloclab.replay.accounting import heap_state
from alloclab.replay.events import Events
from alloclab.replay.passes import Pass
from alloclab.studies.notebook import STEP_BUDGET
from alloclab.traces.prepared import FREE

SAMPLES = 200
Sizes = NDArray[np.int64]


def unsplit_share(counted: Build, calls: Events, arena_bytes: int, block_for: Callable[[Sizes], Sizes]) -> float:
    """The mean share of the arena in remainders, over the last chunk of `calls`, which are allocs and frees.

    `block_for` gives the block that each request needs, with its header and rounding.
    """
    chunks = list(calls.chunks)
    events = np.concatenate(chunks)
    moments = np.unique(np.linspace(calls.count - len(chunks[-1]), calls.count - 1, SAMPLES).astype(int))
    instance, served = Instance(counted, arena_bytes), []
    instance.start()
    done = Pass(instance, calls, STEP_BUDGET, moments.tolist(), placed=lambda first, part, at: served.append(at != 0))
    done.finish()
    states = [heap_state(instance, sample) for sample in done.samples]
    instance.destroy()

    is_free = events["op"] == FREE
    change = np.where(np.concatenate(served) & ~is_free, block_for(events["size"]), 0)
    by_slot = np.argsort(events["slot"], kind="stable")
    frees = np.flatnonzero(is_free[by_slot])
    change[by_slot[frees]] = -change[by_slot[frees - 1]]  # a free follows its alloc in the slot's history
    in_used_blocks = np.array([state.live_bytes + (state.internal_bytes or 0) for state in states])
    return float((in_used_blocks - np.cumsum(change)[moments]).mean() / arena_bytes)
