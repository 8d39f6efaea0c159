"""One allocator and one trace on the target's processor. Call these only where `toolchain.unavailable` is None."""

import importlib.metadata
from collections.abc import Sequence
from pathlib import Path

import allocators
from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.files import digest
from allocators.core.kernel import Params
from allocators.core.libraries import CLibrary
from allocators.core.newlib import NewlibNano
from allocators.core.target import Target
from alloclab.emulation.compilers import BuildError
from alloclab.emulation.heaps import as_build
from alloclab.emulation.kernels import count_kernel
from alloclab.emulation.libraries import Job, common_library_heap, measure_library
from alloclab.emulation.program import Program, compiler_for, exported_program, library_program
from alloclab.emulation.rows import counted_row, stopped_row, unsupported_row
from alloclab.emulation.toolchain import EXTRA, Toolchain
from alloclab.replay.events import Trace
from alloclab.replay.isolation import run_safely
from alloclab.replay.stopped import Stopped
from alloclab.tables import Row, Tables, merge

SOURCE_SUFFIXES = (".py", ".c", ".h", ".ld", ".jinja")
# Budgets are in instructions. The clock is only for an emulator that itself hangs, so it is far too slow to matter.
SPARE_SECONDS, SLOWEST_RATE = 300, 1e6


def measures_memory(algorithm: Algorithm) -> bool:
    """Whether the whole row comes from emulation, because only there is the allocator built for 32 bits."""
    return isinstance(algorithm, NewlibNano) or (isinstance(algorithm, CLibrary) and algorithm.path.suffix == ".c")


def not_runnable(algorithm: Algorithm, target: Target, toolchain: Toolchain) -> str | None:
    """Why this allocator cannot be emulated, as far as is known without compiling it."""
    if algorithm.family == "system":
        return "it takes its memory from the host's operating system"
    if not isinstance(algorithm, NumbaKernel) and not measures_memory(algorithm):
        return "it is compiled for the host; name its .c file instead"
    try:
        compiler_for(algorithm, target, toolchain)
    except BuildError as error:
        return str(error)
    return None


def version(algorithm: Algorithm, params: Params, target: Target, toolchain: Toolchain) -> str:
    """Changes whenever the code that would be emulated, or the way that it is, does."""
    folders = (Path(__file__).parent, Path(allocators.__file__).with_name("export"))
    ours = sorted(file for folder in folders for file in folder.rglob("*") if file.suffix in SOURCE_SUFFIXES)
    tools = [toolchain.model_dump(), target.label, *map(importlib.metadata.version, EXTRA)]
    try:
        compiler = compiler_for(algorithm, target, toolchain)
        if not measures_memory(algorithm):
            return digest(ours, tools, compiler.describe(), algorithm.version(params))
        return digest(ours, tools, library_program(algorithm, params, target, compiler).content())
    except BuildError as error:
        return digest(ours, tools, str(error))


def emulate(
    algorithm: Algorithm,
    params: Params,
    trace: Trace,
    target: Target,
    arena_bytes: int,
    toolchain: Toolchain,
    *,
    sizing: bool = False,
    arena_is_fixed: bool = False,
    placements: Path | None = None,
) -> Tables:
    """The instruction columns of `runs`, counted in `arena_bytes`, and `instruction_latency`.

    Where `measures_memory`, also `status` and the memory figures, unless the code cannot be built or given that arena.
    With `sizing` those include its heap size, and the counts are taken in the safe arena unless `arena_is_fixed`.
    """
    if cause := not_runnable(algorithm, target, toolchain):
        return unsupported_row(cause)
    compiler, budget = compiler_for(algorithm, target, toolchain), _budget([trace], toolchain)
    built_by = compiler.describe()
    try:
        if measures_memory(algorithm):
            program = library_program(algorithm, params, target, compiler).linking_only_for([trace])
            built_by = program.built_by
            tables = _whole_row(program, budget, trace, Job(arena_bytes, sizing, arena_is_fixed, placements))
        else:
            kernel = algorithm.build_for_replay(params, trace.requests, target)
            program = exported_program(algorithm, params, trace.requests, target, compiler, kernel.align)
            counted = count_kernel(program.linking_only_for([trace]), kernel, trace, arena_bytes, budget)
            tables = merge(counted, counted_row(arena_bytes))
    except Stopped as stop:
        tables = stopped_row(stop)
    except BuildError as error:
        tables = unsupported_row(_does_not_build(algorithm, target, error))
    except AllocatorError as error:  # it cannot be exported, or have this arena
        tables = unsupported_row(str(error))
    return merge(tables, {"runs": [{"compiler": built_by}]})


def common_heap(
    algorithm: Algorithm, params: Params, traces: Sequence[Trace], target: Target, toolchain: Toolchain
) -> Tables:
    """As `replay.sizing.common_heap`, where `measures_memory`. Raises AllocatorError if the code cannot be built."""
    budget = _budget(traces, toolchain)
    try:
        program = library_program(algorithm, params, target, compiler_for(algorithm, target, toolchain))
        program = program.linking_only_for(traces)
        return run_safely(as_build(program), _seconds(budget), common_library_heap, program, budget, traces)
    except Stopped as stop:
        return {"runs": [{}], "sizing": [stop.columns_with_event()]}
    except BuildError as error:
        raise AllocatorError(_does_not_build(algorithm, target, error)) from None


def _does_not_build(algorithm: Algorithm, target: Target, error: BuildError) -> str:
    what = algorithm.path if isinstance(algorithm, CLibrary) else algorithm.name
    return f"{what} does not build for {target.processor}: {error}"


def _budget(traces: Sequence[Trace], toolchain: Toolchain) -> int:
    summaries = [trace.summary for trace in traces]
    return max(toolchain.instructions(each.events, each.total_bytes if each.reallocs else 0) for each in summaries)


def _seconds(budget: int) -> float:
    return SPARE_SECONDS + budget / SLOWEST_RATE


def _whole_row(program: Program, budget: int, trace: Trace, job: Job) -> Tables:
    """In a child process, since foreign code could find a way to crash the emulator."""
    program.image(job.arena_bytes)  # a file that does not build needs no child
    facts: Row = {"events": trace.summary.events, "arena_bytes": job.arena_bytes}
    facts |= {"word_bytes": 4, "align_bytes": program.align}
    try:
        tables = run_safely(as_build(program), _seconds(budget), measure_library, program, budget, trace, job)
    except Stopped as stop:
        tables = merge({"runs": [stop.columns_with_event()]}, stopped_row(stop))
    return merge({"runs": [facts]}, tables)
