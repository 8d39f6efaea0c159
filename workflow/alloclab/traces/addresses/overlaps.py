"""No heap hands out memory that is in use, so live blocks that overlap prove a missed free or a misread size."""

import numpy as np

from alloclab.traces.compiled import compiled
from alloclab.traces.doubts import STRAYS
from alloclab.traces.events import Events
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.slots import SlotTable
from alloclab.traces.source import Source

# Sorting costs more than reading does. So the start is checked whole, and then a stretch now and again, against all
# that is live. A misread size shows early, and a block whose free was missed stays live until it is seen.
WHOLE_EVENTS, LATER_ONE_IN, SHORTEST_STRETCH = 2**18, 32, 2**14
MOST_MARKED = 2**26  # in one stretch; wild sizes would make the work quadratic
MOST_KEPT = 10_000
RACES_ONE_IN = 200  # requests: threads that log after their calls are out of turn less often than this
NOBODY = -1

MISSED_FREE = (
    "Frees or resets seem to be missing from the trace, so the heap may be too large; some hooks, such as ESP-IDF's, "
    "report no free when realloc moves a block"
)
MISREAD_SIZE = (
    "The blocks are freed later, so sizes seem to be read too large, or the calls are out of order or from two "
    "allocators, and the heap may be wrong"
)


@compiled
def _mark(events: np.ndarray, holders: np.ndarray, owners: np.ndarray, overlapped: np.ndarray) -> None:
    """Each block marks the starts of blocks that lie in it, `firsts` to `ends`, as its own while it lives."""
    ops, slots, firsts, ends, marked = events[0], events[1], events[2], events[3], 0
    for row in range(len(ops)):
        if ops[row] != ALLOC:
            older = holders[slots[row]]
            for start in range(firsts[older], ends[older]):
                if owners[start] == older:
                    owners[start] = NOBODY
            if overlapped[row - 1] == older:  # a realloc that is logged as the new block, then a free of the old
                overlapped[row - 1] = NOBODY
        if ops[row] != FREE:
            holders[slots[row]] = row
            for start in range(firsts[row], ends[row]):
                if owners[start] != NOBODY:
                    overlapped[row] = owners[start]
                owners[start] = row
            marked += ends[row] - firsts[row]
            if marked > MOST_MARKED:
                return


class Overlaps:
    def __init__(self, source: Source, table: SlotTable) -> None:
        self._source, self._table = source, table
        self._allowance, self._requests = WHOLE_EVENTS, 0
        self._found: dict[int, int] = {}  # by the older block's address: the place of the newer
        self._example = ""
        self._threads: set[int] = set()  # enough of them to tell one from several

    def live_if_due(self, calls: Events) -> np.ndarray | None:
        """The blocks that are live before these calls, as allocs, if the calls are to be checked."""
        self._allowance = min(self._allowance + len(calls) // LATER_ONE_IN + 1, 2 * WHOLE_EVENTS)
        if self._allowance - self._table.slots < min(len(calls), SHORTEST_STRETCH) or len(self._found) >= MOST_KEPT:
            return None
        self._allowance -= self._table.slots
        if calls.thread is not None:
            self._threads |= {calls.thread.min(), calls.thread.max()}
        slots, live = self._table.live_slots(), self._table.live()
        columns = np.full(len(live), ALLOC), slots, live["key"].view(np.int64), live["size"], live["place"]
        return np.stack(columns)[:, np.argsort(live["born"])]

    def add(self, live: np.ndarray, *events: np.ndarray) -> None:
        """`events` are columns like those of `live`: op, slot, address, size and place."""
        count = min(len(events[0]), self._allowance)
        self._allowance -= count
        op, slot, address, size, place = np.hstack([live, np.stack([column[:count] for column in events])])
        requests = np.flatnonzero(op != FREE)
        requests = requests[np.argsort(address[requests])]
        self._requests += len(requests) - live.shape[1]
        starts = address[requests]
        is_new = np.diff(starts, prepend=starts[:1] - 1) != 0
        firsts, ends = np.zeros((2, len(op)), np.int64)
        firsts[requests] = np.cumsum(is_new) - 1
        ends[requests] = np.searchsorted(starts[is_new], starts + size[requests])
        owners, overlapped = np.full((2, len(op)), NOBODY)
        _mark(np.stack([op, slot, firsts, ends]), np.zeros(self._table.slots, np.int64), owners, overlapped)
        rows = np.flatnonzero(overlapped[: None if count == len(events[0]) else -1] != NOBODY)[:MOST_KEPT]
        older, address = overlapped[rows], address.view(np.uint64)
        self._found = dict(zip(address[older[::-1]].tolist(), place[rows[::-1]].tolist(), strict=True)) | self._found
        if len(rows) and not self._example:
            new, old = (f"at {address[at]:#x} ({self._source.place(place[at])})" for at in (rows[0], older[0]))
            self._example = f", whole or in part: {size[rows[0]]:,} bytes {new} overlap {size[older[0]]:,} {old}"

    def report(self) -> None:
        source, found = self._source, self._found
        # The table has mended a block that was handed out again at the very same address.
        again, first_again = source.counted("live_id")
        live = self._table.live_among(list(found))
        born = zip(live["key"].tolist(), live["place"].tolist(), strict=True)
        never_freed = sum(place <= found[key] for key, place in born)
        count, missed = len(found) + again, again
        may_race = len(self._threads) > 1 if self._threads else source.word == 8 or not source.from_device
        if may_race:
            missed -= sum(source.counted(kind)[0] for kind in STRAYS)  # a free that is logged late is a stray too
            if missed <= 0 and not never_freed and RACES_ONE_IN * len(found) < self._requests:
                return
        if count:
            cause = MISSED_FREE if missed > 0 or never_freed == len(found) else MISREAD_SIZE
            message = f"blocks were handed out while still live{self._example}. {cause}"
            source.note("overlap", min([*found.values(), *[first_again] * (again > 0)]), message, count)
