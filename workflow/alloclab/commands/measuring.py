"""alloclab replay and alloclab size."""

import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from allocators.core.files import cache_folder
from allocators.core.params import parse_size
from alloclab.commands.choosing import choose
from alloclab.commands.terminal import NOT_OK, progress, show_problems
from alloclab.errors import InputError
from alloclab.replay import progress as replay_progress
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from alloclab.results.schema import columns_of
from alloclab.tables import Row, Tables, merge
from alloclab.traces.discover import trace_name
from alloclab.traces.prepare import prepare

SHARES = ("utilization", "internal_fragmentation", "external_fragmentation", "heap_efficiency")
SHOWN = (
    *("status", "events", "failed_allocs", "peak_live_bytes", "arena_bytes", "control_bytes", "footprint_bytes"),
    *("min_arena_bytes", "safe_arena_bytes", *SHARES, "steps_per_event", "ns_per_event"),
    *(f"{op}_{point}_ns" for op in ("alloc", "free") for point in ("p50", "p99", "max")),
    "clock_resolution_ns",
)
CAUSES = {
    "exhausted": "memory ran out",
    "fragmented": "memory was fragmented",
    "overhead": "no block was large enough once headers, rounding and limits are counted",
}


@dataclass(frozen=True)
class Options:
    trace: Path
    allocator: str
    assignments: list[str]
    step_budget: int | None
    time_budget: float | None


@contextmanager
def _run(options: Options, arena_bytes: int | None, verb: str) -> Iterator[Run]:
    algorithm, params = choose(options.allocator, options.assignments)
    # Not in /tmp, which may be in memory.
    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        prepared = Path(folder, "trace.parquet")
        with progress(f"Reading {options.trace.name}") as advance:
            show_problems(options.trace, prepare(options.trace, prepared, advance))
        trace = Trace(prepared)
        with progress(f"{verb} with {algorithm.name}", "passes") as advance, replay_progress.reported_to(advance):
            limits = Limits(options.step_budget, options.time_budget)
            yield Run(trace, algorithm, params, arena_bytes or trace.roomy_arena, limits)


def _named(options: Options, run: Run, tables: Tables) -> Tables:
    name = run.algorithm.name if Path(options.allocator).is_file() else options.allocator
    return merge({"runs": [{"trace": trace_name(options.trace), "allocator": name}]}, tables)


def _timed_if_ok(run: Run, accounted: Tables) -> Tables:
    return merge(accounted, run.time()) if accounted["runs"][0]["status"] == "ok" else accounted


def _arena_bytes(text: str) -> int:
    try:
        size = parse_size(text)
    except ValueError as error:
        raise InputError(f"--arena: {error}") from None
    if size < 1:
        raise InputError("--arena: an arena needs at least 1 byte")
    return size


def replay(options: Options, arena: str | None, placements: Path | None) -> Tables:
    if placements and placements.exists() and options.trace.exists() and placements.samefile(options.trace):
        raise InputError(f"{placements}: the placements would overwrite the trace; choose another name")
    with _run(options, None if arena is None else _arena_bytes(arena), "Replaying") as run:
        if arena and not run.counted.uses_arena:
            print(f"{run.algorithm.name} has no arena, so --arena does not limit it", file=sys.stderr)
        return _named(options, run, _timed_if_ok(run, run.account(placements, mapped=False)))


def size(options: Options) -> Tables:
    """The other columns are those of a run in the smallest arena."""
    with _run(options, None, "Sizing") as run:
        if not run.counted.uses_arena:
            raise InputError(f"{run.algorithm.name} has no arena to size; it takes memory from the system")
        tables = run.account(mapped=False)
        if tables["runs"][0]["status"] == "ok":
            sized = run.size(tables["runs"][0])
            sizing = sized["sizing"][0]
            if sizing["status"] == "ok":
                smallest = replace(run, arena_bytes=sized["runs"][0]["min_arena_bytes"])
                tables = _timed_if_ok(smallest, smallest.account(mapped=False))
            elif sizing["status"] != "not_found":
                stop = {key: sizing.get(key) for key in ("status", "stopped_at_event", "stop_cause")}
                tables = merge(tables, {"runs": [stop]})
            tables = merge(tables, sized)
        return _named(options, run, tables)


def _remarks(tables: Tables) -> Iterator[str]:
    run = tables["runs"][0]
    if run["status"] != "ok":
        event = "" if run.get("stopped_at_event") is None else f" at event {run['stopped_at_event']:,}"
        yield f"{run['allocator']}: {run['status']}{event}: {run.get('stop_cause') or 'no arena was decided in time'}"
    for failure in tables.get("first_failures", []):
        free = (
            ""
            if failure["free_bytes"] is None
            else " with {free_bytes:,} free, the largest block {largest_free_bytes:,}"
        )
        cause = f": {CAUSES[failure['cause']]}" if failure["cause"] else ""
        yield ("First failure: event {event:,} asked for {size_bytes:,} bytes" + free + cause + ".").format(**failure)
    for sizing in tables.get("sizing", []):
        if sizing["status"] == "not_found":
            yield f"Requests failed in every arena tried, up to {sizing['largest_tried_bytes'] or 0:,} bytes."
        if sizing["status"] == "ok":
            yield f"{sizing['probes']:,} arenas tried. The size holds for this trace; it is no worst-case guarantee."
            if sizing["unfinished_probes"]:
                yield "Some ran out of steps, so a smaller arena may suffice; raise --step-budget to find out."


def _as_text(run: Row) -> str:
    def cell(name: str) -> str:
        value = run[name]
        return f"{value:.2%}" if name in SHARES else f"{value:,.1f}" if isinstance(value, float) else f"{value:,}"

    rows = [
        f"  {name:<24}{run[name] if name == 'status' else cell(name):>16}" for name in SHOWN if run[name] is not None
    ]
    return "\n".join([f"{run['trace']} with {run['allocator']}", *rows])


def show(tables: Tables, as_json: bool) -> int:
    """Print the run; gives the exit status."""
    run = {column: tables["runs"][0].get(column) for column in columns_of("runs")}
    print(json.dumps(run) if as_json else _as_text(run))
    for remark in _remarks(tables):
        print(remark, file=sys.stderr if as_json else sys.stdout)
    unsized = "sizing" in tables and run["min_arena_bytes"] is None
    return NOT_OK if run["status"] != "ok" or unsized else 0
