"""A trace's threads, as the lanes that replay them: a lane holds one thread at a time, and then perhaps another."""

import heapq
from collections.abc import Iterator

import numpy as np

from alloclab.replay.events import Chunk, Trace
from alloclab.traces.side import MISSING, side_column

LANES, ENDS_THREAD = 1024, 1 << 15  # as in malloc_replay.h


def threads_of(trace: Trace) -> int | None:
    """How many made its calls, if more than one did. An RTOS's tasks are no threads: they share one heap."""
    counts = (part.summary.threads or 0 for part in trace.parts if "thread" in part.summary.side_columns)
    return most if (most := max(counts, default=0)) > 1 else None


def _spans(trace: Trace) -> list[tuple[int, int, int]]:
    """Each thread's first event, last event and id, in the order in which they start."""
    first, last, position = dict[int, int](), dict[int, int](), 0
    for ids in side_column(trace.path, "thread"):
        starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        ends = np.append(starts[1:], len(ids))[::-1] - 1
        for rows, keep in ((starts, first.setdefault), (ends, last.__setitem__)):
            found, at = np.unique(ids[rows], return_index=True)
            for thread, event in zip(found.tolist(), (position + rows[at]).tolist(), strict=True):
                keep(thread, event)
        position += len(ids)
    return sorted((first[thread], last[thread], thread) for thread in first if thread != MISSING)


class Lanes:
    """A thread lives from its first call to its last. The first is the main one, which also makes calls of no thread.

    One that finds every lane taken joins the thread that will end soonest.
    """

    def __init__(self, trace: Trace) -> None:
        self._trace, spans = trace, _spans(trace) if threads_of(trace) else []
        lane_of, ends = {MISSING: 0} | {thread: 0 for *_, thread in spans[:1]}, list[int]()
        taken: list[tuple[int, int]] = []  # a heap of each lane's last event so far, and its number
        self.sharing = 0
        for first, last, thread in spans[1:]:
            if taken and taken[0][0] < first:
                end, lane = heapq.heappop(taken)
                ends.append(end)
            elif len(taken) + 1 < LANES:
                lane = len(taken) + 1
            else:
                end, lane = heapq.heappop(taken)
                last, self.sharing = max(last, end), self.sharing + 1
            lane_of[thread] = lane
            heapq.heappush(taken, (last, lane))
        self.count, self._ends = len(taken) + 1, np.sort(np.array(ends + [end for end, _ in taken], np.int64))
        self._ids, self._lanes = np.array(sorted(lane_of.items()), np.int64).T

    def chunks(self) -> Iterator[Chunk]:
        """The events, each with its lane in the padding, and marked if its thread ends with it."""
        if self.count == 1:
            yield from self._trace.events.chunks
            return
        column, ids, position = side_column(self._trace.path, "thread"), np.zeros(0, np.int64), 0
        for chunk in map(np.copy, self._trace.events.chunks):
            while len(ids) < len(chunk):
                ids = np.append(ids, next(column))
            chunk["_"], ids = self._lanes[np.searchsorted(self._ids, ids[: len(chunk)])], ids[len(chunk) :]
            ends = self._ends[slice(*np.searchsorted(self._ends, [position, position + len(chunk)]))]
            chunk["_"][ends - position] |= ENDS_THREAD
            position += len(chunk)
            yield chunk
