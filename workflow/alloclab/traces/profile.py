"""A trace's summary and profile, gathered batch by batch in bounded memory."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from alloclab.traces.compiled import compiled
from alloclab.traces.doubts import doubts_of
from alloclab.traces.events import MISSING
from alloclab.traces.failures import ASSUMPTION, Failures
from alloclab.traces.normalise import Normalised
from alloclab.traces.prepared import ALLOC, COLUMN_TYPES, FREE, REALLOC, Problem, Reset, Summary
from alloclab.traces.side import UNKNOWN
from alloclab.traces.source import Source

BUCKETS = 64
COMMON_SIZES = 20
LIVE_POINTS = 255  # and the last event
ALIGNMENTS = 13  # 1 to 4096


def _bucket(values: np.ndarray) -> np.ndarray:
    """0 for 0, and b for 2^(b-1) to 2^b - 1."""
    return np.frexp(values)[1]


def _histogram(**columns: np.ndarray) -> list[dict[str, int]]:
    """The buckets from the first to the last that is in use, going by the first column."""
    used = np.flatnonzero(next(iter(columns.values())))
    return [
        {"low": (1 << bucket) >> 1, "high": (1 << bucket) - 1}
        | {name: int(column[bucket]) for name, column in columns.items()}
        for bucket in (range(used[0], used[-1] + 1) if len(used) else ())
    ]


class SizeCounts:
    """Requests per size, exactly. Large sizes may all differ, so they wait in partitions that can spill to disk."""

    SMALL = 2**20
    PARTITIONS = 61  # a prime, since sizes are often multiples of a page

    def __init__(self) -> None:
        self._small = np.zeros(self.SMALL, np.int64)
        self._large: dict[int, tempfile.SpooledTemporaryFile[bytes]] = {}

    def add(self, sizes: np.ndarray) -> None:
        small = sizes < self.SMALL
        np.add.at(self._small, sizes[small], 1)
        pairs = np.column_stack(np.unique(sizes[~small], return_counts=True))
        partitions = pairs[:, 0] % self.PARTITIONS
        for partition in np.flatnonzero(np.bincount(partitions)).tolist():
            if partition not in self._large:
                self._large[partition] = tempfile.SpooledTemporaryFile(2**19)  # noqa: SIM115 (closed by `drain`)
            self._large[partition].write(pairs[partitions == partition].tobytes())

    def drain(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Ascending sizes with their counts, in groups that share no size."""
        sizes = np.flatnonzero(self._small)
        yield sizes, self._small[sizes]
        for file in self._large.values():
            with file:
                file.seek(0)
                pairs = np.frombuffer(file.read(), np.int64).reshape(-1, 2)
            sizes, which = np.unique(pairs[:, 0], return_inverse=True)
            yield sizes, np.bincount(which, pairs[:, 1]).astype(np.int64)


class LiveCurve:
    """The highest point of each stretch of events. Stretches double as the trace grows, so no spike is lost."""

    def __init__(self) -> None:
        self._stretch = 1
        self._points: list[dict[str, int]] = []
        self.last: dict[str, int] = {}

    def add(self, batch: Normalised, first_event: int) -> None:
        def point(row: int) -> dict[str, int]:
            live_bytes, live_blocks = int(batch.live_bytes[row]), int(batch.live_blocks[row])
            return {"event": first_event + row, "live_bytes": live_bytes, "live_blocks": live_blocks}

        length = len(batch.op)
        while first_event + length > self._stretch * LIVE_POINTS:
            self._stretch *= 2
        for start in range(-(first_event % self._stretch), length, self._stretch):
            low = max(start, 0)
            self._points.append(point(low + int(batch.live_bytes[low : start + self._stretch].argmax())))
        highest: dict[int, dict[str, int]] = {}
        for candidate in self._points:
            stretch = candidate["event"] // self._stretch
            if stretch not in highest or candidate["live_bytes"] > highest[stretch]["live_bytes"]:
                highest[stretch] = candidate
        self._points = list(highest.values())
        self.last = point(length - 1)

    def points(self) -> list[dict[str, int]]:
        return self._points if self._points[-1] == self.last else [*self._points, self.last]


@compiled
def _raise_floors(
    ops: np.ndarray, sizes: np.ndarray, live_bytes: np.ndarray, before: int, live: np.ndarray, peaks: np.ndarray
) -> None:
    """Follow the live bytes at each alignment. The size that a realloc replaces shows in the change of `live_bytes`."""
    for row in range(len(ops)):
        size = sizes[row]
        new = 0 if ops[row] == FREE else max(size, 1)
        old = 0 if ops[row] == ALLOC else max(size if ops[row] == FREE else size - (live_bytes[row] - before), 1)
        before = live_bytes[row]
        for power in range(ALIGNMENTS):
            slack = (1 << power) - 1
            live[power] += ((new + slack) & ~slack) - ((old + slack) & ~slack)
            peaks[power] = max(peaks[power], live[power])


