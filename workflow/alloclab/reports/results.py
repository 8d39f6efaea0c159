"""The rows behind the pages' sentences and tables, read once."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import duckdb

from alloclab.records.declaring import Row as Row
from alloclab.records.devices import Device
from alloclab.records.runs import Metrics, Sizing
from alloclab.reports.upgrading import in_current_layout

HEADLINE = "non-moving"
LEAGUES = {
    HEADLINE: "Allocators that return plain pointers",
    "moving": "Allocators that move blocks, so the program must hold handles",
    "system": "System allocators, which have no arena, so their memory is what became resident",
}

RUNS = """
WITH ranks AS (SELECT trace, allocator, COLUMNS('_rank$'), rivals, on_pareto_front, measured_on FROM standings)
SELECT runs.*, league, family, allocators.settings AS configured_settings, obstacle, comparable_memory,
    min_arena_bytes + min_arena_control_bytes AS heap_bytes,
    coalesce(safe_heap_bytes, heap_bytes) AS advised_heap_bytes,
    floor_bytes, advised_heap_bytes / nullif(floor_bytes, 0) AS times_floor, traces.align_bytes AS target_align_bytes,
    greatest(alloc_max_instructions, free_max_instructions) AS worst_call_instructions,
    count(instructions_per_event) OVER (PARTITION BY trace, league) > 0 AS by_instructions,
    list_contains(device_allocators, allocator) AS is_own,
    max(if(is_own, advised_heap_bytes, NULL)) OVER (PARTITION BY trace) AS own_heap_bytes,
    if(comparable_memory, advised_heap_bytes / own_heap_bytes - 1, NULL) AS against_own,
    ranks.* EXCLUDE (trace, allocator), sizing
FROM runs JOIN allocators USING (allocator) JOIN traces USING (trace) JOIN ranking_eligibility USING (trace, allocator)
LEFT JOIN sizing USING (trace, allocator) LEFT JOIN ranks USING (trace, allocator)
LEFT JOIN device_allocators USING (trace)
ORDER BY trace, rivals IS NULL, NOT comparable_memory, heap_bytes, cpu_model, instructions_per_event,
    ns_per_event, allocator
"""
PROGRAM_RUNS = "SELECT program_runs.*, league FROM program_runs JOIN allocators USING (allocator)"


def select(database: duckdb.DuckDBPyConnection, sql: str) -> list[Row]:
    result = database.execute(sql)
    columns = [column[0] for column in result.description]
    return [dict(zip(columns, row, strict=True)) for row in result.fetchall()]


def grouped(rows: Iterable[Row], *columns: str) -> defaultdict[Any, list[Row]]:
    """Keyed by the value of one column, or by the tuple of several."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[columns[0]] if len(columns) == 1 else tuple(row[column] for column in columns)].append(row)
    return groups


class Results:
    def __init__(self, database: duckdb.DuckDBPyConnection) -> None:
        self.database = in_current_layout(database)
        self.traces = self.select("FROM traces ORDER BY trace")
        self.devices = defaultdict[str, Device](Device)
        for row in self.select("FROM device_allocators"):
            self.devices[row["trace"]] = Device.of(row | {"mismatches": json.loads(row["mismatches"] or "{}")})
        self.allocators = self.select("FROM allocators ORDER BY rowid")
        self.allocator = {row["allocator"]: row for row in self.allocators}
        self.runs: list[Row] = [
            run | {"metrics": Metrics.of(run), "sizing": Sizing.of(run["sizing"] or {})} for run in self.select(RUNS)
        ]
        self.run = {(run["trace"], run["allocator"]): run for run in self.runs}
        self.runs_on = grouped(self.runs, "trace")
        self.runs_of = grouped(self.runs, "allocator")
        self.recommendations = grouped(self.select("FROM recommendations ORDER BY measured_on"), "trace", "league")
        members = self.select("FROM program_traces JOIN traces USING (trace) ORDER BY program, trace")
        self.programs = dict(grouped(members, "program"))
        self.program_heap = {(row["program"], row["allocator"]): row for row in self.select("FROM program_heaps")}
        self.program_runs = grouped(self.select(PROGRAM_RUNS), "program")
        chosen = self.select("FROM program_recommendations") if self.programs else []
        self.program_recommendations = grouped(chosen, "program", "league")
        self.candidates = grouped(self.select("FROM ranking_order ORDER BY place"), "kind", "subject", "league")
        self.problems = self.select("FROM problems ORDER BY severity <> 'error', severity <> 'warning', trace, rowid")
        self.problems_of = grouped(self.problems, "trace")
        self.machines = self.select("SELECT DISTINCT * FROM machines ORDER BY ALL")

    def select(self, sql: str) -> list[Row]:
        return select(self.database, sql)

    def machines_of(self, rows: Iterable[Row]) -> list[Row]:
        """The machines that timed these rows; one that `machines` lacks is still named."""
        used = sorted({(row["cpu_model"], row["host"] or "") for row in rows if row["cpu_model"] is not None})
        known = grouped(self.machines, "cpu_model", "host")
        return [found for cpu, host in used for found in known[cpu, host] or [{"cpu_model": cpu, "host": host}]]


def cpu_models(rows: Iterable[Row]) -> list[str]:
    return sorted({row["cpu_model"] for row in rows} - {None})
