"""Read or generate a trace, normalise it, and write it as prepared or as native Parquet."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from allocators.core.files import atomic_output
from alloclab.errors import InputError
from alloclab.traces.discover import is_parts_folder
from alloclab.traces.events import MISSING, Events
from alloclab.traces.generators.shapes import generate
from alloclab.traces.generators.spec import Generator
from alloclab.traces.normalise import Normalised, Normaliser
from alloclab.traces.prepared import (
    COMMAND_KEY,
    FREE,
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
from alloclab.traces.source import Source

Progress = Callable[[int], None]

NATIVE_SCHEMA = pa.schema(
    [("op", pa.string()), *((name, pa.int64()) for name in ("id", "size", "align", "time_ns", "thread"))]
)


@dataclass(frozen=True)
class Layout:
    schema: pa.Schema
    encoding: dict[str, object]
    columns: Callable[[Normalised], list[pa.Array]]
    metadata: Callable[[Summary, list[Mark]], dict[str, str]]


def prepare(
    source: Path | Generator,
    output: Path,
    progress: Progress | None = None,
    reading: Reading | None = None,
    serve_failed: bool = False,
) -> Summary:
    """Write the prepared trace that replay reads, with its summary in the metadata.

    With `serve_failed`, the requests that failed in the recorded program are served, as `failed_assumption` says.
    """
    # Packed deltas are about as small as zstd makes these columns, and quicker to write and to read.
    encoding = {"compression": "snappy", "use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}
    layout = Layout(SCHEMA, encoding, _prepared_columns, lambda summary, _: {SUMMARY_KEY: summary.to_json()})
    return _write(source, output, progress, layout, reading, serve_failed)


def convert(source: Path, output: Path, progress: Progress | None = None, reading: Reading | None = None) -> Summary:
    """Write the same events as a native trace, with slots for ids. What was mended stays on record in the metadata."""
    encoding = {"compression": "zstd", "use_dictionary": ["op", "align", "thread"], "write_page_checksum": True}
    return _write(source, output, progress, Layout(NATIVE_SCHEMA, encoding, _native_columns, _native_metadata), reading)


def _write(
    origin: Path | Generator,
    output: Path,
    progress: Progress | None,
    layout: Layout,
    reading: Reading | None,
    serve_failed: bool = False,
) -> Summary:
    if isinstance(origin, Path) and _would_overwrite(origin, output):
        raise InputError(f"{output}: the output would overwrite the input; choose another name")
    source, batches = _open(origin, reading or Reading())
    normaliser = Normaliser(source, serve_failed)
    profile = Profile()
    with (
        atomic_output(output) as partial,
        partial.open("wb") as file,
        # Without a stored Arrow schema, readers show the key-value metadata that is added at the end.
        pq.ParquetWriter(file, layout.schema, store_schema=False, write_statistics=False, **layout.encoding) as writer,
    ):
        for batch in normaliser.run(batches):
            profile.add(batch, source.block_header)
            writer.write_batch(pa.RecordBatch.from_arrays(layout.columns(batch), schema=layout.schema))
            if progress:
                progress(profile.events)
        summary = profile.summarise(source, normaliser.failures, normaliser.resets)
        writer.add_key_value_metadata(layout.metadata(summary, normaliser.marks))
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


def _arrow(values: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    """pyarrow.array would import pandas, which takes longer than preparing most traces."""
    validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, pa.py_buffer(values)])


def _prepared_columns(batch: Normalised) -> list[pa.Array]:
    return [_arrow(getattr(batch, name)) for name in SCHEMA.names]


def _native_columns(batch: Normalised) -> list[pa.Array]:
    offsets = np.cumsum([0, *map(len, OP_NAMES)], dtype=np.int32)
    names = pa.StringArray.from_buffers(len(OP_NAMES), pa.py_buffer(offsets), pa.py_buffer("".join(OP_NAMES).encode()))
    return [
        names.take(_arrow(batch.op)),
        _arrow(batch.slot.astype(np.int64)),
        _arrow(batch.size, batch.op != FREE),
        _arrow(1 << batch.align_log2.astype(np.int64), batch.align_log2 != 0),
        *(
            pa.nulls(len(batch.op), pa.int64()) if column is None else _arrow(column, column != MISSING)
            for column in (batch.time_ns, batch.thread)
        ),
    ]


def _native_metadata(summary: Summary, marks: list[Mark]) -> dict[str, str]:
    # These are still in the events, and whoever reads the file finds them again.
    mended = [asdict(problem) for problem in summary.problems if problem.kind not in ("leak", "time_order")]
    optional = {COMMAND_KEY: summary.command, MARKS_KEY: json.dumps(marks) if marks else None}
    return {PROBLEMS_KEY: json.dumps(mended)} | {key: value for key, value in optional.items() if value}
