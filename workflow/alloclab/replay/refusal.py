"""The heap at a refused request, and the few live blocks that stood in its way."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from allocators.core.instance import Build
from alloclab.records.details import Blocker, RefusalMap
from alloclab.records.measurement import Measurement
from alloclab.replay import records as r
from alloclab.replay.events import EVENT, Chunk, Trace
from alloclab.replay.heap_maps import occupancy
from alloclab.replay.passes import Pass
from alloclab.traces.prepared import FREE

MAP_RANGES = 512
MOST_BLOCKERS = 8
SLACK = 64  # for headers and rounding
TRIAL_EVENTS, LEAST_TRIALS, MOST_TRIALS = 1_000_000, 5, 128  # each guess is tried by a replay

Indices = NDArray[np.int64]


def _guesses(starts: Indices, sizes: Indices, arena_bytes: int, request: int, breadth: int) -> Iterator[range]:
    """Runs of neighbouring blocks that would leave a gap for the request: the fewest, and then the smallest, first."""
    gap_starts, gap_ends = np.append(0, starts + sizes), np.append(starts, arena_bytes)
    totals = np.append(0, np.cumsum(sizes))
    for count in range(1, min(MOST_BLOCKERS, len(starts)) + 1):
        gaps, freed = gap_ends[count:] - gap_starts[:-count], totals[count:] - totals[:-count]
        firsts = [
            int(roomy[freed[roomy].argmin()])
            for wanted in (request + SLACK, 2 * request + SLACK, max(int(gaps.max()), request))
            if len(roomy := np.flatnonzero(gaps >= wanted))
        ]
        possible = np.flatnonzero(gaps >= request)
        firsts += possible[np.argsort(freed[possible], kind="stable")[:breadth]].tolist() if breadth else []
        yield from (range(first, first + count) for first in dict.fromkeys(firsts))


def _history(trace: Trace, slots: Indices, refused: int) -> tuple[Chunk, dict[int, int]]:
    """The refused event, and the last request before it for each of these slots."""
    placed, first = dict[int, int](), 0
    for chunk in trace.events.chunks:
        before = chunk[: refused - first]
        rows = np.flatnonzero(np.isin(before["slot"], slots) & (before["op"] != FREE))
        placed |= zip(before["slot"][rows].tolist(), (rows + first).tolist(), strict=True)
        if refused - first < len(chunk):
            break
        first += len(chunk)
    return chunk[refused - first : refused - first + 1].copy(), placed


def first_refusal(build: Build, trace: Trace, arena_bytes: int, step_budget: int, in_own_arena: bool) -> Measurement:
    """A RefusalMap and its Blockers; nothing if every request is served."""
    instance = build.open(arena_bytes)

    def replayed_to(event: int) -> Pass:
        instance.start()
        replay = Pass(instance, trace.events, step_budget, stop_at_failure=True, keeps_accounts=False)
        replay.reach(event)
        return replay

    if not instance.reset() or not (failed := replayed_to(trace.summary.events)).record[r.FAILURES]:
        return Measurement()
    event = failed.record[r.EVENT]
    before, (request, _) = replayed_to(event), _history(trace, np.zeros(0, np.int64), event)
    size = int(request["size"][0])
    slots, starts, sizes = before.live_blocks()
    moment = RefusalMap(arena_bytes=arena_bytes, in_own_arena=in_own_arena, event=event, size_bytes=size)
    moment |= RefusalMap(live_bytes=int(sizes.sum())) | occupancy(before, arena_bytes, MAP_RANGES)
    trials = min(max(TRIAL_EVENTS // (event + 1), LEAST_TRIALS), MOST_TRIALS)
    guesses = _guesses(starts, sizes, arena_bytes, size, breadth=trials // MOST_BLOCKERS)
    others = (guess for guess in guesses if request["slot"][0] not in slots[guess])  # a realloc needs its own block
    blockers = []
    for guess in islice(others, trials):
        frees = np.zeros(len(guess), EVENT)
        frees["op"], frees["slot"] = FREE, slots[guess]
        if replayed_to(event).serves(np.concatenate([frees, request])):
            placed = _history(trace, slots[guess], event)[1]
            blockers = [
                Blocker(offset_bytes=int(starts[row]), size_bytes=int(sizes[row]), event=placed[slots[row]])
                for row in guess
            ]
            break
    instance.destroy()
    return Measurement(moment, *blockers)
