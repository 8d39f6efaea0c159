"""The batches that readers and generators hand to the normaliser."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from alloclab.traces.prepared import ALLOC, FREE, REALLOC
from alloclab.traces.side import MISSING, SIDE_COLUMNS
from alloclab.traces.source import Source

BATCH_EVENTS = 2**18
LOWEST_ADDRESS = 256  # ids below this are counters or offsets, among which 0 is an id like any other

# Beside the three calls, a batch may hold these marks. None of them reaches the prepared trace.
FAILED_ALLOC, FAILED_REALLOC = 3, 4
RESET = 5  # the program starts again
MAYBE_RESET = 6  # a repeated header or a greeting: a reset if the calls after it bear that out
MARK_NAMES = {FAILED_ALLOC: "failed_alloc", FAILED_REALLOC: "failed_realloc", RESET: "reset"}


@dataclass
class Events:
    """Calls in order, as parallel arrays. Nothing here need be consistent yet."""

    op: np.ndarray
    key: np.ndarray  # uint64: the block allocated, freed or resized
    size: np.ndarray  # uint64; for a free, the size it names or 0
    place: np.ndarray  # the line or row
    new_key: np.ndarray | None = None  # uint64: the key after a realloc; None if no block ever moves
    align: np.ndarray | None = None  # uint64; 0 if none was asked
    time_ns: np.ndarray | None = None
    thread: np.ndarray | None = None
    site: np.ndarray | None = None  # int32, into Source.sites
    task: np.ndarray | None = None  # int32, into Source.tasks
    address: np.ndarray | None = None  # int64; from a reader only where the keys are ids

    def __len__(self) -> int:
        return len(self.op)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return replace(self, **{name: column[rows] for name, column in vars(self).items() if column is not None})

    def column(self, name: str) -> np.ndarray:
        """An optional column, or what its absence stands for."""
        if (column := getattr(self, name)) is not None:
            return column
        if name == "new_key":
            return self.key
        return np.full(len(self), np.uint64(0) if name == "align" else SIDE_COLUMNS.get(name, MISSING))

    def key_after(self) -> np.ndarray:
        return self.key if self.new_key is None else np.where(self.op == REALLOC, self.new_key, self.key)

    def followed_by(self, later: "Events") -> "Events":
        if not len(self):
            return later
        names = [name for name, column in vars(self).items() if column is not None or getattr(later, name) is not None]
        return Events(**{name: np.concatenate([self.column(name), later.column(name)]) for name in names})

    def with_inserted(self, rows: np.ndarray, extra: "Events") -> "Events":
        """Each of `extra` goes before its row."""
        return self.followed_by(extra)[np.insert(np.arange(len(self)), rows, len(self) + np.arange(len(extra)))]

    @staticmethod
    def marks(op: int, places: np.ndarray) -> "Events":
        key, size = np.zeros((2, len(places)), np.uint64)
        return Events(np.full(len(places), op, np.uint8), key, size, places.astype(np.int64))

    def with_marks(self, op: int, places: Sequence[int] | np.ndarray) -> "Events":
        """A mark at each of these places, ahead of any call there."""
        if not len(places):
            return self
        return self.with_inserted(np.searchsorted(self.place, places), Events.marks(op, np.asarray(places)))


def without_nulls(calls: Events, null: np.ndarray, new_null: np.ndarray, source: Source) -> Events:
    """Apply C's rules to the calls whose key, or new key, is the null pointer."""
    is_realloc = calls.op == REALLOC
    new_null = new_null & is_realloc
    if not (null.any() or new_null.any()):
        return calls
    frees = new_null & ~null & (calls.size == 0)
    failed = (null & (calls.op == ALLOC)) | (new_null & ~frees)
    idle = null & (calls.op == FREE)
    allocs = null & is_realloc
    source.note_all("failed_call", calls.place[failed])
    source.note_all("null_free", calls.place[idle])
    calls.op = np.where(frees, FREE, np.where(allocs, ALLOC, calls.op))
    calls.op = np.where(failed, np.where(null, FAILED_ALLOC, FAILED_REALLOC), calls.op)
    if calls.new_key is not None:
        calls.key = np.where(allocs, calls.new_key, calls.key)
    return calls[~idle]


def from_addresses(calls: Events, source: Source, are_real: bool = True) -> Events:
    """The events of a tool's log, in which address 0 is the null pointer. Numbers may stand in for real addresses."""
    source.keys_are_addresses = are_real
    calls = without_nulls(calls, calls.key == 0, calls.column("new_key") == 0, source)
    if calls.align is not None:  # glibc's memalign accepts any alignment, and serves the next power of two
        odd = (np.bitwise_count(calls.align) > 1) & (calls.align < 2**52) & (calls.op == ALLOC)
        calls.align[odd] = np.uint64(1) << np.frexp(calls.align[odd])[1].astype(np.uint64)
    return calls


def product(count: np.ndarray, size: np.ndarray) -> np.ndarray:
    """calloc's count × size, held at the largest uint64 where it would wrap."""
    return np.where(count.astype(np.float64) * size >= 2.0**64, np.iinfo(np.uint64).max, count * size)
