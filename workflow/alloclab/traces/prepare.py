"""Read or generate a trace, normalise it, and write it as prepared or as native Parquet."""

import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from alloclab.errors import InputError
from alloclab.traces.discover import is_parts_folder
from alloclab.traces.events import MISSING, Events
from alloclab.traces.generators.shapes import generate
from alloclab.traces.generators.spec import Generator
from alloclab.traces.normalise import Normalised, Normaliser
from alloclab.traces.prepared import (
    COMMAND_KEY,
    FREE,
    KEPT_FAILURES,
    MARKS_KEY,
    OP_NAMES,
    PROBLEMS_KEY,
    SCHEMA,
    SUMMARY_KEY,
    Mark,
    Summary,
)
from alloclab.traces.profile import Profile
from alloclab.traces.reading import Reading
from alloclab.traces.side import UNKNOWN, side_file, sites_metadata
from alloclab.traces.side_writer import PACKED, SideWriter, open_writer, to_arrow
from alloclab.traces.source import Source

Progress = Callable[[int], None]

NATIVE_COLUMNS = {"op": pa.string(), **dict.fromkeys(("id", "size", "align", "time_ns", "thread"), pa.int64())}
OPTIONAL_COLUMNS = {"site": pa.int32(), "task": pa.string(), "logged_address": pa.int64()}


@dataclass(frozen=True)
class Layout:
    schema: pa.Schema
    encoding: dict[str, Any]
    columns: Callable[[Normalised, Source], list[pa.Array]]
    metadata: Callable[[Summary, list[Mark], Source], dict[str, str]]
    side_file: Path | None = None


class _ColumnsMissingError(Exception):
    """Its arguments are the optional columns that a trace has shown so far."""


def prepare(
    source: Path | Generator,
    output: Path,
    progress: Progress | None = None,
    reading: Reading | None = None,
    serve_failed: bool = False,
) -> Summary:
    """Write the prepared trace that replay reads, with its summary in the metadata and its side columns beside it.

    With `serve_failed`, the requests that failed in the recorded program are served, as `failed_assumption` says.
    """
    layout = Layout(
        SCHEMA, PACKED, _prepared_columns, lambda summary, *_: {SUMMARY_KEY: summary.to_json()}, side_file(output)
    )
    return _write(source, output, progress, layout, reading, serve_failed)


def convert(source: Path, output: Path, progress: Progress | None = None, reading: Reading | None = None) -> Summary:
    """Write the same events as a native trace, with slots for ids. What was mended stays on record in the metadata."""
    repetitive = ["op", "align", "thread", "site", "task"]
    encoding = {"compression": "zstd", "use_dictionary": repetitive, "write_page_checksum": True}
    optional: dict[str, pa.DataType] = {}
    while True:  # Parquet needs its columns first, so start again when another shows, as a rule in the first batch
        layout = Layout(pa.schema(NATIVE_COLUMNS | optional), encoding, partial(_native, optional), _native_metadata)
        try:
            return _write(source, output, progress, layout, reading)
        except _ColumnsMissingError as missing:
            optional = {name: kind for name, kind in OPTIONAL_COLUMNS.items() if name in (*optional, *missing.args)}


def _write(
    origin: Path | Generator,
    output: Path,
    progress: Progress | None,
    layout: Layout,
    reading: Reading | None,
    serve_failed: bool = False,
) -> Summary:
    if isinstance(origin, Path) and any(_would_overwrite(origin, path) for path in (output, layout.side_file) if path):
        raise InputError(f"{output}: the output would overwrite the input; choose another name")
    source, batches = _open(origin, reading or Reading())
    normaliser = Normaliser(source, serve_failed)
    profile = Profile()
    with ExitStack() as files:
        writer = open_writer(output, layout.schema, layout.encoding, files)
        side = SideWriter(source, layout.side_file, files)  # closed first, so the trace never exists without it
        for batch in normaliser.run(batches):
            profile.add(batch, source.block_header)
            side.add(batch)
            writer.write_batch(pa.RecordBatch.from_arrays(layout.columns(batch, source), schema=layout.schema))
            if progress:
                progress(profile.events)
        summary = profile.summarise(source, normaliser.failures, normaliser.resets)
        side_columns, side_digest = side.finish()
        failures = [mark for mark in normaliser.marks if mark.kind != "reset"][:KEPT_FAILURES]
        summary = replace(summary, side_columns=side_columns, side_digest=side_digest, failures=failures)
        writer.add_key_value_metadata(layout.metadata(summary, normaliser.marks, source))
    return summary


def _would_overwrite(trace: Path, output: Path) -> bool:
    if is_parts_folder(trace) and trace.resolve() in output.resolve().parents:
        return True
    return trace.exists() and output.exists() and output.samefile(trace)


def _open(origin: Path | Generator, reading: Reading) -> tuple[Source, Iterator[Events]]:
    if isinstance(origin, Generator):
        source = Source(f"the {origin.shape} generator", format="generator", unit="event")
        return source, generate(origin)
    from alloclab.traces.readers.detect import read_events  # generators need not wait for polars to load

    source = Source(str(origin), reading=reading)
    return source, _read_ahead(read_events(origin, source))


def _read_ahead(batches: Iterator[Events]) -> Iterator[Events]:
    """Parse the next batch while this one is normalised and written. Both sides mostly run without Python's lock."""
    with ThreadPoolExecutor(max_workers=1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch


def _prepared_columns(batch: Normalised, _: Source) -> list[pa.Array]:
    return [to_arrow(getattr(batch, name)) for name in SCHEMA.names]


def _texts(texts: Sequence[str], indices: np.ndarray) -> pa.Array:
    encoded = [text.encode(errors="backslashreplace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    table = pa.StringArray.from_buffers(len(encoded), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))
    return table.take(to_arrow(indices, indices >= 0))


def _native(optional: dict[str, pa.DataType], batch: Normalised, source: Source) -> list[pa.Array]:
    shown = {name for name in OPTIONAL_COLUMNS if getattr(batch, name.removeprefix("logged_")) is not None}
    if shown - optional.keys():
        raise _ColumnsMissingError(*shown)
    columns = {
        "op": _texts(OP_NAMES, batch.op),
        "id": to_arrow(batch.slot.astype(np.int64)),
        "size": to_arrow(batch.size, batch.op != FREE),
        "align": to_arrow(1 << batch.align_log2.astype(np.int64), batch.align_log2 != 0),
    }
    for name, blank in (("time_ns", MISSING), ("thread", MISSING), ("site", UNKNOWN)):
        if (column := getattr(batch, name)) is not None:
            columns[name] = to_arrow(column, column != blank)
    if batch.task is not None:
        columns["task"] = _texts(source.tasks.values, batch.task)
    if batch.address is not None:  # a column named `address` would be taken for the id
        columns["logged_address"] = to_arrow(batch.address, batch.address != MISSING)
    kinds = NATIVE_COLUMNS | optional
    return [columns[name] if name in columns else pa.nulls(len(batch.op), kind) for name, kind in kinds.items()]


def _native_metadata(summary: Summary, marks: list[Mark], source: Source) -> dict[str, str]:
    # These are still in the events, and whoever reads the file finds them again.
    mended = [asdict(problem) for problem in summary.problems if problem.kind not in ("live_at_end", "time_order")]
    optional = {COMMAND_KEY: summary.command, MARKS_KEY: json.dumps(marks) if marks else None}
    sites = sites_metadata(source.sites.values, source.modules) if source.sites.values else {}
    return {PROBLEMS_KEY: json.dumps(mended)} | {key: value for key, value in optional.items() if value} | sites
