"""Time per event on the three recorded traces, as geometric means with glibc as 1.

Each figure is the `ns_per_event` of a workflow run. The allocators take turns, here for 60 repeats.
"""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from allocators.core.catalogue import find
from allocators.core.instance import Instance
from alloclab.project import TEMPLATE
from alloclab.replay.accounting import accounting_pass
from alloclab.replay.events import Trace
from alloclab.replay.limits import BASE_STEPS, Limits
from alloclab.replay.run import Run
from alloclab.replay.turns import Turns, interleave
from alloclab.traces.prepare import prepare
from benchmarks.figure import Figure

RECORDED = ("compiler", "python", "sqlite")
ROUNDS = 60
TREES = ("first_fit_tree", "best_fit_tree")
TARGETS = {"tlsf": 0.85, "half_fit": 0.70, "buddy": 1.0, "empty": 0.2, **dict.fromkeys(TREES, 3.0)}
SIZE_CLASSES = ("slab", "mckusick_karels")
KERNELS = ("tlsf", "half_fit", "buddy", "hybrid", *SIZE_CLASSES)


def timed_run(trace: Trace, name: str, rounds: int = ROUNDS) -> Run:
    algorithm = (
        replace(find(Path(__file__).with_name("empty_kernel.py")), foreign=False) if name == "empty" else find(name)
    )
    return Run(trace, algorithm, algorithm.validate({}), trace.roomy_arena, Limits(repeats=rounds))


def throughput_ns(run: Run) -> Turns[float]:
    return (yield from run.timing()).run.ns_per_event or 0


def _accounting_ns(run: Run) -> Turns[float]:
    """Per event, timeline included, in a warm arena."""
    instance, passes = Instance(run.counted, run.arena), []
    for number in range(2 * ROUNDS):
        start = time.perf_counter_ns()
        instance.start()
        accounting_pass(instance, run.trace, BASE_STEPS)
        passes.append(time.perf_counter_ns() - start)
        if number % 2:
            yield
    return min(passes) / run.trace.summary.events


def figures() -> Iterator[Figure]:
    names = ("glibc", "mimalloc", "tcmalloc", "empty", *KERNELS, *TREES)
    timed: dict[tuple[str, str], float] = {}
    with tempfile.TemporaryDirectory() as folder:
        for recorded in RECORDED:
            prepare(TEMPLATE / "traces" / f"{recorded}.parquet", Path(folder, recorded))
            trace = Trace(Path(folder, recorded))
            runs = {name: timed_run(trace, name) for name in names}
            accounting = [_accounting_ns(runs[name]) for name in KERNELS]
            found = interleave([*(throughput_ns(run) for run in runs.values()), *accounting])
            labels = [*names, *(f"accounting {name}" for name in KERNELS)]
            timed |= {(label, recorded): ns for label, ns in zip(labels, found, strict=True)}

    def mean(name: str) -> float:
        return geometric_mean(timed[name, recorded] for recorded in RECORDED)

    yield Figure("glibc", mean("glibc"), "ns")
    for name in names[1:]:
        each = ", ".join(f"{timed[name, trace] / timed['glibc', trace]:.2f}" for trace in RECORDED)
        yield Figure(f"{name} ({each})", mean(name) / mean("glibc"), "× glibc", TARGETS.get(name))
    yield Figure(
        "the faster of slab and mckusick_karels", min(map(mean, SIZE_CLASSES)) / mean("mimalloc"), "× mimalloc", 1
    )
    for name in KERNELS:
        yield Figure(f"accounting pass of {name}", mean(f"accounting {name}") / mean(name), "× its pass", 4)
    yield Figure("hybrid on the shipped traces", mean("hybrid") / mean("mimalloc"), "× mimalloc", 1)
