"""Turn a log into a native Parquet trace, a segment at a time."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from allocators.core.files import atomic_output
from alloclab.traces.record.spool import OP_BITS, OPS, Event
from alloclab.traces.side import MAX_METADATA_BYTES

_ALLOC, _FREE, _REALLOC = (OPS.index(op) for op in ("alloc", "free", "realloc"))
_EVENT = np.dtype(Event)
_SCHEMA = pa.schema(
    [
        pa.field("op", pa.dictionary(pa.int32(), pa.string())),
        *(pa.field(name, pa.int64()) for name in ("id", "size", "new_id", "align", "time_ns")),
        pa.field("thread", pa.int32()),
    ]
)
# Arrays are built from buffers throughout, because pa.array() imports pandas, which takes longer than most conversions.
_OP_NAMES = pa.StringArray.from_buffers(
    len(OPS), pa.py_buffer(np.cumsum([0, *map(len, OPS)], dtype=np.int32)), pa.py_buffer("".join(OPS).encode())
)


class Draft:
    """A trace in a nameless file, which the recorded program cannot see and a crash cannot leave behind."""

    def __init__(self, folder: Path, started_ns: int, stacks: bool = False) -> None:
        self.events = 0
        self._schema = _SCHEMA.append(pa.field("site", pa.int32())) if stacks else _SCHEMA
        self._started_ns = started_ns
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".")  # noqa: SIM115 (close() does it)
        self._writer = pq.ParquetWriter(
            self._file,
            self._schema,
            store_schema=False,  # so that `op` reads back as plain text
            compression="zstd",
            use_dictionary=["op", "size"],
            column_encoding={"time_ns": "DELTA_BINARY_PACKED"},
            write_statistics=False,
        )

    def add(self, events: bytes) -> None:
        table = _table(np.frombuffer(events, _EVENT), self._started_ns, self._schema)
        self._writer.write_table(table)
        self.events += table.num_rows

    def save(self, path: Path, metadata: dict[str, str]) -> None:
        self._writer.add_key_value_metadata(metadata)
        self._writer.close()
        self._file.seek(0)
        with atomic_output(path) as partial, partial.open("wb") as file:
            shutil.copyfileobj(self._file, file)

    def close(self) -> None:
        """Discard the draft. On a full disk closing fails too, which must not hide the first error."""
        with suppress(OSError, pa.ArrowException):
            self._writer.close()
        self._writer.is_open = False
        with suppress(OSError):
            self._file.close()


def read_footer(path: Path) -> tuple[dict[bytes, bytes], int]:
    """A Parquet file's key-value metadata and number of rows; nothing for any other file."""
    try:
        with path.open("rb") as file:
            footer = pq.ParquetFile(file, thrift_string_size_limit=MAX_METADATA_BYTES).metadata
    except (OSError, pa.ArrowException):
        return {}, 0
    return footer.metadata or {}, footer.num_rows


def _table(events: np.ndarray, started_ns: int, schema: pa.Schema) -> pa.Table:
    op, detail = events["op"] & (1 << OP_BITS) - 1, np.ascontiguousarray(events["detail"])
    columns = [
        pa.DictionaryArray.from_arrays(_column(op), _OP_NAMES, safe=False),
        _column(events["address"]),
        _column(events["size"], present=op != _FREE),
        _column(detail, present=op == _REALLOC),
        _column(detail, present=(op == _ALLOC) & (detail != 0)),
        _column(events["time_ns"] - started_ns),
        _column(events["thread"]),
    ]
    if "site" in schema.names:
        number = events["op"] >> OP_BITS
        columns.append(_column(number - 1, present=number > 0))
    return pa.Table.from_arrays(columns, schema=schema)


def _column(values: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    buffers = [validity, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)
