"""The answer for a trace or a program, and what must be said beside it. The pages and the terminal share it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from alloclab.reports import units
from alloclab.reports.remarks import cost, derived_settings, heap_warning, unfinished, weak_alignment
from alloclab.reports.remarks import flaw as flaw  # these three names were released from here
from alloclab.reports.remarks import stop as stop
from alloclab.reports.results import HEADLINE, LEAGUES, Results, Row
from alloclab.results.causes import CAUSES as CAUSES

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
    heap_bytes: int | None
    arena_bytes: int | None
    cost: str | None
    reason: str  # with the runner-up
    runner_up: str | None
    warnings: list[str]
    notes: list[str]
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
    def assumptions(self) -> list[str]:
        """About the lifetimes of the requests that failed in the recorded program."""
        return sorted(
            {units.sentence(trace["failed_assumption"]) for trace in self.traces if trace["failed_assumption"]}
        )

    @property
    def doubts(self) -> list[str]:
        return [_about(trace, self.kind, doubt) for trace in self.traces for doubt in trace["doubts"] or ()]


def _about(trace: Row, kind: Kind, words: str) -> str:
    """A program's advice must say which of its traces is meant."""
    return units.sentence(words) if kind == "trace" else f"In {trace['trace']}: {units.sentence(words)}"


def _reset(problem: Row) -> str:
    times, where = problem["count"] or 1, problem["first_place"]
    when = f"at {where}" if times == 1 else f"{times:,} times, first at {where}"
    return f"The program was reset {when}. A reset ends every block that is live."


def _resets(results: Results, traces: Sequence[Row], kind: Kind) -> list[str]:
    found = ((trace, problem) for trace in traces for problem in results.problems_of[trace["trace"]])
    return [_about(trace, kind, _reset(problem)) for trace, problem in found if problem["kind"] == "reset"]


def _least(results: Results, run: Row, figure: str) -> Row | None:
    """The run with the least of a heap figure, among this run and those whose heaps it may be compared with."""
    rivals = (other for other in results.runs_on[run["trace"]] if other["league"] == run["league"])
    sound = (other for other in rivals if other["comparable_memory"] and not unfinished(other))
    return min((other for other in sound if other[figure] is not None), key=lambda other: other[figure], default=None)


def _failed_requests(results: Results, trace: Row, run: Row, kind: Kind = "trace") -> str | None:
    """The heap that would also have served the requests that the recorded program was refused."""
    if not trace["failed_requests"]:
        return None
    largest, heap = f"{trace['largest_failed_bytes']:,} bytes", run["heap_with_failed_bytes"]
    failed, them = f"A request of {largest} failed in the recorded program.", "it"
    if trace["failed_requests"] > 1:
        failed, them = (
            f"{trace['failed_requests']:,} requests of up to {largest} failed in the recorded program.",
            "them",
        )
    if kind == "trace" and heap is not None and heap <= (run["safe_heap_bytes"] or 0):
        return f"{failed} This heap would have served {them}."
    if (least := _least(results, run, "heap_with_failed_bytes")) is None:
        return f"{failed} No heap is known that serves {them} too."
    # The recommendation was made without these requests, so another allocator may serve them in far less.
    named = [least] if heap is None else [run, least] if heap > SIMILAR * least["heap_with_failed_bytes"] else [run]
    needs = []
    for one in named:
        over = ", over the limit" if one["heap_with_failed_bytes"] > (trace["limit_heap_bytes"] or math.inf) else ""
        needs.append(f"{one['allocator']} needs {units.exact_size(one['heap_with_failed_bytes'])}{over}")
    alone = " for that trace alone" if kind == "program" else ""
    return f"{failed} To serve {them} too, {', and '.join(needs)}{alone}."


def _limits(candidates: Sequence[Row]) -> Iterator[tuple[str, str | None]]:
    """Each stated limit in words, with the least that any candidate takes; None if no candidate has the figure."""
    for limit, (figure, words) in LIMITS.items():
        if candidates and candidates[0][limit] is not None:
            known = [row for row in candidates if row[figure] is not None]
            best = min(known, key=lambda row: row[figure], default=None)
            yield words.format(candidates[0][limit]), f"{best[figure]:,}, with {best['allocator']}" if best else None


def _guarantee(results: Results, run: Row) -> str | None:
    """Robson's bound for this run or, if it has none, the least that another allocator has."""
    best = run if run["guaranteed_heap_bytes"] is not None else _least(results, run, "guaranteed_heap_bytes")
    if best is None:
        return None
    return (
        f"For any order of calls with this peak and range of sizes, {best['allocator']} needs at most "
        f"{units.size(best['guaranteed_heap_bytes'])} (Robson's bound)."
    )


def _reason(row: Row) -> str:
    if row["runner_up"] is None:
        return str(row["reason"])
    heap = row["runner_up_heap_bytes"]
    return f"{row['reason']} Runner-up: {row['runner_up']}{'' if heap is None else f', with {units.size(heap)}'}."


