"""Time per event of exported C, loaded back as a user's file, with the kernel that it came from as 1.

Each figure is the geometric mean of `ns_per_event` on the recorded traces. The two take turns, here for 60 repeats.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from allocators.core.algorithm import Algorithm
from allocators.core.catalogue import find
from alloclab.commands.exporting import write_c_files
from alloclab.project import TEMPLATE
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from alloclab.replay.turns import Turns, interleave
from alloclab.traces.prepare import prepare
from benchmarks.figure import Figure

RECORDED = ("compiler", "python", "sqlite")
ROUNDS = 60
TARGETS = {"tlsf": 1.1, "half_fit": None, "buddy": None}


def _throughput_ns(trace: Trace, algorithm: Algorithm) -> Turns[float]:
    run = Run(trace, algorithm, algorithm.validate({}), trace.roomy_arena, Limits(repeats=ROUNDS))
    return (yield from run.timing()).run.ns_per_event or 0


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for recorded in RECORDED:
            prepare(TEMPLATE / "traces" / f"{recorded}.parquet", Path(folder, recorded))
        traces = [Trace(Path(folder, recorded)) for recorded in RECORDED]
        for name, target in TARGETS.items():
            kernel, source = find(name), Path(folder, f"exported_{name}.c")
            write_c_files(kernel, kernel.validate({}), None, source)
            pairs = [
                interleave([_throughput_ns(trace, find(source)), _throughput_ns(trace, kernel)]) for trace in traces
            ]
            ratios = [exported_ns / kernel_ns for exported_ns, kernel_ns in pairs]
            each = ", ".join(f"{ratio:.2f}" for ratio in ratios)
            yield Figure(f"exported {name} ({each})", geometric_mean(ratios), "× kernel", target)
