"""The rows behind the pages' sentences and tables, read once."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import duckdb

Row = dict[str, Any]

HEADLINE = "non-moving"
LEAGUES = {
    HEADLINE: "Allocators that return plain pointers",
    "moving": "Allocators that move blocks, so the program must hold handles",
    "system": "System allocators, which have no arena and so no memory figures",
}

RUNS = """
SELECT runs.*, allocators.league, family, min_arena_bytes + min_arena_control_bytes AS heap_bytes,
    heap_rank, speed_rank, p99_rank, rivals, on_pareto_front, sizing.status AS sizing_status,
    sizing.stop_cause AS sizing_cause, sizing.stopped_at_event AS sizing_event, unfinished_probes, largest_tried_bytes
FROM runs JOIN allocators USING (allocator) LEFT JOIN sizing USING (trace, allocator)
LEFT JOIN (SELECT trace, allocator, heap_rank, speed_rank, p99_rank, rivals, on_pareto_front FROM standings)
    USING (trace, allocator)
ORDER BY trace, rivals IS NULL, heap_bytes, cpu_model, ns_per_event, allocator
"""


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
        self.database = database
        self.traces = self.select("FROM traces ORDER BY trace")
        self.allocators = self.select("FROM allocators ORDER BY rowid")
        self.runs = self.select(RUNS)
        self.run = {(run["trace"], run["allocator"]): run for run in self.runs}
        self.runs_on = grouped(self.runs, "trace")
        self.runs_of = grouped(self.runs, "allocator")
        self.recommendations = grouped(self.select("FROM recommendations ORDER BY cpu_model"), "trace", "league")
        self.problems = self.select("FROM problems ORDER BY severity <> 'error', severity <> 'warning', trace, rowid")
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
