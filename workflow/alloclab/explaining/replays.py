"""What only replays can tell: whose blocks pin the holes, and the heap that is needed without a site's blocks."""

import json
import tempfile
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from allocators.core.files import cache_folder
from alloclab.emulation.run import measures_memory, not_runnable
from alloclab.emulation.toolchain import Toolchain
from alloclab.explaining.blocks import blocks_of
from alloclab.explaining.holdings import Grouped
from alloclab.measuring import Wanted, measure
from alloclab.records.details import Blocker, RefusalMap
from alloclab.records.explained import Explained, is_runtime
from alloclab.records.measurement import Measurement
from alloclab.replay.events import Trace
from alloclab.replay.run import Run
from alloclab.traces.prepare import prepare
from alloclab.traces.prepared import ALLOC, FREE, MARKS_KEY, OP_NAMES, Mark

SITES_REPLAYED = 3
_SCHEMA = pa.schema([("op", pa.large_string()), *((name, pa.int64()) for name in ("id", "size", "align"))])


class Sizer(NamedTuple):
    """The allocator that the replays use, by the user's name for it."""

    name: str
    run: Run
    toolchain: Toolchain
    threads: int = SITES_REPLAYED

    def size(self, trace: Trace, pictured: bool = False) -> Measurement:
        """Only C needs its target's processor for that."""
        run, target, toolchain = replace(self.run.on(trace), arena_bytes=None), self.run.target, None
        if target and target.processor and measures_memory(run.algorithm):
            toolchain = None if not_runnable(run.algorithm, target, self.toolchain) else self.toolchain
        return measure(run, Wanted(within=None, sizing=True, pictures=pictured, toolchain=toolchain))


def _write_without(trace: Trace, blocks: pl.DataFrame, path: Path) -> None:
    """A realloc to or from one of `blocks` becomes a free or an alloc."""
    begins, ends, dropped = np.zeros((3, trace.summary.events + 1), bool)
    begins[blocks["born"].to_numpy()] = ends[blocks["died"].to_numpy()] = True
    first = 0
    with pq.ParquetWriter(path, _SCHEMA, store_schema=False, compression="none") as writer:
        for chunk in trace.events.chunks:
            here, first = slice(first, first + len(chunk)), first + len(chunk)
            frees, allocates = (chunk["op"] != ALLOC) & ~ends[here], (chunk["op"] != FREE) & ~begins[here]
            dropped[here] = ~frees & ~allocates
            kept, op = chunk[~dropped[here]], np.where(allocates, np.where(frees, chunk["op"], ALLOC), FREE)
            op, log2 = op[~dropped[here]], kept["align_log2"].astype(np.int64)
            columns = {
                "op": pl.Series(OP_NAMES).gather(op),
                "id": kept["slot"].astype(np.int64),
                "size": kept["size"] * (op != FREE),
                "align": (log2 > 0) << log2,
            }
            writer.write_table(pl.DataFrame(columns).to_arrow())
        rows_before = np.flatnonzero(~dropped).searchsorted(trace.summary.resets).tolist()
        marks = [Mark(restarted, "reset", restarted - ended, 0, 0) for ended, restarted in rows_before]
        writer.add_key_value_metadata({MARKS_KEY: json.dumps(marks)} if marks else {})


def _own_peak(blocks: pl.DataFrame) -> int:
    sizes = blocks["size"].to_numpy()
    order = np.argsort(np.concatenate([blocks["died"], blocks["born"]]), kind="stable")  # a realloc ends one first
    return int(np.concatenate([-sizes, sizes])[order].cumsum().max())


def _blocks_where(grouped: Grouped, wanted: pl.Expr) -> pl.DataFrame:
    batches = blocks_of(grouped.trace, grouped.by_size)
    return pl.concat(batch.select("born", "died", "size", site=grouped.site_of).filter(wanted) for batch in batches)


def find_pins(grouped: Grouped, sized: Measurement) -> Explained:
    """Count each site's blocks among those that stood in the way of the refused request."""
    if not (blockers := [blocker.event for blocker in sized.all(Blocker)]):
        return Explained()
    refusal = sized.one(RefusalMap)
    found = _blocks_where(grouped, pl.col("born").is_in([*blockers, refusal.event]))
    site_at = dict(found.select("born", "site").iter_rows())
    counts = Counter(site_at[event] for event in blockers)
    for number, site in enumerate(grouped.sites):
        site.pinning_blocks = counts[number]
    return Explained(
        refused_in_arena_bytes=refusal.arena_bytes,
        refused_bytes=refusal.size_bytes,
        refused_site=grouped.sites[site_at[refusal.event]].site,
    )


def _most_promising(grouped: Grouped) -> Sequence[int]:
    """The worst leak, the largest at the peak, the one that pins most, and then by the peak again."""
    sites = grouped.sites
    own = [number for number, site in enumerate(sites) if not is_runtime(site.module)] or [0]
    leak = max(own, key=lambda number: sites[number].leak_bytes_per_event or 0)
    pin = max(own, key=lambda number: sites[number].pinning_blocks or 0)
    return list(dict.fromkeys([leak, own[0], pin, *own]))[:SITES_REPLAYED]


def replay_without_sites(grouped: Grouped, sizer: Sizer, heap_bytes: int) -> None:
    """Fill in what the same build needs without the blocks of each of a few sites, one site at a time."""
    chosen = _most_promising(grouped)
    their_blocks = _blocks_where(grouped, pl.col("site").is_in(chosen))

    def heap_without(number: int) -> int | None:
        if len(grouped.sites) == 1:
            return 0
        with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
            native, prepared = Path(folder, "without.parquet"), Path(folder, "prepared.parquet")
            _write_without(grouped.trace, their_blocks.filter(site=number), native)
            return sizer.size(Trace(prepared, prepare(native, prepared))).run.safe_heap_bytes

    with ThreadPoolExecutor(sizer.threads) as pool:
        for number, heap in zip(chosen, pool.map(heap_without, chosen), strict=True):
            site = grouped.sites[number]
            site.heap_bytes_without, site.saved_bytes = heap, None if heap is None else heap_bytes - heap
            site.own_peak_bytes = _own_peak(their_blocks.filter(site=number))
