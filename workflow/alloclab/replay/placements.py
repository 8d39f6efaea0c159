"""Writing where each request was placed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from allocators.core.files import atomic_output
from alloclab.replay.events import Chunk
from alloclab.replay.passes import Placed
from alloclab.traces.prepared import FREE

SCHEMA = pa.schema([("event", pa.int64()), ("offset", pa.int64())])


@contextmanager
def placement_writer(path: Path, arena: int) -> Iterator[Placed]:
    """The file appears only if the pass finishes."""
    with atomic_output(path) as partial, partial.open("wb") as file, pq.ParquetWriter(file, SCHEMA) as writer:

        def write(first_event: int, events: Chunk, addresses: NDArray[np.int64]) -> None:
            requests = np.flatnonzero(events["op"] != FREE)
            offsets = pa.array(addresses[requests] - arena, mask=addresses[requests] == 0)
            writer.write_table(pa.table([requests + first_event, offsets], schema=SCHEMA))

        yield write
