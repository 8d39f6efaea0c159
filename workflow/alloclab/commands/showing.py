"""Printing what replay and size found."""

import json
import sys
from collections.abc import Iterator

from alloclab.commands.terminal import NOT_OK
from alloclab.results.causes import CAUSES
from alloclab.results.schema import columns_of
from alloclab.tables import Row, Tables
from alloclab.text import printable

SHARES = ("utilization", "internal_fragmentation", "external_fragmentation", "heap_efficiency")
SHOWN = (
    *("status", "target", "events", "failed_allocs", "peak_live_bytes", "arena_bytes", "control_bytes"),
    *("footprint_bytes", "peak_resident_bytes", "min_arena_bytes", "safe_arena_bytes", "safe_heap_bytes"),
    *SHARES,
    *("steps_per_event", "ns_per_event"),
    *(f"{op}_{point}_ns" for op in ("alloc", "free") for point in ("p50", "p99", "max")),
    *("clock_resolution_ns", "instructions_per_event", "alloc_max_instructions", "free_max_instructions", "code_bytes"),
)


def _at(event: int | None) -> str:
    return "" if event is None else f" at event {event:,}"


def _stops(run: Row) -> Iterator[str]:
    name, stop = run["allocator"], f"{_at(run['stopped_at_event'])}: {run['stop_cause']}"
    if run["status"] != "ok":
        yield f"{name}: {run['status']}{stop}"
    elif run["timing_status"] not in ("ok", None):
        yield f"{name} has no times or steps: its list scan stopped{stop}. The memory figures are whole."
    if run["emulation_status"] not in ("ok", None) and run["emulation_cause"] != run["stop_cause"]:
        event = _at(run["emulation_stopped_at_event"])
        yield f"{name} on {run['target']}: {run['emulation_status']}{event}: {run['emulation_cause']}"


def _cautions(run: Row) -> Iterator[str]:
    if run["ns_disturbed"]:
        yield "Other work on this machine disturbed the times, even after retakes."
    if run["instructions_per_event"] is not None:
        yield f"Instructions are not cycles, and the worst call seen is no bound. Built by {run['compiler']}."
    if run["unranked_reason"]:
        yield f"Its memory cannot be compared with the others': {run['unranked_reason']}."


def _failure(failure: Row) -> str:
    free = failure["free_bytes"]
    room = "" if free is None else f" with {free:,} free, the largest block {failure['largest_free_bytes']:,}"
    cause = f": {CAUSES[failure['cause']]}" if failure["cause"] else ""
    return f"First failure: event {failure['event']:,} asked for {failure['size_bytes']:,} bytes{room}{cause}."


def _advice(run: Row, sizing: Row, trace: Row) -> Iterator[str]:
    if sizing["status"] == "not_found":
        yield f"{run['allocator']} on {run['trace']}: {sizing['stop_cause']}."
    if sizing["status"] != "ok":
        return
    if run["safe_heap_bytes"]:
        yield (
            f"Give it a heap of {run['safe_heap_bytes']:,} bytes: an arena of {run['safe_arena_bytes']:,} and "
            f"{run['safe_control_bytes']:,} of control. "
            f"The floor, which no allocator can beat, is {trace['floor_bytes']:,}."
        )
    if trace["failed_requests"]:
        heap = run["heap_with_failed_bytes"]
        yield (
            f"Requests that failed in the recorded program: {trace['failed_requests']:,}, the largest of "
            f"{trace['largest_failed_bytes']:,} bytes. {f'A heap of {heap:,} bytes' if heap else 'No heap tried'} "
            f"would have served them too. {trace['failed_assumption']}"
        )
    yield f"{sizing['probes']:,} arenas tried. The size holds for this trace; it is no worst-case guarantee."
    if run["guaranteed_heap_bytes"]:
        yield f"For any order of calls with these peaks and sizes, {run['guaranteed_heap_bytes']:,} bytes suffice."
    if "export_command" in sizing:
        yield f"For this allocator as C: {sizing['export_command']}"
    if sizing["unfinished_probes"]:
        yield "Some arenas ran out of steps, so a smaller one may suffice; raise --step-budget to find out."


def _remarks(run: Row, tables: Tables) -> Iterator[str]:
    (trace,) = tables["traces"]
    yield from _stops(run)
    yield from map(_failure, tables.get("first_failures", []))
    for sizing in tables.get("sizing", []):
        yield from _advice(run, sizing, trace)
    if trace["peak_block_bytes"]:
        yield f"The log's sizes are whole blocks, which peak at {trace['peak_block_bytes']:,} bytes with their headers."
    yield from (f"This answer is doubtful: {doubt}" for doubt in trace["doubts"])
    yield from _cautions(run)


def _as_text(run: Row) -> str:
    def cell(name: str) -> str:
        value = run[name]
        if isinstance(value, str):
            return value
        return f"{value:.2%}" if name in SHARES else f"{value:,.1f}" if isinstance(value, float) else f"{value:,}"

    rows = [f"  {name:<24}{cell(name):>16}" for name in SHOWN if run[name] is not None]
    values = json.loads(run["settings"] or "{}")
    settings = ", ".join(f"{key}={value}" for key, value in values.items() if isinstance(value, int | float | str))
    return "\n".join([printable(f"{run['trace']} with {run['allocator']}{settings and f' ({settings})'}"), *rows])


def show(tables: Tables, as_json: bool) -> int:
    """Print the run; gives the exit status."""
    run = {column: tables["runs"][0].get(column) for column in columns_of("runs")}
    print(json.dumps(run) if as_json else _as_text(run))
    for remark in _remarks(run, tables):
        print(printable(remark), file=sys.stderr if as_json else sys.stdout)
    if tables.get("sizing"):
        is_whole = run["min_arena_bytes"] is not None
    else:
        is_whole = run["timing_status"] in ("ok", None) and run["emulation_status"] in ("ok", "unsupported", None)
    return 0 if run["status"] == "ok" and is_whole else NOT_OK
