"""memray captures, read through memray's own interface. Places count its allocation records."""

import os
import struct
from collections.abc import Iterator
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from alloclab.traces.events import BATCH_EVENTS, Events, from_addresses
from alloclab.traces.interning import for_each_distinct
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.side import Frame
from alloclab.traces.source import Source

MAGIC = b"memray\0"
TRAILER = b"\x01"
COUNTED_VERSION = 13  # of the file format
PAGE_BYTES = 4096
NUMBERS = attrgetter("allocator", "address", "size", "tid", "stack_id", "native_stack_id")
MAPPING = "a call of mmap or munmap, which does not go through the heap; skipped"


def _is_whole(path: Path, records: int) -> bool:
    """memray's reader stops at damage without raising, and counts only the records that it could read."""
    with path.open("rb") as file:
        version, written = struct.unpack("<7xi6xQ", file.read(25))
        file.seek(-1, os.SEEK_END)
        return file.read() == TRAILER and (version != COUNTED_VERSION or written <= records)


class _Stacks:
    """Python's frames, mixed with the native ones if the capture has those."""

    def __init__(self, source: Source, is_native: bool) -> None:
        self._source, self._is_native = source, is_native
        self._known: dict[int, int] = {}

    def sites(self, records: list[Any], rows: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return for_each_distinct(codes[rows], lambda at: self._index(records[rows[at]], int(codes[rows[at]])))

    def _index(self, record: Any, code: int) -> int:
        if code not in self._known:
            frames = record.hybrid_stack_trace() if self._is_native else record.stack_trace()
            stack = tuple(Frame(None, None, function, file, line or None) for function, file, line in frames)
            self._known[code] = self._source.sites.index(stack)
        return self._known[code]


def read(path: Path, source: Source) -> Iterator[Events]:
    source.unit = "record"
    try:
        from memray import AllocatorType, FileReader
    except ImportError:
        raise source.error("reading a memray capture needs memray: pip install memray") from None

    def among(kinds: np.ndarray, *names: str) -> np.ndarray:
        return np.isin(kinds, [AllocatorType[name] for name in names])

    try:
        with FileReader(str(path), report_progress=False) as capture:
            source.command = capture.metadata.command_line or None
            records, stacks = capture.get_allocation_records(), _Stacks(source, capture.metadata.has_native_traces)
            done = 0
            while batch := list(islice(records, BATCH_EVENTS // 4)):
                kinds, address, size, thread, stack, native_stack = np.array(list(map(NUMBERS, batch)), np.uint64).T
                # memray records a realloc as a free and an alloc.
                op = np.where(among(kinds, "FREE", "PYMALLOC_FREE"), FREE, ALLOC)
                align = np.where(among(kinds, "VALLOC", "PVALLOC"), PAGE_BYTES, 0).astype(np.uint64)
                places = np.arange(done + 1, done + len(batch) + 1)
                mapping = among(kinds, "MMAP", "MUNMAP")
                source.note_all("mapping", places[mapping], MAPPING)
                calls = Events(op, address, size, places, align=align, thread=thread.astype(np.int64))
                requests = np.flatnonzero((op == ALLOC) & ~mapping)
                calls.site = calls.column("site")
                calls.site[requests] = stacks.sites(batch, requests, stack << np.uint64(32) | native_stack)
                yield from_addresses(calls[~mapping], source)
                done += len(batch)
            if not _is_whole(path, done):
                source.note("unfinished_capture", done, "the capture breaks off here; what it holds is replayed")
    except NotImplementedError:
        raise source.error("this memray capture holds totals, not calls; record it without --aggregate") from None
    except (OSError, RuntimeError, ValueError, MemoryError) as error:
        raise source.error(f"this is not a readable memray capture ({error})") from None
