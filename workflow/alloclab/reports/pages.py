"""What goes on each page."""

import json
from collections.abc import Iterator
from typing import Any

from alloclab.reports.advice import advise, flaw, unfinished
from alloclab.reports.charts import heap, latency, memory, overview, profile, studies, tradeoffs
from alloclab.reports.drawing import add_svg
from alloclab.reports.figures import Figure, Figures
from alloclab.reports.folder import INDEX, Folder
from alloclab.reports.names import file_stems
from alloclab.reports.results import LEAGUES, Results, Row, cpu_models, grouped

Page = tuple[str, str, dict[str, Any]]  # its file, its template, and what the template needs

ONE_RUN = (heap.HEAP_MAP, heap.UTILIZATION, heap.HOLES, latency.PERCENTILES, latency.BY_SIZE)
FIRST_FAILURES = """
SELECT first_failures.*, status, failed_allocs, NULL AS sizing_status
FROM first_failures JOIN runs USING (trace, allocator) ORDER BY event DESC, allocator"""
SATURATED = """
SELECT saturated.*, league, NULL AS failed_allocs, NULL AS sizing_status
FROM saturated JOIN allocators USING (allocator) ORDER BY status <> 'ok', unserved > 0, lost_bytes, allocator"""


class Pages:
    def __init__(self, results: Results, folder: Folder) -> None:
        self.results, self.folder, self.figures = results, folder, Figures(results.database)
        self.stems = {
            "trace": file_stems([trace["trace"] for trace in results.traces]),
            "allocator": file_stems([allocator["allocator"] for allocator in results.allocators]),
        }
        self.advice = {trace["trace"]: advise(results, trace) for trace in results.traces}
        self.failures = grouped(results.select(FIRST_FAILURES), "trace")
        self.saturated = grouped(results.select(SATURATED), "trace")
        self.phi_winners = grouped(results.select("FROM phi_winners ORDER BY from_ns, allocator"), "trace")
        self.common_sizes = grouped(results.select("FROM trace_common_sizes ORDER BY requests DESC, size"), "trace")
        self.counters = grouped(results.select("FROM counters ORDER BY object_size, counter"), "allocator", "trace")

    def __iter__(self) -> Iterator[Page]:
        yield INDEX, "index.html", self._index()
        yield "ease-of-use.html", "ease.html", {}
        yield "studies.html", "studies.html", self._studies()
        for trace in self.results.traces:
            yield f"traces/{self.stems['trace'][trace['trace']]}.html", "trace.html", self._trace(trace)
        for allocator in self.results.allocators:
            stem = self.stems["allocator"][allocator["allocator"]]
            yield f"allocators/{stem}.html", "allocator.html", self._allocator(allocator)

    def _saved(self, figure: Figure | None, prefix: str = "", position: int = 0) -> Figure | None:
        if figure:
            add_svg(self.folder, figure, prefix + figure.chart.name + (f"-{position + 1}" if position else ""))
        return figure

    def _index(self) -> dict[str, Any]:
        runs, key = self.results.runs, f"Outlined: recommended\n{overview.MARKS}"
        speeds = {
            cpu: self._saved(self.figures.of(overview.SPEED, f"{cpu}\n{key}", cpu_model=cpu), position=position)
            for position, cpu in enumerate(cpu_models(runs))
        }
        return {
            "advice": list(self.advice.values()),
            "efficiency": self._saved(self.figures.of(overview.EFFICIENCY, key)),
            "speeds": speeds,
            "unfinished_runs": [run for run in runs if unfinished(run)],
            "refusing": grouped((run for run in runs if run["status"] == "ok" and run["failed_allocs"]), "trace"),
            "machines": self.results.machines_of(runs),
        }

    def _trace(self, trace: Row) -> dict[str, Any]:
        name, of = trace["trace"], self.figures.of
        runs, advice, prefix = self.results.runs_on[name], self.advice[name], f"{self.stems['trace'][name]}."
        marked = f"{name}\n{overview.MARKS}" if any(map(flaw, runs)) else name
        trade_offs, phis = {}, {}
        for position, cpu in enumerate(cpu_models(runs + self.saturated[name])):
            keys, subject = {"trace": name, "league": advice.league, "cpu_model": cpu}, f"{name}, on {cpu}"
            if speed := self._saved(of(tradeoffs.HEAP_AND_SPEED, subject, **keys), prefix, position):
                trade_offs[cpu] = [speed, of(tradeoffs.HEAP_AND_TAIL, subject, **keys)]
            if phi := of(tradeoffs.PHI, subject, **keys):
                phis[cpu] = phi
        return {
            "trace": trace,
            "advice": advice,
            "runs": runs,
            "leagues": _by_league(runs),
            "filled": self._saved(of(memory.FILLED, marked, trace=name), prefix) if advice.fullest else None,
            "trade_offs": trade_offs,
            "breakdown": of(memory.PARTS_BY_ALLOCATOR, marked, trace=name),
            "footprints": of(memory.FOOTPRINTS, marked, trace=name),
            "failure_curves": of(memory.FAILURES, name, trace=name),
            "profile": [of(chart, name, trace=name) for chart in (profile.LIVE, profile.SIZES, profile.LIFETIMES)],
            "common_sizes": self.common_sizes[name][:8],
            "first_failures": self.failures[name],
            "unfinished_runs": [run for run in runs if unfinished(run)],
            "saturated": self.saturated[name],
            "saturated_leagues": _by_league(self.saturated[name]),
            "phis": phis,
            "phi_winners": grouped(self.phi_winners[name], "cpu_model", "league"),
            "problems": [problem for problem in self.results.problems if problem["trace"] == name],
            "machines": self.results.machines_of(runs + self.saturated[name]),
        }

    def _allocator(self, allocator: Row) -> dict[str, Any]:
        name = allocator["allocator"]
        runs = self.results.runs_of[name]
        by_trace = {}
        for chart in ONE_RUN:
            drawn = {
                self.stems["trace"][run["trace"]]: self.figures.of(
                    chart, _subject(run), allocator=name, trace=run["trace"]
                )
                for run in runs
            }
            by_trace[chart.name] = {stem: figure for stem, figure in drawn.items() if figure}
        failures = (failure for run in runs for failure in self.failures[run["trace"]])
        return {
            "allocator": allocator,
            "paragraphs": (allocator["description"] or "").split("\n\n")[1:],
            "settings": json.loads(allocator["settings"] or "{}"),
            "parameters": json.loads(allocator["parameters"] or "[]"),
            "runs": runs,
            "opening_run": next((run for run in runs if not flaw(run)), runs[0] if runs else None),
            "breakdown": self.figures.of(memory.PARTS_BY_TRACE, name, allocator=name),
            "by_trace": by_trace,
            "first_failures": [failure for failure in failures if failure["allocator"] == name],
            "unfinished_runs": [run for run in runs if unfinished(run)],
            "counters": {run["trace"]: self.counters[name, run["trace"]] for run in runs},
            "machines": self.results.machines_of(runs),
        }

    def _cases(self, claim: str, statement: str) -> Figure | None:
        figure = self.figures.of(studies.CASES, statement, claim=claim)
        if figure and studies.needs_log_scale(figure.rows):
            return self.figures.of(studies.WIDE_CASES, statement, claim=claim)
        return figure

    def _studies(self) -> dict[str, Any]:
        select, of = self.results.select, self.figures.of
        claims = select("FROM claims ORDER BY position, claim")
        machines = select("SELECT DISTINCT host, cpu_model FROM study_measurements")
        workloads = grouped(select("SELECT DISTINCT study, workload FROM study_measurements ORDER BY ALL"), "study")
        curves = {
            study: [of(chart, row["workload"], workload=row["workload"]) for row in workloads[study]]
            for study, chart in (("policies", studies.PHI), ("guard", studies.GUARD))
        }
        return {
            "claims": claims,
            "cases": {claim["claim"]: self._cases(claim["claim"], claim["statement"] or "") for claim in claims},
            "curves": {study: [figure for figure in figures if figure] for study, figures in curves.items()},
            "machines": self.results.machines_of(machines),
        }


def _subject(run: Row) -> str:
    return ", ".join(filter(None, (f"{run['allocator']} on {run['trace']}", flaw(run), run["cpu_model"])))


def _by_league(rows: list[Row]) -> list[tuple[str, str | None, list[Row]]]:
    """The groups whose timings may be compared: a league and, if there are several, a CPU model."""
    if len(cpus := cpu_models(rows)) > 1:
        groups = grouped(rows, "league", "cpu_model")
        return [
            (league, cpu, groups[league, cpu]) for league in LEAGUES for cpu in (*cpus, None) if groups[league, cpu]
        ]
    groups = grouped(rows, "league")
    return [(league, None, groups[league]) for league in LEAGUES if groups[league]]
