"""From ticks per event, pass after pass, to percentiles."""

from collections import Counter
from typing import IO

import numpy as np
from numpy.typing import NDArray

from alloclab.records.details import Latency
from alloclab.records.runs import Metrics
from alloclab.replay.clock import Clock
from alloclab.replay.events import Chunk
from alloclab.replay.records import FAILED_CALL, SKIPPED_CALL
from alloclab.traces.prepared import ALLOC, FREE, OP_NAMES

KINDS = (*OP_NAMES, "failed")
FAILED = KINDS.index("failed")
CURVE = (10, 25, 50, 75, 90, 95, 99, 99.5, 99.9, 99.99, 99.999, 100)
BY_SIZE = (50, 90, 99, 100)
SIZE_BOUNDS = 4 ** np.arange(2, 25)  # 16, 64, 256, ...
SIZE_SHIFT, KIND_SHIFT = 32, 40  # a histogram's key: kind of call, size bucket, ticks

Ticks = NDArray[np.uint32]
TICK_BYTES = 4


class Minima:
    """Each event's least ticks so far. They are kept in a file, so that memory does not grow with the trace."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def lower(self, first_event: int, ticks: Ticks) -> Ticks:
        self._file.seek(first_event * ticks.itemsize)
        if before := self._file.read(ticks.nbytes):
            ticks = np.minimum(ticks, np.frombuffer(before, ticks.dtype))
        self._file.seek(first_event * ticks.itemsize)
        self._file.write(ticks.data)
        return ticks

    def read(self, first_event: int, count: int) -> Ticks:
        self._file.seek(first_event * TICK_BYTES)
        return np.frombuffer(self._file.read(count * TICK_BYTES), np.uint32)


class Histogram:
    """Exact counts of calls by kind, size and ticks."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, events: Chunk, ticks: Ticks) -> None:
        keys = np.where(ticks & FAILED_CALL, FAILED, events["op"]).astype(np.int64) << KIND_SHIFT
        keys |= ticks & (FAILED_CALL - 1)
        keys |= np.searchsorted(SIZE_BOUNDS, events["size"]) << SIZE_SHIFT
        values, counts = np.unique(keys[ticks != SKIPPED_CALL], return_counts=True)
        self._counts.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))

    def rows(self, clock: Clock) -> list[Latency]:
        """Percentiles for each kind of call: over all sizes, then for each size bucket."""
        keys, counts = np.array(list(self._counts.items()), np.int64).reshape(-1, 2).T
        kinds, buckets, ticks = keys >> KIND_SHIFT, keys >> SIZE_SHIFT & 255, keys & (FAILED_CALL - 1)
        # A call too quick for the clock to see is given half a step, since it was not free.
        ns = np.maximum(ticks - clock.overhead_ticks, clock.resolution_ticks / 2) * clock.ns_per_tick
        rows = []
        for kind in np.unique(kinds):
            for bucket in [None, *np.unique(buckets[kinds == kind])]:
                chosen = (kinds == kind) if bucket is None else (kinds == kind) & (buckets == bucket)
                points = CURVE if bucket is None else BY_SIZE
                values = np.percentile(ns[chosen], points, weights=counts[chosen], method="inverted_cdf")
                size = None if bucket is None else int(SIZE_BOUNDS[bucket])
                group = Latency(op=KINDS[kind], size_up_to=size, calls=int(counts[chosen].sum()))
                rows += [
                    group | Latency(percentile=float(point), ns=round(float(value), 1))
                    for point, value in zip(points, values, strict=True)
                ]
        return rows


def tail_of(events: Chunk, ticks: Ticks) -> int:
    """The larger 99th percentile, of allocs and of frees, in the ticks of a single pass."""
    ops, made = np.ascontiguousarray(events["op"]), ticks < FAILED_CALL
    groups = (np.compress((ops == op) & made, ticks) for op in (ALLOC, FREE))
    return max((_p99(group) for group in groups if len(group)), default=0)


def _p99(ticks: Ticks) -> int:
    return int(np.sort(ticks)[(99 * len(ticks) - 1) // 100])  # partitioning is slower where most values are equal


def total_ns(ticks: Ticks, clock: Clock) -> float:
    """The time inside all the calls."""
    made = ticks != SKIPPED_CALL
    total = int((ticks & (FAILED_CALL - 1)).sum(dtype=np.int64, where=made))
    return (total - np.count_nonzero(made) * clock.overhead_ticks) * clock.ns_per_tick


def headline(rows: list[Latency]) -> Metrics:
    names, run = {50.0: "p50_ns", 99.0: "p99_ns", 100.0: "max_ns"}, Metrics()
    for row in rows:
        if row.size_up_to is None and row.percentile in names:
            run |= Metrics.named(row.op, **{names[row.percentile]: row.ns})
    return run | Metrics(p99_ns=max((ns for ns in (run.alloc_p99_ns, run.free_p99_ns) if ns is not None), default=None))
