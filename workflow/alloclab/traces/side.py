"""Side columns: when each prepared event happened, which call site, task and thread made it, and where its block lay.

They lie in a file beside the prepared trace, one row for each event, so that a replay never reads them.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from alloclab.traces.prepared import read_summary

MISSING = np.iinfo(np.int64).min  # a time, thread or address that the input leaves out
UNKNOWN = -1  # a site or task that it leaves out
# Each side column's value for "not known", which also gives its type.
SIDE_COLUMNS: dict[str, np.integer] = {
    "time_ns": np.int64(MISSING),
    "site": np.int32(UNKNOWN),
    "task": np.int32(UNKNOWN),
    "address": np.int64(MISSING),
    "thread": np.int64(MISSING),  # the operating system's, and never an RTOS's task
}

# Keys of Parquet's key-value metadata. A native trace has the first too.
SITES_KEY = "alloclab.sites"
TASKS_KEY = "alloclab.tasks"
MAX_METADATA_BYTES = 2**31 - 1  # Arrow's default of 100 MB is too little for a million stacks
CHUNK_EVENTS = 2**18


class Frame(NamedTuple):
    """`address` is a return address as it was logged. With `module`, it is an address within that ELF file."""

    address: int | None = None
    module: str | None = None
    function: str | None = None
    file: str | None = None
    line: int | None = None


Stack = tuple[Frame, ...]  # the innermost frame first
Modules = dict[str, str | None]  # each file's build id, in hexadecimal


def side_file(prepared: Path) -> Path:
    return prepared.with_suffix(".side")


def side_column(prepared: Path, name: str) -> Iterator[np.ndarray]:
    """Consecutive chunks, with one value for each event; nothing if the trace lacks the column.

    Known times never decrease. Sites and tasks index `stacks_of` and `tasks_of`, and mean nothing for a free.
    An address is the block's after the call, or the one freed, as it was logged; its top bit is the sign.
    """
    import pyarrow.parquet as pq

    kind = SIDE_COLUMNS[name].dtype
    if name not in read_summary(prepared).side_columns:
        return
    with side_file(prepared).open("rb") as file:
        parquet = pq.ParquetFile(file, pre_buffer=False, thrift_string_size_limit=MAX_METADATA_BYTES)
        for batch in parquet.iter_batches(CHUNK_EVENTS, columns=[name], use_threads=False):
            values = batch[name]  # to_numpy would import pandas
            yield np.frombuffer(values.buffers()[1], kind, len(values), values.offset * kind.itemsize)


def stacks_of(prepared: Path) -> list[Stack]:
    return parse_sites(_table(prepared, "site", SITES_KEY))[0]


def modules_of(prepared: Path) -> Modules:
    return parse_sites(_table(prepared, "site", SITES_KEY))[1]


def tasks_of(prepared: Path) -> list[str]:
    return json.loads(_table(prepared, "task", TASKS_KEY) or "[]")


def _table(prepared: Path, column: str, key: str) -> bytes | None:
    import pyarrow.parquet as pq

    if column not in read_summary(prepared).side_columns:
        return None
    with side_file(prepared).open("rb") as file:
        return pq.ParquetFile(file, thrift_string_size_limit=MAX_METADATA_BYTES).metadata.metadata[key.encode()]


def sites_metadata(stacks: Iterable[Stack], modules: Mapping[str, str | None]) -> dict[str, str]:
    """The metadata of a Parquet file whose integer `site` column indexes `stacks`. Null or -1 there is unknown."""
    frames: dict[Frame, int] = {}
    indices = [[frames.setdefault(frame, len(frames)) for frame in stack] for stack in stacks]
    table = {"modules": dict(modules), "frames": list(frames), "stacks": indices}
    return {SITES_KEY: json.dumps(table, separators=(",", ":"))}


def parse_sites(text: bytes | None) -> tuple[list[Stack], Modules]:
    """Raises ValueError, TypeError or KeyError at anything that `sites_metadata` would not have written."""
    if text is None:
        return [], {}
    table = json.loads(text)
    frames, modules = dict(enumerate(map(Frame._make, table["frames"]))), dict(table["modules"])
    typed = [pair for frame in frames.values() for pair in zip(frame, (int, str, str, str, int), strict=True)]
    typed += [(part, str) for module in modules.items() for part in module]
    if not all(value is None or type(value) is kind for value, kind in typed):
        raise TypeError("a value of the wrong type")
    return [tuple(map(frames.__getitem__, stack)) for stack in table["stacks"]], modules
