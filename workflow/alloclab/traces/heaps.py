"""Which heap a file's calls belong to."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from alloclab.traces.events import FAILED_REALLOC, Events
from alloclab.traces.prepared import ALLOC, FREE, REALLOC
from alloclab.traces.source import Source, setting

PAGE_BITS = 16
APART = 16  # pages with no block, 1 MiB, between two memories of a device


def within_ranges(calls: Events, source: Source) -> Events:
    """The calls on the addresses that the user chose. A realloc that leaves or enters them is a free or an alloc."""
    if not (ranges := source.reading.ranges):
        return calls
    before, after = (
        np.logical_or.reduce([(key >= start) & (key < end) for start, end in ranges])
        for key in (calls.key, calls.column("new_key"))
    )
    leaves, enters = (calls.op == REALLOC) & before & ~after, (calls.op == REALLOC) & ~before & after
    outside = ~before & ~enters & ((calls.op <= REALLOC) | (calls.op == FAILED_REALLOC))
    source.note_all("other_heap", calls.place[outside], "a call outside the chosen addresses; skipped")
    calls.key = np.where(enters, calls.column("new_key"), calls.key)
    calls.op, calls.size = np.where(leaves, FREE, np.where(enters, ALLOC, calls.op)), np.where(leaves, 0, calls.size)
    return calls[~outside]


class Regions:
    """Notices that a device's blocks lie in memories far apart, such as internal RAM and PSRAM."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._reach = np.full(2 ** (32 - PAGE_BITS), -1)  # for each page, the last one of a block that starts in it
        self._first_place = 0
        self._is_host = False

    def add(self, calls: Events) -> None:
        source = self._source
        if self._is_host or not (source.from_device and source.keys_are_addresses) or source.reading.addresses:
            return
        allocs = calls.op == ALLOC
        start, size = calls.key[allocs], calls.size[allocs]
        self._is_host = bool((start >= 2**32).any())  # a host's malloc maps memory anywhere
        if len(start) and not self._is_host:
            self._first_place = self._first_place or int(calls.place[allocs.argmax()])
            pages = (start >> PAGE_BITS).astype(np.int64)
            np.maximum.at(self._reach, pages, ((start + size) >> PAGE_BITS).astype(np.int64))

    def report(self) -> None:
        if self._is_host or not self._first_place or self._source.heaps_are_known:
            return
        pages = np.flatnonzero(self._reach >= 0)
        reach = np.maximum.accumulate(self._reach[pages])
        gaps = np.flatnonzero(pages[1:] > reach[:-1] + APART)
        bounds = zip(pages[np.append(0, gaps + 1)].tolist(), reach[np.append(gaps, -1)].tolist(), strict=True)
        ranges = [f"{first << PAGE_BITS:#x}-{last + 1 << PAGE_BITS:#x}" for first, last in bounds]
        if len(ranges) > 1:
            message = (
                f"the blocks lie in {len(ranges)} ranges far apart ({', '.join(ranges[:4])}), and are replayed on one "
                f"heap. If these are separate heaps, choose one, as in {setting(f'addresses={ranges[0]}')}"
            )
            self._source.note("several_regions", self._first_place, message, len(ranges))


class HeapChoice:
    """Keeps the calls of one heap, device or process: the one that the user chose, or the only one."""

    def __init__(self, source: Source, field: str, name: Callable[[int], str] = str) -> None:
        self._source, self._field, self._name = source, field, name
        self._wanted = getattr(source.reading, field)
        source.settings_used.add(field)
        self._calls: Counter[str] = Counter()
        self._taken: str | None = None

    def keep(self, heaps: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Which of these calls to keep. `heaps` holds a number for each, which `name` spells."""
        kept = np.zeros(len(heaps), bool)
        for number, count in zip(*np.unique(heaps, return_counts=True), strict=True):
            self._calls[name := self._name(int(number))] += int(count)
            if self._taken is None and (number == heaps[0] if self._wanted is None else _same(name, str(self._wanted))):
                self._taken = name
            if name == self._taken:
                kept |= heaps == number
        self._source.note_all("other_heap", places[~kept], f"a call of another {self._field}; skipped")
        return kept

    def check(self) -> None:
        """Call at the end of the file, when all its heaps are known."""
        found = ", ".join(f"{name} ({count:,} calls)" for name, count in self._calls.most_common(8))
        if self._wanted is not None and self._taken is None:
            raise self._source.error(f"there is no {self._field} {self._wanted}; the file has {found or 'none'}")
        if self._wanted is None and len(self._calls) > 1:
            choice = setting(f"{self._field}={self._calls.most_common(1)[0][0]}")
            raise self._source.error(f"the file holds several heaps, by {self._field}: {found}; choose one: {choice}")


def _same(name: str, wanted: str) -> bool:
    """YAML turns 0x20 into 32, and a device may be given as cuda or 1 for cuda:1."""
    try:
        return int(name, 0) == int(wanted, 0)
    except ValueError:
        return wanted.lower() in (name.lower(), *name.lower().split(":"))
