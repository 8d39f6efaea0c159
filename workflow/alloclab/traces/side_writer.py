"""Gathers a trace's side columns batch by batch, and writes them beside the prepared trace."""

import hashlib
import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from allocators.core.files import atomic_output
from alloclab.traces.interning import Interned, for_each_distinct
from alloclab.traces.normalise import Normalised
from alloclab.traces.side import CHUNK_EVENTS, MISSING, SIDE_COLUMNS, TASKS_KEY, UNKNOWN, sites_metadata
from alloclab.traces.source import Source

SCHEMA = pa.schema(pa.field(name, pa.from_numpy_dtype(blank.dtype), False) for name, blank in SIDE_COLUMNS.items())
# Packed deltas are about as small as zstd makes these columns, and quicker to write and to read.
PACKED = {"compression": "snappy", "use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}


def open_writer(path: Path, schema: pa.Schema, encoding: dict, files: ExitStack) -> pq.ParquetWriter:
    file = files.enter_context(files.enter_context(atomic_output(path)).open("wb"))
    # Without a stored Arrow schema, readers show the key-value metadata that is added at the end.
    return files.enter_context(pq.ParquetWriter(file, schema, store_schema=False, write_statistics=False, **encoding))


def to_arrow(values: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    """pyarrow.array would import pandas, which takes longer than preparing most traces."""
    validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, pa.py_buffer(values)])


class SideWriter:
    """Does nothing until a batch has a side column. With no `path`, it only finds their names and digest."""

    def __init__(self, source: Source, path: Path | None, files: ExitStack) -> None:
        self._source, self._path, self._files = source, path, files
        self._writer: pq.ParquetWriter | None = None
        self._hashes: dict[str, Any] = {}
        self._tasks: Interned[str] = Interned()
        self._events, self._latest = 0, MISSING

    def add(self, batch: Normalised) -> None:
        columns = {name: column for name in SIDE_COLUMNS if (column := getattr(batch, name)) is not None}
        if batch.task is not None or batch.thread is not None:
            columns["task"] = self._tasks_of(batch)
        if batch.time_ns is not None:  # threads may log slightly out of turn
            highest = np.maximum(np.maximum.accumulate(batch.time_ns), self._latest)
            columns["time_ns"], self._latest = np.where(batch.time_ns == MISSING, MISSING, highest), int(highest[-1])
        for name, blank in SIDE_COLUMNS.items():
            if name in self._hashes:
                self._hashes[name].update(columns[name] if name in columns else np.full(len(batch.op), blank))
            elif name in columns and (known := columns[name] != blank).any():
                first = int(known.argmax())
                self._hashes[name] = hashlib.sha256(f"{name} {self._events + first};".encode())
                self._hashes[name].update(columns[name][first:])
        if self._hashes and self._path and not self._writer:
            self._writer = open_writer(self._path, SCHEMA, PACKED, self._files)
            for start in range(0, self._events, CHUNK_EVENTS):
                self._write({}, min(CHUNK_EVENTS, self._events - start))
        self._write(columns, len(batch.op))
        self._events += len(batch.op)

    def _tasks_of(self, batch: Normalised) -> np.ndarray:
        """A call with no task has its thread's."""
        tasks, names = np.full(len(batch.op), UNKNOWN, np.int32), self._source.tasks.values
        if (task := batch.task) is not None:
            tasks = for_each_distinct(task, lambda row: self._tasks.index(names[task[row]] if task[row] >= 0 else None))
        if batch.thread is not None:
            threads = batch.thread[rows := (tasks == UNKNOWN) & (batch.thread != MISSING)]
            tasks[rows] = for_each_distinct(threads, lambda row: self._tasks.index(f"thread {threads[row]}"))
        return tasks

    def _write(self, columns: dict[str, np.ndarray], length: int) -> None:
        if self._writer:
            filled = [columns[n] if n in columns else np.full(length, blank) for n, blank in SIDE_COLUMNS.items()]
            self._writer.write_batch(pa.RecordBatch.from_arrays(list(map(to_arrow, filled)), schema=SCHEMA))

    def finish(self) -> tuple[list[str], str | None]:
        """The names of the columns in which anything is known, and their digest."""
        source, names = self._source, [name for name in SIDE_COLUMNS if name in self._hashes]
        if not names:
            return [], None
        tables = sites_metadata(source.sites.values, source.modules)
        tables[TASKS_KEY] = json.dumps(self._tasks.values)
        if self._writer:
            self._writer.add_key_value_metadata(tables)
        hashed = [*(self._hashes[name].digest() for name in names), *(table.encode() for table in tables.values())]
        return names, hashlib.sha256(b"".join(hashed)).hexdigest()[:20]
