"""`alloclab replay` of 10 and 100 million events through tlsf: preparation, accounting and timing together."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from allocators.core.files import cache_folder
from benchmarks.figure import Figure

LIVE_BLOCKS = 500_000
# A child inherits its parent's peak, so the replay's parent is this small process and not the benchmark.
PEAK_OF_CHILD = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_trace(path: Path, events: int) -> None:
    """Fill, then round after round free and replace each block in a random order. Ids are never reused."""
    draw, ids = np.random.default_rng(1), np.arange(LIVE_BLOCKS)
    schema = pa.schema([("op", pa.dictionary(pa.int8(), pa.string())), ("id", pa.int64()), ("size", pa.int64())])
    with pq.ParquetWriter(path, schema) as writer:
        is_free, keys = np.zeros(LIVE_BLOCKS, bool), ids
        while events > 0:
            sizes = pa.array(draw.lognormal(4, 1, len(keys)).astype(np.int64), mask=is_free)
            ops = pa.DictionaryArray.from_arrays(is_free.astype(np.int8), ["alloc", "free"])
            writer.write_table(pa.table([ops, keys, sizes], schema=schema).slice(0, events))
            events -= len(keys)
            keys = np.column_stack([draw.permutation(ids), ids := ids + LIVE_BLOCKS]).ravel()
            is_free = np.arange(len(keys)) % 2 == 0


def replay(path: Path) -> tuple[float, float, int]:
    """Seconds, peak resident MiB beyond the arena, and events."""
    start, command = (
        time.perf_counter(),
        [sys.executable, "-m", "alloclab", "replay", str(path), "-a", "tlsf", "--json"],
    )
    printed = subprocess.run([sys.executable, "-c", PEAK_OF_CHILD, *command], capture_output=True, check=True).stdout
    run, peak_kib = map(json.loads, printed.splitlines())
    assert (run["status"], run["failed_allocs"]) == ("ok", 0), run
    # Only the part of the arena that was used is resident, so the rest is not taken off.
    return time.perf_counter() - start, peak_kib / 2**10 - run["footprint_bytes"] / 2**20, run["events"]


def figures() -> Iterator[Figure]:
    seconds = []
    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        for events in (1000, 10**7, 10**8):  # the first fills the caches of compiled code
            write_trace(Path(folder, "trace.parquet"), events)
            elapsed, beyond_arena, replayed = replay(Path(folder, "trace.parquet"))
            assert replayed == events
            seconds.append(elapsed)
    yield Figure("10 million events", seconds[1], "s")
    yield Figure("100 million events", seconds[2], "s")
    yield Figure("ten times the events", seconds[2] / seconds[1], "× the time", 12)
    yield Figure("memory beyond the used part of the arena, at 100 million", beyond_arena, "MiB", 1024)
