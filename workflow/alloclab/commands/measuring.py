"""alloclab replay and alloclab size."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.params import parse_size
from allocators.export import DEFAULT_PREFIX
from alloclab import analysis
from alloclab.commands.choosing import choose, choose_target, settings_in_project
from alloclab.commands.inputs import prepared_traces
from alloclab.commands.showing import show
from alloclab.commands.terminal import progress
from alloclab.emulation.toolchain import Toolchain, unavailable
from alloclab.errors import InputError
from alloclab.replay import progress as replay_progress
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run, can_be_timed
from alloclab.tables import Tables, merge
from alloclab.traces.discover import trace_name

__all__ = ["Options", "replay", "show", "size"]


@dataclass(frozen=True)
class Options:
    trace: Path
    allocator: str
    assignments: list[str]
    step_budget: int | None
    time_budget: float | None
    target: str | None = None
    reading: list[str] = field(default_factory=list)
    toolchain: Toolchain = field(default_factory=Toolchain)


@contextmanager
def _run(options: Options, arena_bytes: int | None, verb: str) -> Iterator[Run]:
    (algorithm, params), target = choose(options.allocator, options.assignments), choose_target(options.target)
    if target is None and (configured := settings_in_project(options.trace).target):
        print(f"No target is set; for the figures of the workflow, add --target {configured}", file=sys.stderr)
    with (
        prepared_traces([options.trace], options.reading) as (trace,),
        progress(f"{verb} with {algorithm.name}", "passes") as advance,
        replay_progress.reported_to(advance),
    ):
        limits = Limits(options.step_budget, options.time_budget)
        yield Run(trace, algorithm, params, arena_bytes or trace.roomy_arena, limits, target, arena_bytes is None)


def _is_emulated(run: Run, toolchain: Toolchain) -> bool:
    if run.target is None or run.target.processor is None:
        return False
    if not (reason := unavailable(run.target, toolchain)):
        from alloclab.emulation.run import not_runnable  # only with the extra

        reason = not_runnable(run.algorithm, run.target, toolchain)
    if reason and toolchain.compiler:
        raise InputError(f"--compiler: {reason}")
    if reason:
        print(f"note: {run.algorithm.name} is not emulated: {reason}", file=sys.stderr)
    return not reason


def _on_target(run: Run, toolchain: Toolchain, sizing: bool, placements: Path | None = None) -> Tables:
    """Of C that is built for the target. If it does not build there, it must at least do so here."""
    tables = analysis.analyse_on_target(run, toolchain, sizing, placements)
    if not analysis.has_run(tables):
        try:
            run.algorithm.version(run.params)
        except AllocatorError:
            raise AllocatorError(tables["runs"][0]["emulation_cause"]) from None
    return tables


def _named(options: Options, run: Run, tables: Tables) -> Tables:
    """With the names, and with what the workflow would store of the trace."""
    name, summary = run.algorithm.name if Path(options.allocator).is_file() else options.allocator, run.trace.summary
    trace = {
        "floor_bytes": run.trace.floor_for(run.target),
        **{
            fact: getattr(summary, fact)
            for fact in ("doubts", "failed_requests", "largest_failed_bytes", "failed_assumption", "peak_block_bytes")
        },
    }
    return merge({"runs": [{"trace": trace_name(options.trace), "allocator": name}], "traces": [trace]}, tables)


def _timed(run: Run, accounted: Tables) -> Tables:
    return merge(accounted, run.time()) if can_be_timed(accounted["runs"][0]) else accounted


def _counted(run: Run, toolchain: Toolchain, tables: Tables) -> Tables:
    is_ok = tables["runs"][0]["status"] == "ok"
    return merge(tables, analysis.count_instructions(run, toolchain, tables["runs"][0])) if is_ok else tables


def _arena_bytes(text: str) -> int:
    try:
        size = parse_size(text)
    except ValueError as error:
        raise InputError(f"--arena: {error}") from None
    if size < 1:
        raise InputError("--arena: an arena needs at least 1 byte")
    return size


def _measure(
    options: Options, run: Run, here: Callable[[], Tables], sizing: bool, placements: Path | None = None
) -> Tables:
    """`here` measures on this machine; a target's processor adds to that, or for C takes its place."""
    if not _is_emulated(run, options.toolchain):
        tables = here()
    elif analysis.is_built_for_target(run.algorithm):
        tables = _on_target(run, options.toolchain, sizing, placements)
        tables = tables if analysis.has_run(tables) else merge(here(), tables)
    else:
        tables = _counted(run, options.toolchain, here())
    return _named(options, run, tables)


def replay(options: Options, arena: str | None, placements: Path | None) -> Tables:
    if placements and placements.exists() and options.trace.exists() and placements.samefile(options.trace):
        raise InputError(f"{placements}: the placements would overwrite the trace; choose another name")
    with _run(options, None if arena is None else _arena_bytes(arena), "Replaying") as run:
        if arena and run.algorithm.family == "system":
            print(f"{run.algorithm.name} has no arena, so --arena does not limit it", file=sys.stderr)
        return _measure(options, run, lambda: _timed(run, run.account(placements, mapped=False)), False, placements)


def _size_here(run: Run) -> Tables:
    if not run.counted.uses_arena:
        raise InputError(f"{run.algorithm.name} has no arena to size; it takes memory from the system")
    if run.trace.summary.peak_live_bytes > run.counted.max_arena:
        return merge({"runs": [{"status": "ok", **run.facts(), "arena_bytes": None}]}, run.size({}))
    tables = run.account(mapped=False)
    if tables["runs"][0]["status"] != "ok":
        return tables
    sized = analysis.heap_sizes(run, tables["runs"][0])
    sizing = sized["sizing"][0]
    if sizing["status"] == "ok":
        smallest = replace(run, arena_bytes=sized["runs"][0]["min_arena_bytes"])
        tables = _timed(smallest, smallest.account(mapped=False))
    elif sizing["status"] == "not_found":
        tables.pop("first_failures", None)  # in an arena that the user never gave
    else:
        tables = merge(
            tables, {"runs": [{key: sizing.get(key) for key in ("status", "stopped_at_event", "stop_cause")}]}
        )
    return merge(tables, sized)


def size(options: Options) -> Tables:
    """The other columns are those of a run in the smallest arena."""
    with _run(options, None, "Sizing") as run:
        tables = _measure(options, run, lambda: _size_here(run), sizing=True)
        if isinstance(run.algorithm, NumbaKernel):
            from allocators.export.heading import export_command

            command = export_command(run.algorithm, run.params, run.requests, run.target, DEFAULT_PREFIX, "heap")
            tables["sizing"] = [row | {"export_command": command} for row in tables.get("sizing", [])]
        return tables
