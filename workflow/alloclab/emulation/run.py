"""A run on the target's processor. Unicorn, an optional extra, is imported only when a board is powered on."""

import importlib.metadata
from dataclasses import replace

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.files import digest
from allocators.core.kernel import Params
from allocators.core.libraries import CLibrary
from allocators.core.names import MODEL_FAMILY
from allocators.core.newlib import NewlibNano
from allocators.core.target import Target
from alloclab.emulation.compilers import BuildError
from alloclab.emulation.counting import count_instructions
from alloclab.emulation.heaps import EmulatedBuild
from alloclab.emulation.kernels import count_kernel
from alloclab.emulation.program import compiler_for, exported_program, library_program
from alloclab.emulation.toolchain import EXTRA, Toolchain, unavailable
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from alloclab.replay.stopped import Stopped

# Budgets are in instructions. The clock is only for an emulator that itself hangs, so it is far too slow to matter.
SPARE_SECONDS, SLOWEST_RATE = 300, 1e6


def measures_memory(algorithm: Algorithm) -> bool:
    """Whether the whole row comes from emulation, because only there is the allocator built for 32 bits."""
    return isinstance(algorithm, NewlibNano) or (isinstance(algorithm, CLibrary) and algorithm.path.suffix == ".c")


def not_runnable(algorithm: Algorithm, target: Target, toolchain: Toolchain) -> str | None:
    """Why this allocator cannot be emulated, as far as is known without compiling it."""
    if algorithm.family == MODEL_FAMILY:
        return "it models only where the original places blocks, and says nothing of its cost"
    if cause := unavailable(target, toolchain):
        return cause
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
    """Changes whenever the code that would be emulated, or a tool that builds it, does."""
    tools = [toolchain.model_dump(), target.label, *map(importlib.metadata.version, EXTRA)]
    try:
        compiler = compiler_for(algorithm, target, toolchain)
        if not measures_memory(algorithm):
            return digest(tools, compiler.describe(), algorithm.version(params))
        return digest(tools, library_program(algorithm, params, target, compiler).content())
    except BuildError as error:
        return digest(tools, str(error))


def budget_for(trace: Trace, toolchain: Toolchain) -> int:
    return toolchain.instructions(trace.summary.events, trace.summary.total_bytes if trace.summary.reallocs else 0)


def built_for_target(run: Run, toolchain: Toolchain) -> Run:
    """Where `measures_memory`: the same run, with the host's driver calling the C on the emulated processor."""
    assert run.target is not None
    program = library_program(run.algorithm, run.params, run.target, compiler_for(run.algorithm, run.target, toolchain))
    budget, arena = budget_for(run.trace, toolchain), run.arena_bytes or run.trace.roomy_arena
    build = EmulatedBuild.of(program.linking_only_for(run.trace), budget)
    build.program.image(arena)  # a file that does not build needs no child
    run = replace(run, limits=Limits(budget, SPARE_SECONDS + budget / SLOWEST_RATE))
    return replace(run, on_target=run.safely(build, EmulatedBuild.located, arena))


def _count_library(build: EmulatedBuild, trace: Trace, arena_bytes: int) -> Measurement:
    return count_instructions(build.open(arena_bytes), trace.events)


def count(run: Run, arena_bytes: int, toolchain: Toolchain) -> Measurement:
    """The instructions of a kernel's exported C, or of a run that is `built_for_target`."""
    assert run.target is not None
    compiler = compiler_for(run.algorithm, run.target, toolchain)
    built_by = run.counted.program.built_by if isinstance(run.counted, EmulatedBuild) else compiler.describe()
    try:
        if run.on_target:
            counted = run.safely(run.on_target, _count_library, run.trace, arena_bytes)
        else:
            program = exported_program(run.algorithm, run.params, run.requests, run.target, compiler, run.counted.align)
            linked, budget = program.linking_only_for(run.trace), budget_for(run.trace, toolchain)
            counted = count_kernel(linked, run.counted, run.trace, arena_bytes, budget)
    except (Stopped, AllocatorError) as error:  # or it cannot be exported, or have this arena
        return Measurement(failure(run, error), Metrics(compiler=built_by))
    return counted | Metrics(emulation_status="ok", emulated_arena_bytes=arena_bytes, compiler=built_by)


def failure(run: Run, error: Stopped | AllocatorError) -> Metrics:
    """How an emulation ended that did not finish."""
    if isinstance(error, Stopped):
        return Metrics.named("emulation", status=error.status, stopped_at_event=error.event, cause=error.cause)
    what = run.algorithm.path if isinstance(run.algorithm, CLibrary) else run.algorithm.name
    cause = f"{what} does not build for {run.target}: {error}" if isinstance(error, BuildError) else str(error)
    return Metrics(emulation_status="unsupported", emulation_cause=cause)
