"""The calls that a device's heap met, failed ones included, each with the address that it gave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from alloclab.devices.addresses import REGION_GAP, Numbers, addressed, stretches
from alloclab.replay.events import EVENT, Chunk, Events, Trace
from alloclab.traces.prepared import ALLOC, FREE, REALLOC, Reset

COMPARED_EVENTS = 2**20
REFUSED, UNKNOWN = 0, -1  # in place of an address


@dataclass(frozen=True)
class History:
    calls: Chunk
    addresses: Numbers  # UNKNOWN for a free
    events: Numbers  # each call's number in the trace; a failed request has that of the next
    restarts: Numbers  # the events with which a new heap starts
    spare_slot: int  # for requests that are refused

    @classmethod
    def of(cls, trace: Trace, most: int = COMPARED_EVENTS) -> "History":
        parts: list[tuple[Chunk, Numbers]] = []
        for part in addressed(trace):
            parts.append(part)
            if sum(len(calls) for calls, _ in parts) >= most:
                break
        calls, addresses = (np.concatenate(column)[:most] for column in zip(*parts, strict=True))
        addresses = np.where((calls["op"] == FREE) | (addresses <= 0), UNKNOWN, addresses)
        marks, spare = (
            [mark for mark in trace.summary.failures if mark.rows_before <= len(calls)],
            calls["slot"].max() + 1,
        )
        rows, failed = np.array([mark.rows_before for mark in marks], np.int64), np.zeros(len(marks), EVENT)
        failed["op"] = [ALLOC if mark.kind == "failed_alloc" else REALLOC for mark in marks]
        failed["slot"] = [spare if mark.kind == "failed_alloc" else mark.id for mark in marks]
        failed["size"] = [mark.size for mark in marks]
        failed["align_log2"] = [max(mark.align, 1).bit_length() - 1 for mark in marks]
        restarts = np.array([reset.restarted for reset in trace.summary.resets], np.int64)
        # A failure that ends a run comes before the frees that the reset made, so it stays in its own run.
        events = np.insert(np.arange(len(calls)), rows, rows)
        return cls(np.insert(calls, rows, failed), np.insert(addresses, rows, REFUSED), events, restarts, int(spare))

    def __len__(self) -> int:
        return len(self.calls)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "History":
        return replace(self, calls=self.calls[rows], addresses=self.addresses[rows], events=self.events[rows])

    @cached_property
    def for_replay(self) -> Events:
        resets = [Reset(row, row) for row in np.unique(np.searchsorted(self.events, self.restarts)).tolist() if row]
        return Events([self.calls], len(self), self.spare_slot + 1, resets=resets)

    @cached_property
    def blocks(self) -> tuple[Numbers, Numbers]:
        """The start and end of each that was handed out."""
        placed = self.addresses > 0
        return self.addresses[placed], self.addresses[placed] + self.calls["size"][placed]

    @property
    def span(self) -> int:
        starts, ends = self.blocks
        return int(ends.max() - starts.min()) if len(starts) else 0

    def region_starts(self) -> Numbers:
        """ESP-IDF rounds a block up by as much as an eighth."""
        starts, ends = self.blocks
        return stretches(starts, ends + (ends - starts) // 8, REGION_GAP)[0]

    def by_region(self, order: Sequence[int]) -> Iterator["History"]:
        """What each region's heap met, if they are tried in this order. Those before the one that served refused."""
        known, op, slots = self.addresses > 0, self.calls["op"], self.calls["slot"]
        turn = np.argsort(order)[np.searchsorted(self.region_starts(), self.addresses, side="right") - 1]
        served_by = np.where(known, turn, len(order))
        by_slot = np.argsort(slots, kind="stable")
        last_placed = np.maximum.accumulate(np.where(known[by_slot], np.arange(len(self)), 0))
        held_by = np.empty(len(self), np.int64)
        held_by[by_slot] = np.roll(served_by[by_slot][last_placed], 1)
        held_by[op == ALLOC] = -1
        for region in range(len(order)):
            calls, holds, serves = self.calls.copy(), held_by == region, served_by == region
            refuses = (op != FREE) & (served_by > region) & (held_by != served_by) & ~holds
            leaves = holds & known & ~serves
            calls["op"][refuses | (serves & ~holds)], calls["op"][leaves] = ALLOC, FREE
            calls["slot"][refuses] = self.spare_slot
            addresses = np.where(serves, self.addresses, np.where(calls["op"] == FREE, UNKNOWN, REFUSED))
            yield replace(self, calls=calls, addresses=addresses)[holds | serves | refuses]
