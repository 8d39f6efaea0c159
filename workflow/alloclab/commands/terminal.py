"""Progress and notes, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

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
    for found in summary.problems:
        print(f"{file}: {found.kind} × {found.count:,}, first at {found.first_place}: {found.message}", file=sys.stderr)
