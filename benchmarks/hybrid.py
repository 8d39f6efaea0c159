"""The default hybrid beside mimalloc, and its heap beside that of the hybrid with no cache.

The traces are three that ship, and sixteen that are recorded now with clang++, g++, lua5.4, perl, python and sqlite3.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from allocators.core.catalogue import find
from alloclab.project import TEMPLATE
from alloclab.replay.events import Trace
from alloclab.replay.run import Run
from alloclab.replay.turns import interleave
from alloclab.traces.prepare import prepare
from benchmarks.figure import Figure
from benchmarks.speed import RECORDED, throughput_ns, timed_run
from benchmarks.workloads.batch import record_batch
from benchmarks.workloads.steady import record_steady

ROUNDS = 20


def _safe_heap(trace: Trace, **settings: int) -> int:
    hybrid = find("hybrid")
    return Run(trace, hybrid, hybrid.validate(settings)).size(pictured=False).run.safe_heap_bytes or 0


def figures() -> Iterator[Figure]:
    times, heaps = [], []
    with tempfile.TemporaryDirectory() as folder:
        files = {name: TEMPLATE / "traces" / f"{name}.parquet" for name in RECORDED}
        for program, file in (files | record_batch(Path(folder)) | record_steady(Path(folder), seed=1)).items():
            prepare(file, Path(folder, program))
            trace = Trace(Path(folder, program))
            ours, theirs = interleave(
                [throughput_ns(timed_run(trace, name, ROUNDS)) for name in ("hybrid", "mimalloc")]
            )
            times.append(ours / theirs)
            heaps.append(_safe_heap(trace) / _safe_heap(trace, cache=0))
            peak = f"{trace.summary.peak_live_bytes // 1024:,} KiB"
            yield Figure(f"{program} (peak {peak}, heap {heaps[-1] - 1:+.1%})", times[-1], "× mimalloc")
    yield Figure("time, as the geometric mean", geometric_mean(times), "× mimalloc", 1)
    yield Figure("heap, as the geometric mean, against no cache", 100 * geometric_mean(heaps), "%", 100)
