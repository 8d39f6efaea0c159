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
from alloclab.replay.events import Trace, prepared
from alloclab.traces.discover import trace_name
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


def names_of(files: Sequence[Path], with_suffix: bool = False) -> dict[Path, str]:
    """The shortest that tell them apart."""
    for name_of in [trace_name] * (not with_suffix) + [lambda file: file.name, str]:
        names = {file: name_of(file) for file in files}
        if len(set(names.values())) == len(names):
            break
    return names


@contextmanager
def prepared_traces(
    files: Sequence[Path], assignments: Sequence[str] | None = None, with_suffix: bool = False
) -> Iterator[dict[str, Trace]]:
    # Not in /tmp, which may be in memory.
    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        traces = {}
        for number, (file, name) in enumerate(names_of(files, with_suffix).items()):
            reading = choose_reading(file, assignments or [])
            with progress(f"Reading {file.name}") as advance:
                traces[name] = prepared(file, Path(folder, f"{number}.parquet"), reading, advance)
            show_problems(file, traces[name].summary)
        yield traces