class Profile:
    def __init__(self) -> None:
        self._rounded_live, self._floors = np.zeros((2, ALIGNMENTS), np.int64)
        self._peak_block_bytes = 0
        self.events = 0
        self._hashes = {name: hashlib.sha256() for name in COLUMN_TYPES}  # one per column: batching cannot show
        self._ops = np.zeros(3, np.int64)
        self._sizes = SizeCounts()
        self._lifetimes = np.zeros(BUCKETS, np.int64)
        self._live = LiveCurve()
        self._peak_blocks = self._max_align_log2 = self._aligned_reallocs = 0
        self._threads: set[int] = set()
        self._time_span: list[int] = []

    def add(self, batch: Normalised, block_header: int = 0) -> None:
        before = self._live.last.get("live_bytes", 0)
        _raise_floors(batch.op, batch.size, batch.live_bytes, before, self._rounded_live, self._floors)
        if block_header:
            with_headers = batch.live_bytes + block_header * batch.live_blocks.astype(np.int64)
            self._peak_block_bytes = max(self._peak_block_bytes, int(with_headers.max()))
        for name, column_hash in self._hashes.items():
            column_hash.update(getattr(batch, name))
        frees = batch.op == FREE
        self._ops += np.bincount(batch.op, minlength=3)
        self._sizes.add(batch.size[~frees])
        self._lifetimes += np.bincount(_bucket(batch.lifetime[frees]), minlength=BUCKETS)
        self._live.add(batch, self.events)
        self._peak_blocks = max(self._peak_blocks, int(batch.live_blocks.max()))
        self._max_align_log2 = max(self._max_align_log2, int(batch.align_log2.max()))
        self._aligned_reallocs += int(np.count_nonzero((batch.op == REALLOC) & (batch.align_log2 != 0)))
        thread, unknown = (batch.task, UNKNOWN) if batch.thread is None else (batch.thread, MISSING)
        if thread is not None:
            switches = thread[1:][thread[1:] != thread[:-1]]
            self._threads |= {int(thread[0]), *np.unique(switches).tolist()} - {unknown}
        if batch.time_ns is not None and len(times := batch.time_ns[batch.time_ns != MISSING]):
            first, last = self._time_span or [int(times[0])] * 2
            self._time_span = [first, max(last, int(times.max()))]
        self.events += len(batch.op)

    def _with_block_peak(self, problem: Problem) -> Problem:
        if problem.kind != "block_sizes" or not self._peak_block_bytes:
            return problem
        return replace(
            problem, message=f"{problem.message}. With their headers, the peak is {self._peak_block_bytes:,}"
        )

    def summarise(self, source: Source, failures: Failures | None = None, resets: Sequence[Reset] = ()) -> Summary:
        """Call once, after the last batch."""
        requests, requested = np.zeros((2, BUCKETS), np.int64)
        extremes: list[int] = []
        common: list[dict[str, int]] = []
        for sizes, counts in self._sizes.drain():
            np.add.at(requests, _bucket(sizes), counts)
            np.add.at(requested, _bucket(sizes), sizes * counts)
            extremes += sizes[:1].tolist() + sizes[-1:].tolist()
            top = np.argsort(-counts, kind="stable")[:COMMON_SIZES]
            common += [{"size": int(sizes[row]), "requests": int(counts[row])} for row in top]
        live = self._live.points()
        peak = max(live, key=lambda point: point["live_bytes"])
        failures = failures or Failures()
        hashed = [*(column.digest() for column in self._hashes.values()), np.array(resets, np.int64).tobytes()]
        return Summary(
            format=source.format,
            digest=hashlib.sha256(b"".join(hashed)).hexdigest()[:20],
            events=self.events,
            allocs=int(self._ops[ALLOC]),
            frees=int(self._ops[FREE]),
            reallocs=int(self._ops[REALLOC]),
            slots=self._peak_blocks,  # a new slot is opened only when all are in use
            peak_live_bytes=peak["live_bytes"],
            peak_event=peak["event"],
            peak_live_blocks=self._peak_blocks,
            total_bytes=int(requested.sum()),
            min_size=min(extremes),
            max_size=max(extremes),
            max_align=1 << self._max_align_log2,
            aligned_reallocs=self._aligned_reallocs,
            leaked_blocks=self._live.last["live_blocks"],
            leaked_bytes=self._live.last["live_bytes"],
            threads=len(self._threads) or None,
            duration_ns=self._time_span[1] - self._time_span[0] if self._time_span else None,
            command=source.command,
            problems=[self._with_block_peak(problem) for problem in source.problems()],
            sizes=_histogram(requests=requests, bytes=requested),
            lifetimes=_histogram(blocks=self._lifetimes),
            common_sizes=sorted(common, key=lambda entry: (-entry["requests"], entry["size"]))[:COMMON_SIZES],
            live=live,
            doubts=doubts_of(source.problems(), int(self._ops[FREE] + self._ops[REALLOC])),
            failed_requests=failures.count,
            largest_failed_bytes=failures.largest,
            failed_assumption=ASSUMPTION if failures.count else None,
            floor_bytes={str(1 << power): int(peak) for power, peak in enumerate(self._floors)},
            peak_block_bytes=self._peak_block_bytes or None,
            resets=list(resets),
        )
