"""What goes on each page."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from alloclab.advice.remarks import joined
from alloclab.devices.remarks import about_device
from alloclab.records.devices import common_device
from alloclab.reports.advice import Advice, all_advice
from alloclab.reports.charts import course, heap, latency, memory, overview, profile, studies, tradeoffs
from alloclab.reports.drawing import add_svg
from alloclab.reports.explaining import sections
from alloclab.reports.figures import Figure, Figures
from alloclab.reports.folder import INDEX, Folder
from alloclab.reports.names import file_stems
from alloclab.reports.remarks import flaw, missing_cost, unfinished
from alloclab.reports.results import LEAGUES, Results, Row, cpu_models, grouped
from alloclab.reports.tuning import tunings
from alloclab.units import setting

Page = tuple[str, str, dict[str, Any]]  # its file, its template, and what the template needs

HEAP_CHARTS = (heap.SMALLEST_HEAP_MAP, heap.REFUSAL, heap.HEAP_MAP, heap.UTILIZATION, heap.HOLES)
TIME_CHARTS, COUNT_CHARTS = (latency.PERCENTILES, latency.BY_SIZE), (latency.INSTRUCTIONS,)
FIRST_FAILURES = """
SELECT first_failures.*, status, obstacle, failed_allocs, emulated_failed_allocs
FROM first_failures JOIN runs USING (trace, allocator) JOIN ranking_eligibility USING (trace, allocator)
ORDER BY event DESC, allocator"""
SATURATED = """
SELECT saturated.*, league, obstacle, failed_allocs, emulated_failed_allocs
FROM saturated JOIN allocators USING (allocator) JOIN runs USING (trace, allocator)
JOIN ranking_eligibility USING (trace, allocator)
ORDER BY saturated.status <> 'ok', unserved > 0, obstacle IS NOT NULL, lost_bytes, allocator"""
REFUSALS = """
SELECT * EXCLUDE (occupancy), (
    SELECT list(blocker ORDER BY offset_bytes) FROM refusal_blockers blocker
    WHERE (blocker.trace, blocker.allocator) = (refusal.trace, refusal.allocator)
) AS blockers FROM refusal_maps refusal"""


@dataclass(frozen=True)
class Export:
    """A recommendation's C files."""

    folder: str  # from the top of the reports
    usage: str | None


