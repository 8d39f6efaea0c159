"""A trace's events as the driver reads them, streamed unless they are few."""

import os
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from allocators.core.files import cache_folder
from alloclab.traces.prepared import COLUMN_TYPES, FREE, Reset, Summary, read_summary

if TYPE_CHECKING:  # they need pydantic, which a replay's child process has no other use for
    from allocators.core.kernel import Requests
    from allocators.core.target import Target
    from alloclab.traces.generators.spec import Generator
    from alloclab.traces.reading import Reading

# As records.py lays an event out. The padding is a field, or numpy would drop it when it joins arrays.
EVENT = np.dtype(
    [("size", np.int64), ("slot", np.uint32), ("op", np.uint8), ("align_log2", np.uint8), ("_", np.uint16)]
)
CHUNK_EVENTS = 2**20
KEPT_EVENTS = 2**23  # up to 128 MiB stay in memory
SPOOL_READ_BYTES = 2**20
ALIGN_WITHOUT_TARGET = 8  # the weakest of the allocators' defaults

Chunk = NDArray[Any]


@dataclass(frozen=True)
class Events:
    """`chunks` can be iterated again and again."""

    chunks: Iterable[Chunk]
    count: int
    slots: int
    max_align: int = 1
    aligned_reallocs: int = 0
    resets: Sequence[Reset] = ()

    def by_run(self) -> Iterator[tuple[bool, Chunk]]:
        """The chunks, cut at each reset, and whether a new heap starts with each."""
        starts, first = np.array([reset.restarted for reset in self.resets], np.int64), 0
        for chunk in self.chunks:
            cuts = starts[slice(*np.searchsorted(starts, [first, first + len(chunk)]))] - first
            pieces = np.split(chunk, cuts) if len(cuts) else [chunk]
            yield from ((number > 0, piece) for number, piece in enumerate(pieces) if len(piece))
            first += len(chunk)


@dataclass(frozen=True)
class _Stream:
    path: Path

    def __iter__(self) -> Iterator[Chunk]:
        import pyarrow.parquet as pq  # which a child process that is handed the events can do without

        with self.path.open("rb") as file:
            # No reading ahead on other threads: that would run beside a timed pass.
            stored = pq.ParquetFile(file, pre_buffer=False)
            for batch in stored.iter_batches(CHUNK_EVENTS, columns=list(COLUMN_TYPES), use_threads=False):
                chunk = np.zeros(batch.num_rows, EVENT)
                for name in batch.schema.names:
                    chunk[name] = np.from_dlpack(batch.column(name))
                yield chunk


