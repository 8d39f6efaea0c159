"""The answer for a trace or a program, and what must be said beside it. The pages and the terminal share it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from alloclab import units
from alloclab.advice import remarks
from alloclab.advice.wording import Remark, remark, words
from alloclab.records.devices import common_device
from alloclab.records.runs import Metrics
from alloclab.records.traces import TraceFacts
from alloclab.reports.devices import about_own_heap, about_setting
from alloclab.reports.remarks import cost, derived_settings, heap_warning, unfinished, weak_alignment
from alloclab.reports.results import HEADLINE, LEAGUES, Results, Row

Kind = Literal["trace", "program"]
SIMILAR = 1.1  # heaps within this factor, as in the view ranking_order
# For each limit: the figure that it holds, and that figure in words.
LIMITS = {
    "limit_heap_bytes": ("advised_heap_bytes", "{:,} bytes of heap"),
    "limit_worst_call": ("worst_call_instructions", "{:,} instructions in an alloc or free"),
    "limit_flash_bytes": ("code_bytes", "{:,} bytes of flash"),
}


@dataclass(frozen=True)
class Choice:
    """A recommended allocator."""

    allocator: str
    heap_bytes: int | None  # to ship
    arena_bytes: int | None
    outlook: str  # what that heap is worth for other runs; if it leaks, when a heap runs out
    cost: str | None
    reason: str  # with the runner-up
    warnings: list[str]
    notes: list[str]
    own_heap: str  # the device's own allocator, and what to set
    row: Row  # of `recommendations` or `program_recommendations`


@dataclass(frozen=True)
class Advice:
    """The answer within the headline league: one choice for each CPU model that timed it, or why there is none."""

    kind: Kind
    name: str
    traces: list[Row]
    league: str
    choices: list[Choice] = field(default_factory=list)
    why_none: str | None = None
    instead: list[str] = field(default_factory=list)  # with no choice: what comes nearest
    warnings: list[str] = field(default_factory=list)  # about the logs, whichever allocator is chosen
    fullest: Row | None = None  # with no choice: the run that held the most in a fixed arena
    tightest: Row | None = None  # with no choice: the run with the smallest heap that sizing found

    @property
    def trace(self) -> Row:
        """The first trace. Those of a program share their target."""
        return self.traces[0]

    @property
    def floor_bytes(self) -> int | None:
        return max((trace["floor_bytes"] for trace in self.traces if trace["floor_bytes"] is not None), default=None)

    @property
    def facts(self) -> TraceFacts:
        return facts_of(self.traces)

    @property
    def leak(self) -> str:
        """What must be said first, if it is growing."""
        return remarks.joined(remarks.about_leak(self.facts)) if self.facts.growth == "growing" else ""

    @property
    def assumptions(self) -> list[str]:
        """About the lifetimes of the requests that failed in the recorded program."""
        return sorted(
            {units.sentence(trace["failed_assumption"]) for trace in self.traces if trace["failed_assumption"]}
        )

    @property
    def doubts(self) -> list[str]:
        return [_about(trace, self.kind, doubt) for trace in self.traces for doubt in trace["doubts"] or ()]


def facts_of(traces: Sequence[Row]) -> TraceFacts:
    """Those of the trace that decides a program's verdict, with the failed requests of all."""
    ranks = {("growing", None): 3, ("steady", None): 1, ("unknown", "short"): 0}
    deciding = max(
        traces, key=lambda row: (ranks.get((row["growth"], row["growth_cause"]), 2), row["growth_bytes_per_event"] or 0)
    )
    facts = TraceFacts.of(deciding) | TraceFacts(failed_requests=sum(trace["failed_requests"] or 0 for trace in traces))
    return facts | TraceFacts(largest_failed_bytes=max(trace["largest_failed_bytes"] or 0 for trace in traces))


def _about(trace: Row, kind: Kind, text: str) -> str:
    """A program's advice must say which of its traces is meant."""
    return units.sentence(text) if kind == "trace" else f"In {trace['trace']}: {units.sentence(text)}"


def _reset(problem: Row) -> str:
    times, where = problem["count"] or 1, problem["first_place"]
    return words("reset", when=f"at {where}" if times == 1 else f"{times:,} times, first at {where}")


def _resets(results: Results, traces: Sequence[Row], kind: Kind) -> list[str]:
    found = ((trace, problem) for trace in traces for problem in results.problems_of[trace["trace"]])
    return [_about(trace, kind, _reset(problem)) for trace, problem in found if problem["kind"] == "reset"]


