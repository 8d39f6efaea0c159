"""Joins a trace's time stamps into one line, across midnights, a counter's wraps and resets."""

import numpy as np

from alloclab.traces.events import MISSING, Events
from alloclab.traces.source import Source

JITTER_NS = 10**9  # a console's clock that goes back by more than this was set, or began again


class Timeline:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._stamp, self._thread = MISSING, MISSING  # of the last call that had a stamp
        self._offset, self._latest = 0, MISSING
        self._restarted = False

    def restart(self) -> None:
        """If the clock starts again too, the next run goes on from the last stamp."""
        self._restarted = True

    def joined(self, calls: Events) -> np.ndarray | None:
        if calls.time_ns is None:
            return None
        source, rows = self._source, np.flatnonzero(calls.time_ns != MISSING)
        if source.has_console_clock:
            rows = rows[~_garbled(calls.time_ns[rows], self._stamp)]
        if not len(rows):
            return None
        stamps = calls.time_ns if len(rows) == len(calls) else calls.time_ns[rows]
        before = np.append(self._stamp, stamps[:-1])
        drops = np.flatnonzero(stamps < before)
        leaps = self._leaps(before[drops] - stamps[drops], (drops == 0) & self._restarted)
        threads = calls.column("thread") if calls.thread is not None or calls.task is None else calls.task
        if not source.has_console_clock:  # a table that was sorted by another column gives itself away
            strays = drops[leaps == 0]
            earlier = np.where(strays > 0, threads[rows[strays - 1]], np.int64(self._thread))
            same = threads[rows[strays]] == earlier
            source.note_all("time_order", calls.place[rows[strays[same]]])
        self._stamp, self._thread, self._restarted = int(stamps[-1]), int(threads[rows[-1]]), False

        if self._offset or leaps.any():
            offsets = np.cumsum([self._offset, *leaps])
            stamps = stamps + np.repeat(offsets, np.diff(drops, prepend=0, append=len(stamps)))
            self._offset = int(offsets[-1])
        if source.has_console_clock:
            stamps = np.maximum(np.maximum.accumulate(stamps), self._latest)
            self._latest = int(stamps[-1])
        if len(rows) == len(calls):
            return stamps
        times = np.full(len(calls), MISSING)
        times[rows] = stamps
        return times

    def _leaps(self, drops: np.ndarray, at_reset: np.ndarray) -> np.ndarray:
        """What to add to all later stamps, where the clock went back by `drops`."""
        leaps = np.where(self._source.has_console_clock & (drops > JITTER_NS), drops, 0)
        for period in self._source.clock_periods:
            leaps[(drops > period // 2) & (drops <= period)] = period
        return np.where(at_reset, drops, leaps)


def _garbled(stamps: np.ndarray, earlier: int) -> np.ndarray:
    """A stamp that lost or gained a digit on the wire lies far outside its neighbours, which are in order."""
    before, after = np.append(earlier, stamps)[:-1], np.append(stamps, stamps[-1:])[1:]
    return (before != MISSING) & (before <= after) & ((stamps + JITTER_NS < before) | (stamps - JITTER_NS > after))
