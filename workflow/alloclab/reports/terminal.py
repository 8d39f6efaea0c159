"""The few lines that end a run."""

from collections import defaultdict
from collections.abc import Container
from pathlib import Path

import duckdb
from rich.cells import cell_len

from alloclab import units
from alloclab.advice.wording import words
from alloclab.reports.advice import Advice, Choice, all_advice
from alloclab.reports.remarks import missing_cost, unfinished
from alloclab.reports.results import HEADLINE, Results, Row, grouped
from alloclab.reports.tuning import tunings
from alloclab.text import WIDTH, printable, wrapped

MOST_UNFINISHED = 8
CONTESTS = ("smallest", "fastest", "most_predictable")


def terminal_summary(database: duckdb.DuckDBPyConnection, folder: Path) -> str:
    results = Results(database)
    advice = all_advice(results)
    shared = _shared_outlooks(advice)
    sections = [
        *(_winners(advice) if advice else [["No trace was replayed."]]),
        [line for one in advice for line in _remarks(one, shared)],
        [line for outlook, names in shared.items() for line in wrapped(f"{', '.join(names)}: {outlook}")],
        [line for (_, name), tuning in tunings(results).items() for line in wrapped(f"{name}: {tuning.outcome}")],
        [line for text in sorted({text for one in advice for text in one.assumptions}) for line in wrapped(text, "")],
        _caveats(advice),
        _unfinished(results.runs) + _problems(results.problems),
        [f"Report: {folder / 'index.html'}"],
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines) + "\n"


