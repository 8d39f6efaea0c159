"""`alloclab tune` on the three recorded traces, with word and alignment 8: its heaps, its time, and the hybrid's speed.

The kernels are compiled first, as they are after any workflow run. Where another allocator wins, the speed is that of
the best hybrid that the same run found.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from allocators.twins import compile_twins
from alloclab.project import TEMPLATE
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from alloclab.replay.turns import interleave
from alloclab.traces.prepare import prepare
from alloclab.tuning.candidates import kernel_named, tunable_names
from benchmarks.figure import Figure
from benchmarks.speed import ROUNDS

LAYOUT = "word=8,align=8"
# Heap over peak in a placement-only model of the hybrid, with page size, largest class and high_from searched.
MODEL = {"compiler": 1.017, "python": 1.063, "sqlite": 1.020}
SLACK = 0.02


def _against_glibc(file: Path, settings: dict[str, object]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        prepare(file, Path(folder, "prepared"))
        trace, limits = Trace(Path(folder, "prepared")), Limits(repeats=ROUNDS)
        runs = [
            Run(trace, find(name), find(name).validate(given), trace.roomy_arena, limits, target=parse_target(LAYOUT))
            for name, given in (("hybrid", settings), ("glibc", {}))
        ]
        hybrid, glibc = (timed.run.ns_per_event or 0 for timed in interleave([run.timing() for run in runs]))
    return float(hybrid / glibc)


def figures() -> Iterator[Figure]:
    compile_twins()
    for name in tunable_names():
        kernel_named(name).link_ahead()
    speeds = []
    for recorded, model in MODEL.items():
        file, start = TEMPLATE / "traces" / f"{recorded}.parquet", time.perf_counter()
        command = [sys.executable, "-m", "alloclab", "tune", str(file), "--target", LAYOUT, "--json"]
        tuned = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        yield Figure(f"tuning {recorded}", time.perf_counter() - start, "s", at_most=60)
        heap, name = tuned["heap_bytes"], f"{recorded}: {tuned['algorithm']}"
        yield Figure(f"{name}, heap over the peak", 100 * heap / tuned["peak_live_bytes"], "%", 100 * (model + SLACK))
        yield Figure(
            f"{name}, heap over {tuned['stock_algorithm']}'s", 100 * heap / tuned["stock_heap_bytes"], "%", 100
        )
        hybrids = [each for each in (tuned, *tuned["rivals"]) if each["algorithm"] == "hybrid"]
        speeds.append(_against_glibc(file, min(hybrids, key=lambda each: each.get("is_stock", False))["settings"]))
    each = ", ".join(f"{speed:.2f}" for speed in speeds)
    yield Figure(f"the tuned hybrid ({each})", geometric_mean(speeds), "× glibc", at_most=0.5)