def _least(runs: Sequence[Row], run: Row, figure: str) -> Row | None:
    """The run with the least of a heap figure, among this run and those whose heaps it may be compared with."""
    rivals = (other for other in runs if other["league"] == run["league"] and other[figure] is not None)
    sound = (
        other for other in rivals if not other["unranked_reason"] and not ("obstacle" in other and unfinished(other))
    )
    return min(sound, key=lambda other: other[figure], default=None)


def _failed_requests(traces: Sequence[Row], runs: Sequence[Row], run: Row, heap_bytes: int | None) -> str:
    """The advice was chosen without those requests, so another allocator may serve them in far less."""
    facts, heap = facts_of(traces), run["heap_with_failed_bytes"]
    least = _least(runs, run, "heap_with_failed_bytes")
    named = [run, least] if least and (heap is None or heap > SIMILAR * least["heap_with_failed_bytes"]) else [run]
    needs = [(each["allocator"], each["heap_with_failed_bytes"]) for each in named]
    return remarks.joined(remarks.about_failed_requests(facts, heap_bytes, needs))


def _limits(candidates: Sequence[Row]) -> Iterator[tuple[str, str | None]]:
    """Each stated limit in words, and beside it the least that any candidate takes, if any has the figure."""
    for key, (figure, unit) in LIMITS.items():
        if candidates and candidates[0][key] is not None:
            limit, known = unit.format(candidates[0][key]), [row for row in candidates if row[figure] is not None]
            best = min(known, key=lambda row: row[figure], default=None)
            least = words("least_found", limit=limit, least=best[figure], allocator=best["allocator"]) if best else None
            yield limit, least


def _reason(row: Row) -> str:
    heap, more = row["runner_up_heap_bytes"], []
    if row["runner_up"]:
        more.append(words("runner_up" if heap is None else "runner_up_heap", allocator=row["runner_up"], heap=heap))
    if row["close_rival"] and row["reason_code"] != "kept":
        more.append(words("close_call", rival=row["close_rival"]))
    return " ".join([row["reason"], *more])


def _remarks_on(results: Results, kind: Kind, name: str, traces: Sequence[Row], row: Row) -> Iterator[Remark]:
    """A program's figures are those of its own build, not of its traces' runs."""
    allocator = row["recommended"]
    alone = next(filter(None, (results.run.get((trace["trace"], allocator)) for trace in traces)))
    runs = results.runs_on[name] if kind == "trace" else results.program_runs[name]
    run = next((run for run in runs if run["allocator"] == allocator), None)
    if run and (failed := _failed_requests(traces, runs, run, row["heap_to_ship_bytes"])):
        yield Remark("failed_needs", failed)
    yield from remarks.about_alignment(alone["metrics"], alone["target_align_bytes"])
    limits = list(_limits(results.candidates[kind, name, row["league"]]))
    if unchecked := [limit for limit, least in limits if not least]:
        yield remark("unchecked_limits", limits=" and of ".join(unchecked))
    yield from remarks.about_threads(Metrics.of(run or {}))
    if row["ns_disturbed"]:
        yield remark("disturbed")
    if (row["heap_to_ship_bytes"] or 0) > (traces[0]["limit_heap_bytes"] or math.inf):
        yield remark("over_heap", heap=row["heap_to_ship_bytes"], limit=traces[0]["limit_heap_bytes"])
    elif (kept := [limit for limit, least in limits if least]) and row["growth"] != "growing":
        yield remark("within_limits", limits=" and ".join(kept))
    if kind == "trace":
        yield from remarks.about_sizing(alone["metrics"], alone["sizing"])
    if (
        run
        and row["growth"] != "growing"
        and (bound := run if run["guaranteed_heap_bytes"] else _least(runs, run, "guaranteed_heap_bytes"))
    ):
        yield remark("bound", allocator=bound["allocator"], heap=bound["guaranteed_heap_bytes"])
    settings = (alone if kind == "trace" else results.program_heap[name, allocator])["settings"]
    if derived := derived_settings(settings, results.allocator[allocator]["settings"]):
        yield remark("derived", settings=derived)
    if row["league"] == "moving":
        yield remark("handles")


def _choice(results: Results, kind: Kind, name: str, traces: Sequence[Row], row: Row) -> Choice:
    said = list(_remarks_on(results, kind, name, traces, row))
    warnings, notes = ([each.text for each in said if each.is_warning == flagged] for flagged in (True, False))
    runs, facts = results.runs_on[name] if kind == "trace" else results.program_runs[name], facts_of(traces)
    advised = next((run for run in runs if run["allocator"] == row["recommended"]), {})
    run, device = Metrics.of(advised), common_device([results.devices[trace["trace"]] for trace in traces])
    outlook = [*remarks.about_other_runs(facts, run, len(traces)), *remarks.about_the_end(facts)] if run.horizon else []
    if facts.growth == "growing":
        outlook = list(remarks.about_leak(facts, row["recommended"], run))[2:]
    if row["recommended"] not in (device.device_allocators or ()):
        outlook[:0] = about_setting(advised, device)
    heaps = row["heap_to_ship_bytes"], run.forecast_arena_bytes or row["advised_arena_bytes"], remarks.joined(outlook)
    own = remarks.joined(about_own_heap(device, name, runs, advised))
    return Choice(row["recommended"], *heaps, cost(row), _reason(row), warnings, notes, own, row)