class _Spool:
    """Decoded events in a temporary file, which reads several times faster than Parquet does."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._file = tempfile.TemporaryFile(dir=cache_folder())  # noqa: SIM115 (it lives as long as the trace)
        self._bytes = sum(self._file.write(chunk.data) for chunk in chunks)
        self._file.flush()

    def __iter__(self) -> Iterator[Chunk]:
        for offset in range(0, self._bytes, SPOOL_READ_BYTES):
            yield np.frombuffer(os.pread(self._file.fileno(), SPOOL_READ_BYTES, offset), EVENT)


def evenly_spaced(events: int, points: int) -> set[int]:
    """The last event of each of `points` equal stretches."""
    return {max(events * (point + 1) // points - 1, 0) for point in range(points)}


def failed_variant(prepared: Path) -> Path:
    """Where `Trace.with_failed` is prepared."""
    return prepared.with_suffix(".failed.parquet")


class Trace:
    """A prepared trace file."""

    def __init__(self, path: Path, summary: Summary | None = None) -> None:
        self.path = path
        self.summary = summary or read_summary(path)
        self._spooling = threading.Lock()
        self._spool: Iterable[Chunk] | None = None

    @property
    def parts(self) -> Sequence["Trace"]:
        """A trace is a program of one."""
        return [self]

    def __reduce__(self) -> tuple[Any, ...]:
        """For a child process. A short trace takes its events along."""
        return Trace, (self.path, self.summary), {"events": self.events} if self.summary.events <= CHUNK_EVENTS else {}

    @cached_property
    def events(self) -> Events:
        summary, stream = self.summary, _Stream(self.path)
        chunks = list(stream) if summary.events <= KEPT_EVENTS else stream
        return Events(
            chunks, summary.events, summary.slots, summary.max_align, summary.aligned_reallocs, summary.resets
        )

    @property
    def decoded(self) -> Events:
        """`events`, for those who replay them many times: decoded once, however many they are."""
        if self.summary.events <= KEPT_EVENTS:
            return self.events
        with self._spooling:
            try:
                self._spool = self._spool or _Spool(self.events.chunks)
            except OSError:  # no room on the disk
                self._spool = self.events.chunks
        return replace(self.events, chunks=self._spool)

    @cached_property
    def with_failed(self) -> "Trace | None":
        """This trace with the requests that failed in the recorded program put back, if any did."""
        return Trace(failed_variant(self.path)) if self.summary.failed_requests else None

    @cached_property
    def until_last_request(self) -> Events:
        """`decoded`, without the closing frees, which cannot fail."""
        position = end = 0
        for chunk in self.decoded.chunks:
            if len(requests := np.flatnonzero(chunk["op"] != FREE)):
                end = position + int(requests[-1]) + 1
            position += len(chunk)
        return replace(self.decoded, count=end)

    @cached_property
    def sizes_at_peak(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The sizes that are live at the peak, with 0 as 1, and how many blocks have each."""
        live, left = np.zeros(self.summary.slots, np.int64), self.summary.peak_event + 1
        for chunk in self.events.chunks:
            events, left = chunk[:left], left - len(chunk)
            slots, last = np.unique(events["slot"][::-1], return_index=True)
            latest = events[::-1][last]
            live[slots] = np.where(latest["op"] == FREE, 0, np.maximum(latest["size"], 1))
            if left <= 0:
                break
        return np.unique(live[live > 0], return_counts=True)

    @cached_property
    def largest_aligned(self) -> list[tuple[int, int]]:
        """Each alignment that is asked for, with the largest size that asks for it."""
        largest = np.full(64, -1)
        for chunk in self.events.chunks if self.summary.max_align > 1 else ():
            asking = chunk[chunk["align_log2"] > 0]
            np.maximum.at(largest, asking["align_log2"], np.maximum(asking["size"], 1))
        return [(1 << log2, size) for log2, size in enumerate(largest.tolist()) if size >= 0]

    def floor_bytes(self, align: int) -> int:
        """The peak with every size rounded up to `align`."""
        return self.summary.floor_bytes.get(str(align), self.summary.peak_live_bytes)

    def floor_for(self, target: "Target | None") -> int:
        return self.floor_bytes(target.align if target else ALIGN_WITHOUT_TARGET)

    @cached_property
    def requests(self) -> "Requests":
        return requests_of(self.parts)

    @property
    def roomy_arena(self) -> int:
        """At least three times the peak with 64 bytes a block, and 1 MiB for part-used pages.

        It is a power of two, because buddy systems start in any smaller block at the top, which hides their footprint.
        """
        summary = self.summary
        needed = summary.peak_live_bytes + 64 * summary.peak_live_blocks + summary.max_align
        return 1 << (3 * needed + 2**20).bit_length()


def requests_of(traces: Sequence[Trace]) -> "Requests":
    """What one allocator for all these traces derives its settings from."""
    from allocators.core.kernel import Requests

    summaries, sizes = [trace.summary for trace in traces], Counter[int]()
    for summary in summaries:
        sizes.update({row["size"]: row["requests"] for row in summary.common_sizes})
    return Requests(
        smallest=max(min(summary.min_size for summary in summaries), 1),
        largest=max(*(summary.max_size for summary in summaries), 1),
        peak_bytes=max(summary.peak_live_bytes for summary in summaries),
        peak_blocks=max(summary.peak_live_blocks for summary in summaries),
        max_align=max(summary.max_align for summary in summaries),
        common_sizes=tuple(sizes.most_common()),
        largest_aligned=tuple(pair for trace in traces for pair in trace.largest_aligned),
    )


def prepared(
    source: "Path | Generator", path: Path, reading: "Reading", progress: Callable[[int], None] | None = None
) -> Trace:
    """Prepare a trace at `path`, and beside it the variant that `Trace.with_failed` gives."""
    from alloclab.traces.prepare import prepare

    if prepare(source, path, progress, reading).failed_requests:
        prepare(source, failed_variant(path), progress, reading, serve_failed=True)
    return Trace(path)
