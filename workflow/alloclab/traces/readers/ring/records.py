"""From the records of logger/ring.h, which describes them, to calls."""

import struct

import numpy as np

from alloclab.traces.events import MISSING, RESET, Events, from_addresses
from alloclab.traces.heaps import HeapChoice
from alloclab.traces.interning import called_from, for_each_distinct
from alloclab.traces.prepared import ALLOC, FREE, REALLOC
from alloclab.traces.side import UNKNOWN
from alloclab.traces.source import Source

MORE, TIME, NAME, NAME_END = range(REALLOC + 1, REALLOC + 5)
LARGE = 0x7FFF
HAS_CLOCK = 0x100  # in the format, whose low byte is the size of a word
RECORDS = {4: struct.Struct("<3I"), 8: struct.Struct("<3Q")}
HEAP_NAMES = ("newlib", "freertos")
NO_TIME = 2**63  # MISSING, as an unsigned number
RING_WAS_FULL = (
    "the logger could not keep some calls, as its ring was full or an interrupt broke into a heap call, so the heap "
    "may be wrong. To keep all, drain the ring faster or raise ALLOCLAB_RECORDS, and give ALLOCLAB_LOCK if needed"
)
MISSED = "the logger's numbers show that records are missing from the capture, so the heap may be wrong"


class Decoder:
    """Takes runs of records that hold whole calls. What a lost record may have said is unknown until said again."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._heaps = HeapChoice(source, "heap", HEAP_NAMES.__getitem__)
        self._rows: list[tuple[int, ...]] = []
        self._tick_ns: list[float] = []  # of each row, since the firmware may change between two runs
        self._names: dict[int, bytes] = {}  # by slot
        self._tasks: dict[bytes, int] = {}
        self._time: int | None = 0
        self.next_number = self._lost = 0
        source.from_device = True

    def restart(self, place: int) -> None:
        self._rows.append((RESET, 0, 0, 0, 0, 0, 0, 0, NO_TIME, place))
        self._tick_ns.append(0)
        self._names, self._time, self.next_number, self._lost = {}, 0, 0, 0

    def add(self, form: int, number: int, lost: int, tick_rate: int, records: bytes, place: int) -> None:
        source, layout = self._source, RECORDS[form & 0xFF]
        if number > self.next_number:
            source.note("lost_lines", place, MISSED, number - self.next_number)
            self._names, self._time = {}, None
        if lost > self._lost:
            source.note("lost_records", place, RING_WAS_FULL, lost - self._lost)
        self.next_number, self._lost = number + len(records) // layout.size, lost
        self._decode(layout, records, place)
        tick_ns = None
        if form & HAS_CLOCK:
            tick_ns = 1e9 / tick_rate if tick_rate and not source.reading.tick_rate else source.tick_ns(place)
        self._tick_ns += [tick_ns or 0] * (len(self._rows) - len(self._tick_ns))

    def _decode(self, layout: struct.Struct, records: bytes, place: int) -> None:
        time, names, more = self._time, self._names, (0, 0)
        for head, first, second in layout.iter_unpack(records):
            kind, heap, slot = head & 7, head >> 3 & 1, head >> 4 & 31
            if kind == FREE:
                time = second
                self._rows.append((FREE, first, 0, 0, 0, 0, 0, heap, time, place))
            elif kind in (ALLOC, REALLOC):
                time = None if time is None else time + (head >> 9 & 255)
                size, other = more if head >> 17 == LARGE else (head >> 17, 0)
                key, align = (first, other) if kind == ALLOC else (other, 0)
                task, now = self._task(names.get(slot, b"")) + 1, NO_TIME if time is None else time
                self._rows.append((kind, key, first, size, align, second, task, heap, now, place))
            elif kind == MORE:
                more = first, second
            elif kind == TIME:
                time = second
            else:
                begun = names.get(slot, b"") if kind == NAME_END else b""
                names[slot] = begun + struct.pack("<2I", first % 2**32, second % 2**32)
        self._time = time

    def _task(self, name: bytes) -> int:
        if name not in self._tasks:
            self._tasks[name] = self._source.tasks.index(name.rstrip(b"\0").decode(errors="replace"))
        return self._tasks[name]

    def take(self) -> Events:
        """The calls since the last time."""
        source, table, tick_ns = self._source, np.array(self._rows, np.uint64).reshape(-1, 10), np.array(self._tick_ns)
        self._rows, self._tick_ns = [], []
        op, key, result, size, align, caller, task, heap, ticks, place = table.T.copy()
        calls = Events(op.astype(np.uint8), key, size, place.astype(np.int64), result, align)
        calls.site = for_each_distinct(caller, lambda row: source.sites.index(called_from(int(caller[row]))))
        calls.task = task.astype(np.int32) + UNKNOWN if task.any() else None
        if tick_ns.any():
            known = (ticks != NO_TIME) & (tick_ns != 0)
            calls.time_ns = np.where(known, np.rint(ticks * known * tick_ns).astype(np.int64), MISSING)
            source.has_console_clock = True
            source.counts_time_in(float(tick_ns.max()))
        kept = op == RESET
        if source.reading.addresses and source.reading.heap is None:
            kept[:] = True
        else:
            kept[~kept] = self._heaps.keep(heap[~kept], calls.place[~kept])
        return from_addresses(calls[kept], source)

    def finish(self) -> None:
        self._heaps.check()