def _from_recommendations(results: Results, kind: Kind, name: str, traces: list[Row], league: str) -> Advice | None:
    """None if the views hold no row, because no allocator may be ranked."""
    rows = (results.recommendations if kind == "trace" else results.program_recommendations)[name, league]
    if not rows:
        return None
    resets = _resets(results, traces, kind)
    if choices := [_choice(results, kind, name, traces, row) for row in rows if row["recommended"] is not None]:
        return Advice(kind, name, traces, league, choices, warnings=resets)
    instead = [least for _, least in _limits(results.candidates[kind, name, league]) if least]
    if kind == "trace" and not instead:
        unranked = (run for run in results.runs_on[name] if run["league"] == league and run["unranked_reason"])
        instead = [f"{run['allocator']}: {heap_warning(run)}" for run in unranked]
    return Advice(kind, name, traces, league, [], rows[0]["reason"], instead, resets)


def _headline_league(runs: Sequence[Row]) -> str:
    return next((league for league in LEAGUES if any(run["league"] == league for run in runs)), HEADLINE)


def _why_none(trace: Row, league: str, runs: Sequence[Row], refusing: Sequence[Row]) -> str:
    arena = f"{'fixed ' if trace['arena_is_fixed'] else ''}arena of {units.size(trace['arena_bytes'])}"
    code = "none_run" if not runs else "none_ranked" if not refusing else "none_serves"
    served = "serves" if len(refusing) == len(runs) else "finished and served"
    return words(code, league=league, served=served, where="" if league == "system" else f" in its {arena}")


def _nearest(results: Results, trace: Row, fullest: Row | None, tightest: Row | None) -> Iterator[str | None]:
    if trace["peak_live_bytes"] > trace["arena_bytes"]:
        yield words("peak", peak=trace["peak_live_bytes"])
    if fullest:
        at = "" if fullest["utilization"] is None else f", at {units.percent(fullest['utilization'])} utilization"
        yield words("fullest", allocator=fullest["allocator"], held=fullest["peak_live_bytes"], at=at)
    if tightest:
        yield words("tightest", heap=tightest["advised_heap_bytes"], allocator=tightest["allocator"])
        yield trace["floor_bytes"] and words("floor", floor=trace["floor_bytes"])
        yield heap_warning(tightest) if tightest["safe_heap_bytes"] is None else None
        yield weak_alignment(tightest)
        yield _failed_requests([trace], results.runs_on[trace["trace"]], tightest, tightest["safe_heap_bytes"])


def advise(results: Results, trace: Row) -> Advice:
    name = trace["trace"]
    league = _headline_league(results.runs_on[name])
    if advice := _from_recommendations(results, "trace", name, [trace], league):
        return advice
    runs = [run for run in results.runs_on[name] if run["league"] == league]
    refusing = [run for run in runs if run["obstacle"] == "refused requests"]
    comparable = [run for run in refusing if run["comparable_memory"]]
    held = [run for run in comparable if run["peak_live_bytes"] and trace["arena_is_fixed"]]
    sized = [run for run in comparable if run["advised_heap_bytes"] is not None]
    fullest = max(held, key=lambda run: run["peak_live_bytes"], default=None)
    tightest = min(sized, key=lambda run: run["advised_heap_bytes"], default=None)
    why, instead = _why_none(trace, league, runs, refusing), filter(None, _nearest(results, trace, fullest, tightest))
    resets = _resets(results, [trace], "trace")
    return Advice("trace", name, [trace], league, [], why, list(instead), resets, fullest, tightest)


def advise_program(results: Results, name: str) -> Advice:
    traces = results.programs[name]
    league = _headline_league([run for trace in traces for run in results.runs_on[trace["trace"]]])
    why, resets = words("none_for_program"), _resets(results, traces, "program")
    advice = _from_recommendations(results, "program", name, traces, league)
    return advice or Advice("program", name, traces, league, [], why, warnings=resets)


def all_advice(results: Results) -> list[Advice]:
    """Programs come first."""
    programs = [advise_program(results, name) for name in results.programs]
    return programs + [advise(results, trace) for trace in results.traces]
