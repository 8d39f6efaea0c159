"""Parquet, with the columns of any table. Rows are counted from 1."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from alloclab.traces.events import BATCH_EVENTS, Events
from alloclab.traces.limits import MAX_EVENTS
from alloclab.traces.prepared import COMMAND_KEY, PROBLEMS_KEY, SUMMARY_KEY, Problem
from alloclab.traces.source import Source
from alloclab.traces.tables.table import open_table

MAGIC = b"PAR1"


def read(path: Path, source: Source) -> Iterator[Events]:
    source.unit = "row"
    try:
        # Buffered reading keeps even one huge row group out of memory.
        with (
            path.open("rb") as file,
            pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True) as parquet,
        ):
            yield from _read_rows(parquet, source)
    except (OSError, UnicodeDecodeError, pa.ArrowException, pl.exceptions.PolarsError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise source.error(f"the Parquet file is damaged or cut short ({reason})") from None


def _read_rows(parquet: pq.ParquetFile, source: Source) -> Iterator[Events]:
    _read_metadata(parquet.metadata.metadata or {}, source)
    if parquet.metadata.num_rows > MAX_EVENTS:
        raise source.error(f"the trace is beyond the limit of {MAX_EVENTS:,} rows; split it")
    schema = parquet.schema_arrow
    table = open_table(schema.names, 0, source)
    wanted = table.columns.wanted(schema.names, 0)
    for name in wanted:
        if pa.types.is_nested(kind := schema.field(name).type):
            raise source.error(f"column {name!r} holds {kind}; it should hold integers or text")
    done = 0
    for batch in parquet.iter_batches(BATCH_EVENTS, columns=wanted, use_threads=False):
        batch.validate(full=True)  # polars takes text on trust
        frame = pl.DataFrame({name: pl.Series(batch[name]) for name in wanted})  # it also panics at binary metadata
        yield from table.add(frame, np.arange(done + 1, done + len(batch) + 1))
        done += len(batch)
    if done != parquet.metadata.num_rows:
        raise source.error(f"the Parquet file is damaged: it holds {done} of its {parquet.metadata.num_rows} rows")
    yield from table.finish()


def _read_metadata(metadata: dict[bytes, bytes], source: Source) -> None:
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
