"""A random share of a trace's blocks, each with all its events."""

from dataclasses import replace

import numpy as np

from alloclab.replay.events import Events
from alloclab.traces.prepared import ALLOC

SEED = 0


def sample_blocks(events: Events, wanted_events: int) -> Events:
    """The same blocks on every call. All of them, unless that spares half of the events."""
    if events.count <= 2 * wanted_events:
        return events
    draws, is_kept, parts = np.random.default_rng(SEED), np.zeros(events.slots, bool), []
    for chunk in events.chunks:
        by_slot = np.argsort(chunk["slot"], kind="stable")
        slots, is_alloc = chunk["slot"][by_slot], chunk["op"][by_slot] == ALLOC
        is_first = np.append(True, slots[1:] != slots[:-1])
        # An alloc draws its block's lot, and a slot's first event in a chunk looks it up. The rest follow those.
        lots = np.where(is_alloc, draws.random(len(chunk)) < wanted_events / events.count, is_kept[slots])
        lots = lots[np.maximum.accumulate(np.where(is_alloc | is_first, np.arange(len(chunk)), 0))]
        is_last = np.append(is_first[1:], True)
        is_kept[slots[is_last]] = lots[is_last]
        parts.append(chunk[np.sort(by_slot[lots])])
    sample = np.concatenate(parts)
    # A few blocks that are resized again and again can hold most of the events, and be missed.
    return (
        replace(events, chunks=[sample], count=len(sample), resets=()) if 2 * len(sample) >= wanted_events else events
    )