def _choice(results: Results, kind: Kind, name: str, traces: Sequence[Row], row: Row) -> Choice:
    allocator = row["recommended"]
    runs = [results.run[trace["trace"], allocator] for trace in traces]
    limits = list(_limits(results.candidates[kind, name, row["league"]]))
    kept, unchecked = ([limit for limit, least in limits if (least is not None) == known] for known in (True, False))
    failed = ((trace, _failed_requests(results, trace, run, kind)) for trace, run in zip(traces, runs, strict=True))
    warnings = [
        *(_about(trace, kind, words) for trace, words in failed if words),
        weak_alignment(runs[0]),
        f"Not measured, so not checked: the limit of {' and of '.join(unchecked)}." if unchecked else None,
        "Other work on the machine disturbed the timings." if row["ns_disturbed"] else None,
    ]
    notes = [f"It keeps within {' and '.join(kept)}." if kept else None]
    if kind == "trace":
        settings = runs[0]["settings"]
        safe = runs[0]["safe_heap_bytes"] is not None
        (notes if safe else warnings).append(heap_warning(runs[0]))
        notes.append(_guarantee(results, runs[0]))
    else:
        settings = results.program_heap[name, allocator]["settings"]
    if derived := derived_settings(settings, results.allocator[allocator]["settings"]):
        notes.append(f"Derived settings: {derived}.")
    if row["league"] == "moving":
        warnings.append("The program must hold handles.")
    return Choice(
        allocator,
        row["advised_heap_bytes"],
        row["advised_arena_bytes"],
        cost(row),
        _reason(row),
        row["runner_up"],
        list(filter(None, warnings)),
        list(filter(None, notes)),
        row,
    )


def _from_recommendations(results: Results, kind: Kind, name: str, traces: list[Row], league: str) -> Advice | None:
    """None if the views hold no row, because no allocator may be ranked."""
    rows = (results.recommendations if kind == "trace" else results.program_recommendations)[name, league]
    if not rows:
        return None
    resets = _resets(results, traces, kind)
    if choices := [_choice(results, kind, name, traces, row) for row in rows if row["recommended"] is not None]:
        return Advice(kind, name, traces, league, choices, warnings=resets)
    limits = _limits(results.candidates[kind, name, league])
    instead = [f"The limit is {limit}; the least found is {least}." for limit, least in limits if least]
    if kind == "trace" and not instead:
        unranked = (run for run in results.runs_on[name] if run["league"] == league and run["unranked_reason"])
        instead = [f"{run['allocator']}: {heap_warning(run)}" for run in unranked]
    return Advice(kind, name, traces, league, [], rows[0]["reason"].removesuffix("."), instead, resets)


def _headline_league(runs: Sequence[Row]) -> str:
    return next((league for league in LEAGUES if any(run["league"] == league for run in runs)), HEADLINE)


def _why_none(trace: Row, league: str, runs: Sequence[Row], refusing: Sequence[Row]) -> str:
    arena = f"{'fixed ' if trace['arena_is_fixed'] else ''}arena of {units.size(trace['arena_bytes'])}"
    where = "" if league == "system" else f" in its {arena}"
    if not runs:
        return "No allocator was run on it"
    if not refusing:
        return f"No {league} allocator has a run that can be ranked"
    served = "serves" if len(refusing) == len(runs) else "finished and served"
    return f"No {league} allocator {served} every request{where}"


def _nearest(results: Results, trace: Row, fullest: Row | None, tightest: Row | None) -> Iterator[str | None]:
    if trace["peak_live_bytes"] > trace["arena_bytes"]:
        yield f"The trace holds {units.size(trace['peak_live_bytes'])} at its peak."
    if fullest:
        at = "" if fullest["utilization"] is None else f", at {units.percent(fullest['utilization'])} utilization"
        yield f"{fullest['allocator']} held the most, {units.size(fullest['peak_live_bytes'])}{at}."
    if tightest:
        heap = units.exact_size(tightest["advised_heap_bytes"])
        yield f"The smallest safe heap found to serve it all is {heap}, with {tightest['allocator']}."
        yield None if trace["floor_bytes"] is None else f"The floor is {units.size(trace['floor_bytes'])}."
        yield heap_warning(tightest) if tightest["safe_heap_bytes"] is None else None
        yield weak_alignment(tightest)
        yield _failed_requests(results, trace, tightest)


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
    why, instead = (
        _why_none(trace, league, runs, refusing),
        list(filter(None, _nearest(results, trace, fullest, tightest))),
    )
    return Advice(
        "trace", name, [trace], league, [], why, instead, _resets(results, [trace], "trace"), fullest, tightest
    )


def advise_program(results: Results, name: str) -> Advice:
    traces = results.programs[name]
    league = _headline_league([run for trace in traces for run in results.runs_on[trace["trace"]]])
    why, resets = "No allocator has a heap that serves all its traces", _resets(results, traces, "program")
    advice = _from_recommendations(results, "program", name, traces, league)
    return advice or Advice("program", name, traces, league, [], why, warnings=resets)


def all_advice(results: Results) -> list[Advice]:
    """Programs come first."""
    programs = [advise_program(results, name) for name in results.programs]
    return programs + [advise(results, trace) for trace in results.traces]
