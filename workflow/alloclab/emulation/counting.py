"""The pass that counts each call's instructions, and the figures made of the counts."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alloclab.emulation.bridge import BLOCK, NONE, native
from alloclab.emulation.heaps import EmulatedHeap
from alloclab.emulation.memory_map import HANDLES
from alloclab.records.details import CallInstructions
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay import progress
from alloclab.replay.events import Chunk, Events
from alloclab.replay.latency import CURVE
from alloclab.traces.prepared import FREE, OP_NAMES

HANDLE_BYTES = 8  # two handles a slot

Numbers = NDArray[np.int64]


class Counted(NamedTuple):
    """A stretch of events. NONE stands for the free of a block that was refused, and for a refused request's offset."""

    first_event: int
    events: Chunk
    instructions: Numbers
    offsets: Numbers


def counted_pass(heap: EmulatedHeap, events: Events) -> Iterator[Counted]:
    """Replays from an empty heap, and verifies nothing. Raises Stopped for a fault or a spent budget."""
    if heap.program.moving and not heap.bridge.handles:
        heap.bridge.handles = HANDLES
        heap.bridge.host_handles = heap.board.attach(HANDLES, events.slots * HANDLE_BYTES).address
    progress.start_pass()
    heap.start()
    blocks, first = np.zeros(max(events.slots, 1), BLOCK), 0
    for is_reset, chunk in events.by_run():
        if is_reset:
            heap.restart()
            blocks.fill(0)
        instructions, offsets = np.empty((2, len(chunk)), np.int64)
        arrays = (blocks.ctypes.data, chunk.ctypes.data, len(chunk), instructions.ctypes.data, offsets.ctypes.data)
        done = native().replay(heap.board.address, *arrays)
        heap.raise_if_stopped(first + done)
        yield Counted(first, chunk, instructions, offsets)
        first += len(chunk)


class _Calls:
    """The counts of one kind of call, as an exact histogram."""

    def __init__(self) -> None:
        self.histogram: Counter[int] = Counter()
        self.most, self.most_event = 0, 0

    def add(self, instructions: Numbers, events: Numbers) -> None:
        values, calls = np.unique(instructions, return_counts=True)
        self.histogram.update(dict(zip(values.tolist(), calls.tolist(), strict=True)))
        if len(values) and values[-1] > self.most:
            self.most, self.most_event = int(values[-1]), int(events[instructions.argmax()])

    @property
    def instructions(self) -> int:
        return sum(value * calls for value, calls in self.histogram.items())

    def percentiles(self) -> dict[float, int]:
        values, calls = zip(*self.histogram.items(), strict=True)
        found = np.percentile(values, CURVE, weights=calls, method="inverted_cdf")
        return dict(zip(CURVE, map(int, found), strict=True))


def count_instructions(
    heap: EmulatedHeap, events: Events, placed: Callable[[Numbers], object] | None = None
) -> Measurement:
    """A refused request counts like any other call. The frees that stand for a reset do not: no board makes them."""
    by_op, failed, edges = [_Calls() for _ in OP_NAMES], 0, np.array(events.resets, np.int64).ravel()
    for first, chunk, instructions, offsets in counted_pass(heap, events):
        is_made = (instructions != NONE) & (np.searchsorted(edges, first + np.arange(len(chunk)), "right") % 2 == 0)
        for op, calls in enumerate(by_op):
            rows = np.flatnonzero((chunk["op"] == op) & is_made)
            calls.add(instructions[rows], rows + first)
        failed += int(np.count_nonzero((chunk["op"] != FREE) & (offsets == NONE)))
        if placed:
            placed(offsets)
    made = events.count - sum(reset.restarted - reset.ended for reset in events.resets)
    run, curve = Metrics(instructions_per_event=sum(calls.instructions for calls in by_op) / made), []
    for name, calls in zip(OP_NAMES, by_op, strict=True):
        if count := calls.histogram.total():
            points, mean = calls.percentiles(), calls.instructions / count
            run |= Metrics.named(name, mean_instructions=mean, p50_instructions=points[50], p99_instructions=points[99])
            run |= Metrics.named(name, max_instructions=calls.most, max_event=calls.most_event)
            curve += [
                CallInstructions(op=name, calls=count, percentile=float(point), instructions=value)
                for point, value in points.items()
            ]
    return Measurement(run, Metrics(emulated_failed_allocs=failed, code_bytes=heap.board.image.code_bytes), *curve)
