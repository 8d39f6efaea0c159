"""Emulated instructions a second, and instructions in a call on Cortex-M4 against those of the C originals.

`python -m benchmarks.emulation NAME...` prints only the counts, of any allocators, for tuning them.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab.emulation.kernels import count_kernel
from alloclab.emulation.processors import PROCESSORS
from alloclab.emulation.program import compiler_for, exported_program
from alloclab.emulation.run import count
from alloclab.emulation.toolchain import BASE_INSTRUCTIONS, Toolchain, unavailable
from alloclab.project import TEMPLATE
from alloclab.records.declaring import Row
from alloclab.replay.events import Trace
from alloclab.replay.run import Run
from alloclab.traces.prepare import prepare
from benchmarks.figure import Figure

REFERENCE = Path(__file__).parents[1] / "tests" / "kernels" / "reference" / "placements.csv"
REFERENCE_ARENA = 2**20
# The mean and the worst call of Conte's TLSF and of o1heap there, built by arm-none-eabi-gcc 12.2 with -O2.
ORIGINALS = {"tlsf": (99, 182), "half_fit": (57, 91)}
COMPILERS = {"clang": Toolchain(), "gcc": Toolchain(compiler="arm-none-eabi-gcc")}
LEAST_MILLIONS = 25
REPEATS = 5


def counted(name: str, trace: Trace, processor: str, arena_bytes: int, toolchain: Toolchain) -> Row:
    algorithm = find(name)
    run = count(
        Run(trace, algorithm, algorithm.validate({}), target=parse_target(processor)), arena_bytes, toolchain
    ).run.as_dict()
    if run["emulation_status"] != "ok":
        raise RuntimeError(f"{name} on {processor}: {run['emulation_cause']}")
    return run


def worst_call(run: Row) -> int:
    return int(max(run["alloc_max_instructions"], run["free_max_instructions"]))


def _toolchains(processor: str) -> dict[str, Toolchain]:
    return {name: tools for name, tools in COMPILERS.items() if not unavailable(parse_target(processor), tools)}


def _prepared(source: Path, folder: str) -> Trace:
    prepare(source, path := Path(folder, f"{source.stem}.parquet"))
    return Trace(path)


def _millions_a_second(name: str, trace: Trace, processor: str) -> float:
    """Of the counting pass, its figures and the comparison of placements; not of exporting and compiling."""
    algorithm, target, rates = find(name), parse_target(processor), []
    params, compiler = algorithm.validate({}), compiler_for(algorithm, target, Toolchain())
    kernel = algorithm.build(params, trace.requests, False, target)
    program = exported_program(algorithm, params, trace.requests, target, compiler, kernel.align)
    for _ in range(REPEATS):
        start = time.perf_counter()
        run = count_kernel(program, kernel, trace, trace.roomy_arena, BASE_INSTRUCTIONS).run
        rates.append((run.instructions_per_event or 0) * trace.summary.events / (time.perf_counter() - start) / 1e6)
    return float(max(rates))


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        reference, recorded = _prepared(REFERENCE, folder), _prepared(TEMPLATE / "traces" / "python.parquet", folder)
        for name, (mean, worst) in ORIGINALS.items():
            for compiler, toolchain in _toolchains("cortex-m4").items():
                run = counted(name, reference, "cortex-m4", REFERENCE_ARENA, toolchain)
                yield Figure(f"{name} by {compiler}, mean call", run["instructions_per_event"], "instr.", mean)
                yield Figure(f"{name} by {compiler}, worst call", worst_call(run), "instr.", worst)
        for name in ORIGINALS:
            for processor in PROCESSORS:
                rate = _millions_a_second(name, recorded, processor)
                yield Figure(f"emulating {name} on {processor}", rate, "M instr./s", at_least=LEAST_MILLIONS)


def print_counts(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        reference = _prepared(REFERENCE, folder)
        for name, processor in ((name, processor) for name in names for processor in PROCESSORS):
            for compiler, toolchain in _toolchains(processor).items():
                run = counted(name, reference, processor, REFERENCE_ARENA, toolchain)
                calls = "".join(
                    f"  {op} {run[f'{op}_mean_instructions']:6.1f}, at most {run[f'{op}_max_instructions']:4}"
                    for op in ("alloc", "free")
                )
                mean = f"mean {run['instructions_per_event']:6.1f}"
                print(f"{name} {processor:9} {compiler:5}  {mean}{calls}  flash {run['code_bytes']}")


if __name__ == "__main__":
    print_counts(sys.argv[1:])