def _winner(choice: Row, title: str) -> str:
    if choice[title] is None:
        return "-"
    others = len(choice[f"{title}_ties"]) - 1
    return f"{choice[title]} +{others}" if others else str(choice[title])


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [["-" if cell == units.UNKNOWN else printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _table(kind: str, answers: list[tuple[Advice, Choice]]) -> list[str]:
    """Split in two if it is too wide."""
    left = [[kind, "use", "heap", "bytes", "as logged", "floor"]]
    for advice, choice in answers:
        heap = "leaks" if advice.leak else units.size(choice.heap_bytes)
        exact = map(units.count, (choice.heap_bytes, choice.row["advised_heap_bytes"]))
        sizes = heap, *exact, units.size(advice.floor_bytes)
        left.append([advice.name, choice.allocator + (" (doubtful)" if advice.doubts else ""), *sizes])
    if kind == "program":
        return _aligned(left)
    right = [[title.replace("_", " ") for title in CONTESTS]]
    right += [[_winner(choice.row, title) for title in CONTESTS] for _, choice in answers]
    pairs = list(zip(left, right, strict=True))
    if max(map(cell_len, lines := _aligned([first + rest for first, rest in pairs]))) <= WIDTH:
        return lines
    return [*_aligned(left), "", *_aligned([first[:1] + rest for first, rest in pairs])]


def _heading(advice: Advice, choice: Choice) -> str:
    among = "" if advice.league == HEADLINE else f" among {advice.league} allocators"
    target = "" if advice.trace["target"] is None else f" for {advice.trace['target']}"
    if advice.kind == "program":
        return f"Programs{target}{among}, each with one heap for all its traces:"
    how = "by instructions" if choice.row["by_instructions"] else f"timed on {choice.row['cpu_model']}"
    return f"Winners{target}{among}, {how}:"


def _winners(advice: list[Advice]) -> list[list[str]]:
    tables = defaultdict(list)
    for one in advice:
        for choice in one.choices:
            tables[_heading(one, choice), one.kind].append((one, choice))
    return [wrapped(heading) + _table(kind, answers) for (heading, kind), answers in tables.items()]


def _shared_outlooks(advice: list[Advice]) -> dict[str, list[str]]:
    """Each reason why there is no forecast that several traces have, with their names."""
    names = defaultdict(list)
    for one in advice:
        for outlook in dict.fromkeys(choice.outlook for choice in one.choices if not choice.row["forecast_heap_bytes"]):
            names[outlook].append(one.name)
    return {outlook: together for outlook, together in names.items() if outlook and len(together) > 1}


def _remarks(advice: Advice, said_below: Container[str]) -> list[str]:
    """Why the choice won, and then each warning on a line of its own."""
    said, warnings = [advice.leak], [words("doubt", doubt=doubt) for doubt in advice.doubts]
    for choice in advice.choices:
        counted = [choice.cost] if choice.cost and choice.row["instructions_per_event"] is not None else []
        outlook = "" if choice.outlook in said_below else choice.outlook
        said += [f"{choice.allocator}." * (not advice.leak), outlook, *counted, choice.reason, choice.own_heap]
        warnings += choice.warnings
    said += [advice.why_none, *advice.instead] if advice.why_none else []
    flagged = (line for warning in warnings + advice.warnings for line in wrapped(f"  ! {warning}", "    "))
    return [*wrapped(f"{advice.name}: {' '.join(filter(None, said))}"), *flagged]


def _caveats(advice: list[Advice]) -> list[str]:
    choices = [choice for one in advice for choice in one.choices]
    counted = any(choice.row["instructions_per_event"] is not None for choice in choices)
    codes = sorted({"assumes" if choice.row["forecast_heap_bytes"] else "no_guarantee" for choice in choices})
    said = ["+N: tied with N others.", *map(words, codes + ["not_cycles"] * counted)]
    return wrapped(" ".join(said), indent="") if choices else []


def _unfinished(runs: list[Row]) -> list[str]:
    stopped = [run for run in runs if unfinished(run)]
    lines = []
    for run in stopped[:MOST_UNFINISHED]:
        lines += wrapped(f"unfinished: {run['allocator']} on {run['trace']}, {unfinished(run, with_cause=False)}")
    if len(stopped) > MOST_UNFINISHED:
        lines.append(f"unfinished: {len(stopped) - MOST_UNFINISHED:,} more, listed in the report")
    over_budget = [
        run for run in runs if missing_cost(run) and "over_budget" in (run["timing_status"], run["emulation_status"])
    ]
    for trace, together in grouped(over_budget, "trace").items():
        names = ", ".join(run["allocator"] for run in together)
        lines += wrapped(f"over budget, so with memory figures but no speed, on {trace}: {names}")
    return lines


def _subject(problem: Row) -> str:
    return str(problem["trace"] or problem["allocator"] or problem["file"] or "")


def _warning(problem: Row) -> str:
    times = "" if problem["count"] is None else f" x{problem['count']:,}"
    return f"{problem['kind']}{times}" + (f" (first at {problem['first_place']})" if problem["first_place"] else "")


def _problems(problems: list[Row]) -> list[str]:
    skipped = [problem for problem in problems if problem["kind"] == "not_installed" and problem["severity"] != "error"]
    unemulated = [problem for problem in problems if problem["kind"] == "not_emulated" and not _subject(problem)]
    warnings = [each for each in problems if each["severity"] == "warning" and each not in skipped + unemulated]
    lines = []
    for subject in dict.fromkeys(map(_subject, warnings)):
        found = "; ".join(_warning(problem) for problem in warnings if _subject(problem) == subject)
        lines += wrapped(f"warning: {subject}: {found}")
    if skipped:
        lines += wrapped(f"skipped, not installed: {', '.join(dict.fromkeys(map(_subject, skipped)))}")
    for problem in problems:
        if problem in unemulated:
            lines += wrapped(f"{problem['severity']}: {problem['message']}")
        elif problem["severity"] == "error":
            subject, message = problem["file"] or _subject(problem), problem["message"] or problem["kind"]
            if problem["allocator"] and problem["trace"]:
                subject = f"{problem['allocator']} on {problem['trace']}"
            lines.append(f"error: {message}" if subject in message else f"error: {subject}: {message}")
    return lines
