"""Time per event of exported C, loaded back as a user's file, with the kernel that it came from as 1.

Each figure is the geometric mean of `ns_per_event` on the recorded traces. The two take turns, here for 60 repeats.
Then the instructions and flash of each form of tlsf, counted on the start of a trace.
"""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from allocators.core.algorithm import Algorithm
from allocators.core.catalogue import find
from allocators.core.target import parse_target
from allocators.export.interface import Form
from alloclab import api
from alloclab.commands.exporting import write_c_files
from alloclab.drop_ins import for_traces
from alloclab.emulation.drop_ins import count_drop_in
from alloclab.emulation.toolchain import Toolchain
from alloclab.frames import write_frame
from alloclab.project import TEMPLATE
from alloclab.records.runs import Metrics
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from alloclab.replay.turns import Turns, interleave
from alloclab.traces.prepare import prepare
from benchmarks.figure import Figure

RECORDED = ("compiler", "python", "sqlite")
ROUNDS, COUNTED_CALLS = 60, 1000
TARGETS = {"tlsf": 1.1, "half_fit": None, "buddy": None}


def _throughput_ns(trace: Trace, algorithm: Algorithm) -> Turns[float]:
    run = Run(trace, algorithm, algorithm.validate({}), trace.roomy_arena, Limits(repeats=ROUNDS))
    return (yield from run.timing()).run.ns_per_event or 0


def costs() -> Iterator[Figure]:
    calls, tlsf = api.read(TEMPLATE / "traces" / "lua.parquet").head(COUNTED_CALLS), find("tlsf")
    plain = api.size(calls, "tlsf", target="cortex-m4")
    counted: dict[str, Metrics] = {"plain": plain}
    with tempfile.TemporaryDirectory() as folder:
        write_frame(calls, Path(folder, "calls.parquet"))
        prepare(Path(folder, "calls.parquet"), Path(folder, "prepared"))
        run = Run(Trace(Path(folder, "prepared")), tlsf, tlsf.validate({}), None, Limits(), parse_target("cortex-m4"))
        for form in (Form("newlib"), Form("freertos"), Form("freertos", checked=True)):
            sized = replace(for_traces(form, [run.trace], run.target), heap_bytes=plain.heap_to_ship)
            counted[" ".join(form.flags)] = count_drop_in(run, sized, Toolchain())
    for name, row in counted.items():
        yield Figure(f"tlsf {name}: mean", row.advised_instructions_per_event or math.nan, "instructions")
        yield Figure(f"tlsf {name}: worst alloc or free", row.advised_worst_call or math.nan, "instructions")
        yield Figure(f"tlsf {name}: flash", row.code_bytes or math.nan, "bytes")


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
    yield from costs()
