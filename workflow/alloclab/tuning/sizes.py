"""Which sizes a program asks for, and which it holds at its peak."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from allocators.core.facts import Demand
from alloclab.replay.events import Trace
from alloclab.traces.prepared import FREE


def _counted(sizes: NDArray[np.int64], align: int) -> Counter[int]:
    rounded, counts = np.unique(-(-np.maximum(sizes, 1) // align) * align, return_counts=True)
    return Counter(dict(zip(rounded.tolist(), counts.tolist(), strict=True)))


def count_sizes(traces: Sequence[Trace], align: int, word: int = 8) -> Demand:
    requested, live = Counter[int](), Counter[int]()
    for trace in traces:
        held, to_peak = np.full(trace.summary.slots, -1), trace.summary.peak_event + 1
        for chunk in trace.decoded.chunks:
            requested += _counted(chunk["size"][chunk["op"] != FREE], align)
            early, to_peak = chunk[:to_peak], max(to_peak - len(chunk), 0)
            held[early["slot"]] = np.where(early["op"] == FREE, -1, early["size"])  # a slot's last event stays
        live |= _counted(held[held >= 0], align)
    return Demand(word, align, requested, live)
