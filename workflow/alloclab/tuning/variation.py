"""Copies of a trace with small seeded changes, to show how much of a heap size is luck."""

from dataclasses import replace

import numpy as np

from allocators.core.arena import require_memory
from alloclab.replay.events import EVENT, Chunk, Events, Trace
from alloclab.traces.prepared import FREE

ORDER_WINDOW = 8  # an event moves by fewer places than this
CHANGED_SHARE, SIZE_CHANGE = 0.1, 0.1  # this share of the requests changes in size, by up to this much either way


def _shuffled(chunk: Chunk, draw: np.random.Generator) -> Chunk:
    """The events of one slot keep their order, so every block is still allocated before it is freed."""
    by_slot = np.argsort(chunk["slot"], kind="stable")
    # With a lift for each slot, one running maximum never lets a slot's event come before its last.
    lift = chunk["slot"][by_slot].astype(np.int64) * (len(chunk) + ORDER_WINDOW)
    places = np.empty(len(chunk), np.int64)
    places[by_slot] = np.maximum.accumulate(by_slot + draw.integers(ORDER_WINDOW, size=len(chunk)) + lift) - lift
    return chunk[np.argsort(places, kind="stable")]


def varied(trace: Trace, seed: int) -> Events:
    """Sizes stay within the trace's own range, and events within their run."""
    summary, draw, chunks = trace.summary, np.random.default_rng(seed), []
    require_memory(summary.events * EVENT.itemsize, "a changed copy of the trace")
    for _, original in trace.decoded.by_run():
        chunk = _shuffled(original, draw)
        changed = np.flatnonzero((draw.random(len(chunk)) < CHANGED_SHARE) & (chunk["op"] != FREE))
        factors = 1 + draw.uniform(-SIZE_CHANGE, SIZE_CHANGE, len(changed))
        chunk["size"][changed] = np.rint(chunk["size"][changed] * factors).clip(summary.min_size, summary.max_size)
        chunks.append(chunk)
    return replace(trace.decoded, chunks=chunks)
