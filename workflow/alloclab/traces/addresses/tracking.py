"""Gives each consistent event its block's address, and hands those to the checks."""

import numpy as np

from alloclab.traces.addresses.gaps import report_gaps
from alloclab.traces.addresses.mentions import report_mentions
from alloclab.traces.addresses.overlaps import Overlaps
from alloclab.traces.block_sizes import report_packing
from alloclab.traces.events import LOWEST_ADDRESS, MISSING, Events
from alloclab.traces.failures import PASSING
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.slots import SlotTable
from alloclab.traces.source import Source

MOST_REQUESTS = 2**16  # by which the room between blocks is judged


class Addresses:
    def __init__(self, source: Source, table: SlotTable, serve_failed: bool) -> None:
        self._source, self._table, self._serve_failed = source, table, serve_failed
        self._overlaps, self._requests = Overlaps(source, table), np.empty((3, 0), np.int64)
        self._are_keys: bool | None = None
        self._live: np.ndarray | None = None
        self._stored = np.empty(0, np.int64)  # by slot

    def expect(self, calls: Events) -> None:
        """Call before the table takes these calls."""
        if self._are_keys is None and len(first := calls.key[calls.op == ALLOC][:16]):
            self._are_keys = self._source.keys_are_addresses and not _are_counters(first)
        self._live = self._overlaps.live_if_due(calls) if self._are_keys and not self._serve_failed else None

    def of(self, events: np.ndarray, calls: Events) -> np.ndarray | None:
        """`events` are the OUTPUT records that the table made of `calls`."""
        if calls.address is not None:  # a converted trace, which was checked when it was written
            if len(self._stored) < self._table.slots:
                self._stored = np.append(self._stored, np.full(self._table.slots, MISSING))
            self._stored[events["slot"]] = address = calls.address[events["origin"]]
            return address
        if len(self._stored):  # the frees that a reset makes
            return self._stored.take(events["slot"], mode="clip") if (events["op"] == FREE).all() else None
        if not self._are_keys:
            return None
        keys = calls.key_after()[events["origin"]]
        address = keys.view(np.int64)
        if self._serve_failed:
            return np.where(keys >= PASSING, MISSING, address)
        if self._live is not None:
            place = calls.place[events["origin"]]
            self._overlaps.add(self._live, events["op"], events["slot"], address, events["size"], place)
        if (room := MOST_REQUESTS - self._requests.shape[1]) > 0:
            rows = np.flatnonzero(events["op"] != FREE)[:room]
            columns = address[rows], events["size"][rows], calls.place[events["origin"][rows]]
            self._requests = np.hstack([self._requests, np.stack(columns)])
        return address

    def report(self) -> None:
        if self._requests.size:
            address, size, place = self._requests
            self._overlaps.report()
            report_packing(address, size, place, self._source)
            report_mentions(self._table.live_among(list(self._source.mentions)), self._source)
            if self._source.from_device:  # a tool's sizes are beyond doubt
                report_gaps(self._requests, self._source)


def _are_counters(keys: np.ndarray) -> bool:
    """A log may print the numbers of its blocks where another prints addresses."""
    ordered = np.sort(keys)
    return bool(ordered[len(keys) // 2] < LOWEST_ADDRESS or 2 * np.count_nonzero(np.diff(ordered) == 1) >= len(keys))
