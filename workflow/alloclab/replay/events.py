"""A trace's events as the driver reads them, streamed unless they are few."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

from allocators.core.kernel import Requests
from alloclab.traces.prepared import Summary, read_summary

# As records.py lays an event out. The padding is a field, or numpy would drop it when it joins arrays.
EVENT = np.dtype(
    [("size", np.int64), ("slot", np.uint32), ("op", np.uint8), ("align_log2", np.uint8), ("_", np.uint16)]
)
CHUNK_EVENTS = 2**20
KEPT_EVENTS = 2**22  # up to 64 MiB are decoded once

Chunk = NDArray[Any]


@dataclass(frozen=True)
class Events:
    """`chunks` can be iterated again and again."""

    chunks: Iterable[Chunk]
    count: int
    slots: int
    max_align: int = 1
    aligned_reallocs: int = 0


@dataclass(frozen=True)
class _Stream:
    path: Path

    def __iter__(self) -> Iterator[Chunk]:
        with self.path.open("rb") as file:
            # No reading ahead on other threads: that would run beside a timed pass.
            for batch in pq.ParquetFile(file, pre_buffer=False).iter_batches(CHUNK_EVENTS, use_threads=False):
                chunk = np.zeros(batch.num_rows, EVENT)
                for name in batch.schema.names:
                    chunk[name] = np.from_dlpack(batch.column(name))
                yield chunk


class Trace:
    """A prepared trace file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary: Summary = read_summary(path)

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return Trace, (self.path,)

    @cached_property
    def events(self) -> Events:
        summary, stream = self.summary, _Stream(self.path)
        chunks = list(stream) if summary.events <= KEPT_EVENTS else stream
        return Events(chunks, summary.events, summary.slots, summary.max_align, summary.aligned_reallocs)

    @property
    def requests(self) -> Requests:
        return Requests(max(self.summary.min_size, 1), max(self.summary.max_size, 1))

    @property
    def roomy_arena(self) -> int:
        """At least three times the peak with 64 bytes a block, and 1 MiB for part-used pages.

        It is a power of two, because buddy systems start in any smaller block at the top, which hides their footprint.
        """
        summary = self.summary
        needed = summary.peak_live_bytes + 64 * summary.peak_live_blocks + summary.max_align
        return 1 << (3 * needed + 2**20).bit_length()
