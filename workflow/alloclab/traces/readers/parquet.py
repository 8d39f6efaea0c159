"""Parquet, with the columns of any table: one file, or a folder of parts. Rows are counted from 1."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from alloclab.traces.discover import files_of
from alloclab.traces.events import BATCH_EVENTS, MARK_NAMES, Events
from alloclab.traces.limits import MAX_EVENTS
from alloclab.traces.prepared import COMMAND_KEY, MARKS_KEY, PROBLEMS_KEY, SUMMARY_KEY, Mark, Problem
from alloclab.traces.side import MAX_METADATA_BYTES, SITES_KEY, UNKNOWN, parse_sites
from alloclab.traces.source import Source
from alloclab.traces.tables.names import HEAP_ROLES, LABEL_ROLES, role_of
from alloclab.traces.tables.table import Table, open_table

MAGIC = b"PAR1"


def read(path: Path, source: Source) -> Iterator[Events]:
    source.unit = "row"
    table: Table | None = None
    names: list[str] = []
    marks = Events.marks(0, np.empty(0))  # each with the place of the row that follows it
    done = 0
    for part in files_of(path):
        what = "the Parquet file" if part == path else f"the part {part.relative_to(path)}"
        if part != path and "=" in str(part.parent.relative_to(path)):
            raise source.error("the table is partitioned by a column, which loses the order of its rows")
        with _opened(part, what, source) as parquet:
            if table is None:
                marks = _read_metadata(parquet.metadata.metadata or {}, source, alone=part == path)
                table = open_table(names := parquet.schema_arrow.names, 0, source)
                source.keys_are_addresses = source.command is not None and "new_id" in names  # a recording
            elif sorted(parquet.schema_arrow.names) != sorted(names):
                raise source.error(f"{what} has other columns than the first part")
            if (end := done + parquet.metadata.num_rows) > MAX_EVENTS:
                raise source.error(f"the trace is beyond the limit of {MAX_EVENTS:,} rows; split it")
            _read_sites((parquet.metadata.metadata or {}).get(SITES_KEY.encode()), source)
            for frame in _frames(parquet, table.columns.wanted(names, 0), source):
                for calls in table.add(frame, np.arange(done + 1, (done := done + len(frame)) + 1)):
                    due, marks = marks[marks.place <= done], marks[marks.place > done]
                    yield calls.with_inserted(np.searchsorted(calls.place, due.place), due) if len(due) else calls
            if done != end:
                raise source.error(f"{what} is damaged: it lacks {end - done} of its {parquet.metadata.num_rows} rows")
    yield from table.finish() if table else ()
    yield marks


@contextmanager
def _opened(path: Path, what: str, source: Source) -> Iterator[pq.ParquetFile]:
    try:
        # Buffered reading keeps even one huge row group out of memory.
        with path.open("rb") as file:
            try:
                parquet = pq.ParquetFile(
                    file,
                    buffer_size=2**20,
                    pre_buffer=False,
                    page_checksum_verification=True,
                    thrift_string_size_limit=MAX_METADATA_BYTES,
                )
            except pa.ArrowNotImplementedError:
                parquet = _through_polars(file)
            with parquet:
                yield parquet
    except (pa.ArrowNotImplementedError, pl.exceptions.InvalidOperationError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise source.error(
            f"{what} has a type or encoding that is not read ({reason}); save integers or text"
        ) from None
    except (OSError, UnicodeDecodeError, pa.ArrowException, pl.exceptions.PolarsError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise source.error(f"{what} is damaged or cut short ({reason})") from None


def _through_polars(file: BinaryIO) -> pq.ParquetFile:
    """Arrow cannot open a file with polars' 128-bit integers. A nameless copy has them as text."""
    file.seek(0)
    copy = tempfile.TemporaryFile()  # noqa: SIM115 (closed when the result is dropped)
    pl.scan_parquet(file).cast({pl.Int128: pl.String, pl.UInt128: pl.String}).sink_parquet(copy)
    return pq.ParquetFile(copy)


def _frames(parquet: pq.ParquetFile, wanted: list[str], source: Source) -> Iterator[pl.DataFrame]:
    for name in list(wanted):
        if pa.types.is_nested(kind := parquet.schema_arrow.field(name).type):
            if role_of(name) in HEAP_ROLES + LABEL_ROLES:
                wanted.remove(name)
                continue
            raise source.error(f"column {name!r} holds {kind}; it should hold integers or text")
    intervals = {column.name for column in parquet.schema if column.converted_type == "INTERVAL"}
    for batch in parquet.iter_batches(BATCH_EVENTS, columns=wanted, use_threads=False):
        batch.validate(full=True)  # polars takes text on trust
        columns = {name: pl.Series(batch[name]) for name in wanted}  # it also panics at binary metadata
        yield pl.DataFrame({name: _durations(cells) if name in intervals else cells for name, cells in columns.items()})


def _durations(intervals: pl.Series) -> pl.Series:
    """Parquet's intervals, as DuckDB writes them: months, days and milliseconds. DuckDB's month has 30 days."""
    parts = np.frombuffer(b"".join(intervals.fill_null(bytes(12)).to_list()), "<u4").reshape(-1, 3)
    milliseconds = pl.Series(parts.astype(np.int64) @ [30 * 86_400_000, 86_400_000, 1])
    return milliseconds.set(intervals.is_null(), None).cast(pl.Duration("ms"))


def _read_sites(table: bytes | None, source: Source) -> None:
    try:
        stacks, modules = parse_sites(table)
    except (ValueError, TypeError, KeyError):
        raise source.error(f"the metadata {SITES_KEY} is not a JSON table of modules, frames and stacks") from None
    source.modules |= modules
    indices = [*map(source.sites.index, stacks), UNKNOWN]  # the last is for site -1
    source.stored_sites = None if table is None else np.array(indices, np.int32)


def _read_metadata(metadata: dict[bytes, bytes], source: Source, alone: bool) -> Events:
    """Returns the marks. Those of a part count the rows of some other file, and are left out."""
    if SUMMARY_KEY.encode() in metadata:
        raise source.error("this is one of alloclab's intermediate files; give the trace that it was prepared from")
    source.command = metadata.get(COMMAND_KEY.encode(), b"").decode(errors="replace") or None
    try:
        source.inherited = [
            Problem(str(problem["kind"]), int(problem["count"]), str(problem["first_place"]), str(problem["message"]))
            for problem in json.loads(metadata.get(PROBLEMS_KEY.encode(), b"[]"))
        ]
    except (ValueError, TypeError, KeyError):
        raise source.error(f"the metadata {PROBLEMS_KEY} is not a JSON list of problems") from None
    try:
        marks = [Mark(*mark) for mark in json.loads(metadata.get(MARKS_KEY.encode(), b"[]"))] if alone else []
        ops = {name: op for op, name in MARK_NAMES.items()}
        rows = [(ops[mark.kind], mark.id, mark.size, mark.rows_before + 1, mark.align) for mark in marks]
        op, key, size, place, align = np.array(rows, np.uint64).reshape(-1, 5).T
    except (ValueError, TypeError, KeyError, OverflowError):
        raise source.error(f"the metadata {MARKS_KEY} is not a JSON list of failed requests and resets") from None
    source.has_marks = bool(marks)
    return Events(op.astype(np.uint8), key, size, place.astype(np.int64), align=align)
