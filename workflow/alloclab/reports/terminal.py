"""The few lines that end a run."""

import textwrap
from pathlib import Path

import duckdb
from rich.cells import cell_len

from alloclab.reports import units
from alloclab.reports.advice import Advice, advise, flaw, heap_warning, unfinished
from alloclab.reports.names import printable
from alloclab.reports.results import HEADLINE, Results, Row, grouped

WIDTH = 100
MOST_UNFINISHED = 8
HEADINGS = ["trace", "use", "heap", "smallest", "fastest", "most predictable"]


def terminal_summary(database: duckdb.DuckDBPyConnection, folder: Path) -> str:
    results = Results(database)
    advice = [advise(results, trace) for trace in results.traces]
    sections = [
        _winners(advice) if advice else ["No trace was replayed."],
        [line for one in advice for line in _remarks(results, one)],
        _unfinished(results.runs) + _problems(results.problems),
        [f"Report: {folder / 'index.html'}"],
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines) + "\n"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _winner(choice: Row, title: str) -> str:
    if choice[title] is None:
        return "-"
    others = len(choice[f"{title}_ties"] or [choice[title]]) - 1
    return f"{choice[title]} +{others}" if others else str(choice[title])


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _table(choices: list[Row]) -> list[str]:
    rows = [HEADINGS] + [
        [
            choice["trace"],
            choice["recommended"],
            "-" if choice["recommended_heap_bytes"] is None else units.size(choice["recommended_heap_bytes"]),
            *(_winner(choice, title) for title in ("smallest", "fastest", "most_predictable")),
        ]
        for choice in choices
    ]
    exact = [
        "bytes",
        *(units.count(choice["recommended_heap_bytes"]).replace(units.UNKNOWN, "-") for choice in choices),
    ]
    rows = [[*row[:3], cell, *row[3:]] for row, cell in zip(rows, exact, strict=True)]
    if max(map(cell_len, lines := _aligned(rows))) <= WIDTH:
        return lines
    return [*_aligned([row[:4] for row in rows]), "", *_aligned([row[:1] + row[4:] for row in rows])]


def _winners(advice: list[Advice]) -> list[str]:
    choices, lines = [choice for one in advice for choice in one.choices], []
    for (league, cpu), together in grouped(choices, "league", "cpu_model").items():
        among = "" if league == HEADLINE else f" among {league} allocators"
        lines += [*_wrapped(f"Winners{among}, timed on {cpu}:"), *_table(together), ""]
    if choices:
        lines += _wrapped(
            "+N: tied with N others. A heap size holds for its trace only; it is no worst-case guarantee."
        )
    return lines


def _remarks(results: Results, advice: Advice) -> list[str]:
    name, words = advice.trace["trace"], []
    for choice in advice.choices:
        if warning := heap_warning(results.run[name, choice["recommended"]]):
            words.append(f"With {choice['recommended']}: {warning}")
    if advice.why_none:
        words.append(f"{advice.why_none}.")
    if run := advice.fullest:
        held, utilization = units.size(run["peak_live_bytes"]), run["utilization"]
        at = "" if utilization is None else f" at {units.percent(utilization)} utilization"
        words.append(f"{run['allocator']} held the most, {held}{at}.")
    if run := advice.tightest:
        heap = f"{units.size(run['heap_bytes'])} ({run['heap_bytes']:,} bytes)"
        words.append(f"The smallest heap found to serve it all is {heap}, with {run['allocator']}.")
        words.append(heap_warning(run) or "")
    return _wrapped(f"{name}: {' '.join(words)}") if words else []


def _unfinished(runs: list[Row]) -> list[str]:
    stopped = [run for run in runs if unfinished(run)]
    lines = []
    for run in stopped[:MOST_UNFINISHED]:
        event = run["sizing_event"] if run["status"] == "ok" else run["stopped_at_event"]
        place = "" if event is None else f" at event {event:,}"
        lines += _wrapped(f"unfinished: {run['allocator']} on {run['trace']}, {flaw(run)}{place}")
    if len(stopped) > MOST_UNFINISHED:
        lines.append(f"unfinished: {len(stopped) - MOST_UNFINISHED:,} more, listed in the report")
    return lines


def _subject(problem: Row) -> str:
    return str(problem["trace"] or problem["allocator"] or problem["file"] or "")


def _warning(problem: Row) -> str:
    times = "" if problem["count"] is None else f" x{problem['count']:,}"
    return f"{problem['kind']}{times}" + (f" (first at {problem['first_place']})" if problem["first_place"] else "")


def _problems(problems: list[Row]) -> list[str]:
    skipped = [problem for problem in problems if problem["kind"] == "not_installed" and problem["severity"] != "error"]
    warnings = [problem for problem in problems if problem["severity"] == "warning" and problem not in skipped]
    lines = []
    for subject in dict.fromkeys(map(_subject, warnings)):
        found = "; ".join(_warning(problem) for problem in warnings if _subject(problem) == subject)
        lines += _wrapped(f"warning: {subject}: {found}")
    if skipped:
        lines += _wrapped(f"skipped, not installed: {', '.join(dict.fromkeys(map(_subject, skipped)))}")
    for problem in problems:
        if problem["severity"] == "error":
            subject, message = problem["file"] or _subject(problem), problem["message"] or problem["kind"]
            lines.append(f"error: {message}" if subject in message else f"error: {subject}: {message}")
    return lines
