"""Steps per event with 10,000, 100,000 and 1,000,000 live blocks, under random replacement.

Logarithmic growth adds as much in the second tenfold as in the first.
The target allows a quarter more, and half a step.
"""

from collections.abc import Iterator

import numpy as np

from allocators.core.instance import Instance
from alloclab.replay.events import Chunk, Events
from alloclab.replay.passes import Pass
from alloclab.replay.records import FAILURES
from alloclab.studies.notebook import build, chunk_of
from alloclab.traces.prepared import ALLOC, FREE
from benchmarks.figure import Figure

KERNELS = (
    *("first_fit_tree", "best_fit_tree", "buddy", "weighted_buddy", "fibonacci_buddy"),
    *("slab", "mckusick_karels", "tlsf", "half_fit"),
)
LIVE_BLOCKS = (10_000, 100_000, 1_000_000)
LARGEST = 512


def _churn(live: int) -> list[Chunk]:
    """Fill; then three rounds in each of which a random block is freed and replaced, `live` times."""
    draw = np.random.default_rng(live)
    chunks = [chunk_of(ALLOC, np.arange(live), draw.integers(1, LARGEST, live))]
    for _ in range(3):
        chunk = chunk_of(ALLOC, draw.integers(0, live, live).repeat(2), draw.integers(1, LARGEST, 2 * live))
        chunk["op"][::2] = FREE
        chunks.append(chunk)
    return chunks


def _steps_in_last_round(name: str, live: int, chunks: list[Chunk]) -> float:
    instance = Instance(build(name, timed=False), 4 * live * LARGEST)
    instance.start()
    replay = Pass(instance, Events(chunks, 7 * live, live), 2**62)
    replay.advance(5 * live)
    before = instance.counters()["steps"]
    replay.finish()
    assert replay.record[FAILURES] == 0
    return (instance.counters()["steps"] - before) / (2 * live)


def figures() -> Iterator[Figure]:
    workloads = {live: _churn(live) for live in LIVE_BLOCKS}
    for name in KERNELS:
        few, more, most = (_steps_in_last_round(name, live, chunks) for live, chunks in workloads.items())
        yield Figure(f"{name} ({few:.2f}, {more:.2f}, then)", most, "steps", more + 1.25 * max(more - few, 0) + 0.5)
