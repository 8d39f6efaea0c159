"""Progress and notes, on standard error, and advice."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from allocators.core.target import Target
from alloclab.advice.remarks import joined
from alloclab.advice.wording import Remark
from alloclab.commands.choosing import settings_in_project
from alloclab.text import printable, wrapped
from alloclab.traces.prepared import Summary

NOT_OK = 3  # exit status: the input was fine, and the allocator was not
REDRAW_SECONDS = 0.1


@contextmanager
def progress(description: str, unit: str = "events", total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the amount done. It draws only then: a thread would disturb timed passes."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[done]}"),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(description, total=total, done="")
        bar.refresh()
        drawn_at = time.monotonic()

        def advance(done: int) -> None:
            nonlocal drawn_at
            if time.monotonic() - drawn_at > REDRAW_SECONDS:
                bar.update(task, completed=done, done=f"{done:,} {unit}", refresh=True)
                drawn_at = time.monotonic()

        yield advance


def show_problems(file: Path, summary: Summary) -> None:
    # The logger numbers its lines, so other text between them hides no call.
    harmless = ("live_at_end", "skipped_line") if summary.format == "logger" else ("live_at_end",)
    for found in (found for found in summary.problems if found.kind not in harmless):
        print(f"{file}: {found.kind} × {found.count:,}, first at {found.first_place}: {found.message}", file=sys.stderr)


def mention_target(trace: Path, target: Target | None) -> None:
    if target is None and (configured := settings_in_project(trace).target):
        print(f"No target is set; for the figures of the workflow, add --target {configured}", file=sys.stderr)


def show_advice(advice: Sequence[Remark], stream: TextIO) -> None:
    """The answer, and under it a line for each topic. A command is never broken."""
    if advice and advice[0].code in ("device", "devices"):
        print(*wrapped(printable(advice[0].text)), "", sep="\n", file=stream)
        advice = advice[1:]
    for number, (topic, together) in enumerate(itertools.groupby(advice, lambda each: each.topic)):
        said = list(together)
        mark = "  ! " if said[0].is_warning else "  "
        text = printable(mark * (number > 0 and not (said[0].code == advice[0].code == "set_for")) + joined(said))
        print(*[text] if topic == "export" else wrapped(text, " " * len(mark)), sep="\n", file=stream)