class Pages:
    def __init__(self, results: Results, folder: Folder) -> None:
        self.results, self.folder, self.figures = results, folder, Figures(results.database)
        self.stems = {
            "program": file_stems(results.programs),
            "trace": file_stems([trace["trace"] for trace in results.traces]),
            "allocator": file_stems(results.allocator),
        }
        self.advice = all_advice(results)
        self.holders = sections(results, folder, self.stems["trace"])
        self.tunings = tunings(results)
        self.exports = {}
        for row in results.select("FROM exported_c"):
            kind, allocator = "trace" if row["program"] is None else "program", row["allocator"]
            self.exports[kind, row[kind], allocator] = self._export(
                row, "c", kind, row[kind], self.stems["allocator"][allocator]
            )
        self.tuned_exports = {
            subject: self._export(tuning.winner, "c/tuned", *subject)
            for subject, tuning in self.tunings.items()
            if tuning.winner["source"] is not None
        }
        self.failures = grouped(results.select(FIRST_FAILURES), "trace")
        self.refusals = {(row["trace"], row["allocator"]): row for row in results.select(REFUSALS)}
        self.saturated = grouped(results.select(SATURATED), "trace")
        self.phi_winners = grouped(results.select("FROM phi_winners ORDER BY from_ns, allocator"), "trace")
        self.common_sizes = grouped(results.select("FROM trace_common_sizes ORDER BY requests DESC, size"), "trace")
        self.counters = grouped(results.select("FROM counters ORDER BY object_size, counter"), "allocator", "trace")

    def __iter__(self) -> Iterator[Page]:
        yield INDEX, "index.html", self._index()
        yield "ease-of-use.html", "ease.html", {}
        yield "studies.html", "studies.html", self._studies()
        for advice in self.advice:
            context = self._trace(advice) if advice.kind == "trace" else self._program(advice)
            yield f"{advice.kind}s/{self.stems[advice.kind][advice.name]}.html", f"{advice.kind}.html", context
        for allocator in self.results.allocators:
            stem = self.stems["allocator"][allocator["allocator"]]
            yield f"allocators/{stem}.html", "allocator.html", self._allocator(allocator)

    def _export(self, row: Row, top: str, kind: str, name: str, *below: str) -> Export:
        """Adds a row's source and header to the reports, in a folder for this trace or program."""
        folder = "/".join((top, f"{kind}s", self.stems[kind][name], *below))
        self.folder.add(f"{folder}/heap.c", row["source"])
        self.folder.add(f"{folder}/heap.h", row["header"])
        return Export(folder, row["usage"])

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
        counts = (self._saved(self.figures.of(chart, key)) for chart in (overview.INSTRUCTIONS, overview.WORST_CALL))
        return {
            "advice": self.advice,
            "efficiency": self._saved(self.figures.of(overview.EFFICIENCY, key)),
            "speeds": {cpu: figure for cpu, figure in speeds.items() if figure},
            "counts": [figure for figure in counts if figure],
            "costless": grouped(filter(missing_cost, runs), "trace"),
            "unfinished_runs": [run for run in runs if unfinished(run)],
            "refusing": grouped((run for run in runs if run["obstacle"] == "refused requests"), "trace"),
            "machines": self.results.machines_of(runs),
        }

    def _program(self, advice: Advice) -> dict[str, Any]:
        results, floor = self.results, advice.floor_bytes
        own = common_device([results.devices[trace["trace"]] for trace in advice.traces]).device_allocators or []
        own_heap = max(
            (results.program_heap.get((advice.name, name), {}).get("heap_bytes") or 0 for name in own), default=0
        )
        leagues = {
            league: [
                row
                | {
                    "times_floor": row["advised_heap_bytes"] / floor if floor else None,
                    "is_own": row["allocator"] in own,
                    "against_own": row["advised_heap_bytes"] / own_heap - 1 if own_heap else None,
                    "cost_ns": None if row["by_instructions"] else row["ns_per_event"],
                    "standing": _standing(row),
                }
                for row in results.candidates["program", advice.name, league]
            ]
            for league in LEAGUES
        }
        placed = {row["allocator"] for rows in leagues.values() for row in rows}
        heaps = (row for (program, _), row in results.program_heap.items() if program == advice.name)
        return {
            "advice": advice,
            "targeted": advice.traces,
            "leagues": {league: rows for league, rows in leagues.items() if rows},
            "left_out": [row for row in heaps if row["allocator"] not in placed],
            "machines": results.machines_of(run for trace in advice.traces for run in results.runs_on[trace["trace"]]),
        }

    def _trade_offs(self, advice: Advice, prefix: str) -> dict[str, list[Figure | None]]:
        """A pair of charts for each processor that the headline league was measured on."""
        pairs: dict[str, list[Figure | None]] = {}
        for position, ranking in enumerate(self.results.recommendations[advice.name, advice.league]):
            processor = ranking["measured_on"]
            keys = {"trace": advice.name, "league": advice.league, "measured_on": processor}
            mean, tail = (
                self.figures.of(chart, f"{advice.name}, on {processor}", **keys)
                for chart in (tradeoffs.BY_INSTRUCTIONS if ranking["by_instructions"] else tradeoffs.BY_TIME)
            )
            if mean:
                pairs[processor] = [self._saved(mean, prefix, position), tail]
        return pairs

    def _trace(self, advice: Advice) -> dict[str, Any]:
        name, of = advice.name, self.figures.of
        runs, prefix = self.results.runs_on[name], f"{self.stems['trace'][name]}."
        marked = f"{name}\n{overview.MARKS}" if any(map(flaw, runs)) else name
        phis = {
            cpu: phi
            for cpu in cpu_models(self.saturated[name])
            if (phi := of(tradeoffs.PHI, f"{name}, on {cpu}", trace=name, league=advice.league, cpu_model=cpu))
        }
        pictured = advice.choices[0].allocator if advice.choices else (advice.tightest or {}).get("allocator", "")
        return {
            "trace": advice.trace,
            "targeted": advice.traces,
            "advice": advice,
            "runs": runs,
            "holders": self.holders.get(name),
            "device": joined(about_device(self.results.devices[name], name)),
            "device_charts": [of(chart, name, trace=name) for chart in heap.OF_THE_DEVICE],
            "pictured": pictured,
            "course": of(course.COURSE, f"{pictured} on {name}", allocator=pictured, trace=name),
            "heap_map": of(heap.SMALLEST_HEAP_MAP, f"{pictured} on {name}", allocator=pictured, trace=name),
            "refusal_map": of(heap.REFUSAL, f"{pictured} on {name}", allocator=pictured, trace=name),
            "refusal": self.refusals.get((name, pictured)),
            "leagues": _by_league(runs),
            "filled": self._saved(of(memory.FILLED, marked, trace=name), prefix) if advice.fullest else None,
            "trade_offs": self._trade_offs(advice, prefix),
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
            "problems": self.results.problems_of[name],
            "machines": self.results.machines_of(runs + self.saturated[name]),
        }

    def _allocator(self, allocator: Row) -> dict[str, Any]:
        name = allocator["allocator"]
        runs = self.results.runs_of[name]
        by_trace: dict[str, dict[str, Figure]] = {chart.name: {} for chart in HEAP_CHARTS + TIME_CHARTS + COUNT_CHARTS}
        for run in runs:
            for chart in HEAP_CHARTS + (COUNT_CHARTS if run["by_instructions"] else TIME_CHARTS):
                if figure := self.figures.of(chart, _subject(run), allocator=name, trace=run["trace"]):
                    by_trace[chart.name][self.stems["trace"][run["trace"]]] = figure
        settings_on = {run["trace"]: _shown_settings(run["settings"]) for run in runs if run["settings"]}
        used = dict.fromkeys(key for values in settings_on.values() for key in values)
        failures = (failure for run in runs for failure in self.failures[run["trace"]])
        return {
            "allocator": allocator,
            "paragraphs": (allocator["description"] or "").split("\n\n")[1:],
            "settings": json.loads(allocator["settings"] or "{}"),
            "settings_on": settings_on,
            "varying": [key for key in used if len({values.get(key) for values in settings_on.values()}) > 1],
            "parameters": json.loads(allocator["parameters"] or "[]"),
            "runs": runs,
            "opening_run": next((run for run in runs if not flaw(run)), runs[0] if runs else None),
            "breakdown": self.figures.of(memory.PARTS_BY_TRACE, name, allocator=name),
            "by_trace": by_trace,
            "refusals": self.refusals,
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
    machine = run["target"] if run["by_instructions"] else run["cpu_model"]
    return ", ".join(filter(None, (f"{run['allocator']} on {run['trace']}", flaw(run), machine)))


def _shown_settings(settings: str) -> dict[str, str]:
    return {name: setting(value) for name, value in json.loads(settings).items() if value is not None}


def _standing(candidate: Row) -> str:
    """Where the rule left a row of `ranking_order`."""
    if not candidate["within_limits"]:
        return "over a limit"
    if candidate["place"] <= 2:
        return "recommended" if candidate["place"] == 1 else "runner-up"
    if not candidate["cost_known"]:
        return "speed not known"
    return "clearly slower" if candidate["outrun"] else "close" if candidate["compact"] else "heap over 10% larger"


def _by_league(rows: list[Row]) -> list[tuple[str, str | None, list[Row]]]:
    """The groups whose timings may be compared: a league and, if there are several, a CPU model."""
    if len(cpus := cpu_models(rows)) > 1 and not any(row.get("by_instructions") for row in rows):
        groups = grouped(rows, "league", "cpu_model")
        return [
            (league, cpu, groups[league, cpu]) for league in LEAGUES for cpu in (*cpus, None) if groups[league, cpu]
        ]
    groups = grouped(rows, "league")
    return [(league, None, groups[league]) for league in LEAGUES if groups[league]]
