"""The traces that a command is given, and how they are read."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from allocators.core.files import cache_folder
from allocators.core.params import explain
from alloclab.commands.choosing import settings_in_project
from alloclab.commands.terminal import progress, show_problems
from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.replay.events import Trace, failed_variant
from alloclab.traces.prepare import prepare
from alloclab.traces.reading import LIST_FIELDS, Reading


def choose_reading(file: Path, assignments: Sequence[str]) -> Reading:
    """From --read, over the file's settings in config.yaml."""
    given: dict[str, Any] = {}
    for assignment in assignments:
        field, equals, value = assignment.partition("=")
        if not equals or not value:
            raise InputError(f"--read {assignment}: write FIELD=VALUE")
        field = field.strip()
        given[field] = [*given.get(field, []), value] if field in LIST_FIELDS else value.strip()
    if configured := settings_in_project(file).reading():
        print(f"{file}: read with its settings in {paths.CONFIG}: {', '.join(configured)}", file=sys.stderr)
    try:
        return Reading.model_validate(configured | given)
    except ValidationError as error:
        raise InputError(f"--read: {explain(error)}") from None


@contextmanager
def prepared_traces(files: Sequence[Path], assignments: Sequence[str] | None = None) -> Iterator[list[Trace]]:
    # Not in /tmp, which may be in memory.
    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        traces = []
        for number, file in enumerate(files):
            prepared, reading = Path(folder, f"{number}.parquet"), choose_reading(file, assignments or [])
            with progress(f"Reading {file.name}") as advance:
                summary = prepare(file, prepared, advance, reading)
                if summary.failed_requests:
                    prepare(file, failed_variant(prepared), advance, reading, serve_failed=True)
            show_problems(file, summary)
            traces.append(Trace(prepared))
        yield traces
