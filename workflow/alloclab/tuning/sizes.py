"""Which sizes a program asks for, and which it holds at its peak."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alloclab.replay.events import Trace
from alloclab.traces.prepared import FREE


@dataclass(frozen=True)
class Sizes:
    """Counts by size, rounded up to the alignment."""

    requested: Counter[int]
    live: Counter[int]  # at a peak; over several traces, the most in any


def _counted(sizes: NDArray[np.int64], align: int) -> Counter[int]:
    rounded, counts = np.unique(-(-np.maximum(sizes, 1) // align) * align, return_counts=True)
    return Counter(dict(zip(rounded.tolist(), counts.tolist(), strict=True)))


def count_sizes(traces: Sequence[Trace], align: int) -> Sizes:
    requested, live = Counter[int](), Counter[int]()
    for trace in traces:
        held, to_peak = np.full(trace.summary.slots, -1), trace.summary.peak_event + 1
        for chunk in trace.decoded.chunks:
            requested += _counted(chunk["size"][chunk["op"] != FREE], align)
            early, to_peak = chunk[:to_peak], max(to_peak - len(chunk), 0)
            held[early["slot"]] = np.where(early["op"] == FREE, -1, early["size"])  # a slot's last event stays
        live |= _counted(held[held >= 0], align)
    return Sizes(requested, live)
