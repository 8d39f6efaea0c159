"""A trace as blocks. A realloc ends one block and begins another, which belongs to the realloc's caller."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from alloclab.replay.events import Trace
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.side import UNKNOWN, side_column

SHORT_LIFE = 10  # events
LIFETIMES = ("short-lived", "medium-lived", "long-lived", "never-freed")
_SHORT, _MEDIUM, _LONG, _KEPT = range(len(LIFETIMES))

_size, _born, _died = pl.col("size"), pl.col("born"), pl.col("died")


class _Side:
    """A side column, cut to the lengths of the events' chunks."""

    def __init__(self, prepared: Path, name: str) -> None:
        self._chunks, self._rest = side_column(prepared, name), np.empty(0, np.int32)

    def take(self, count: int) -> np.ndarray:
        while len(self._rest) < count:
            self._rest = np.append(self._rest, next(self._chunks, np.full(count, UNKNOWN, np.int32)))
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken


def _lives(trace: Trace) -> Iterator[pl.DataFrame]:
    """Each request, with the next event in its slot, and the alloc with which its block began."""
    sites, tasks = _Side(trace.path, "site"), _Side(trace.path, "task")
    live, first = list[pl.DataFrame](), 0
    for chunk in trace.events.chunks:
        columns = {name: np.ascontiguousarray(chunk[name]) for name in ("op", "slot", "size")}
        columns |= {"stack": sites.take(len(chunk)), "task": tasks.take(len(chunk))}
        new = pl.DataFrame(columns | {"born": first + np.arange(len(chunk))})
        events = pl.concat([*live, new.with_columns(allocated=pl.when(pl.col("op") == ALLOC).then(_born))])
        is_followed = pl.col("slot").shift(-1) == pl.col("slot")
        requests = (
            events.sort("slot", maintain_order=True)
            .with_columns(died=pl.when(is_followed).then(_born.shift(-1)), is_freed=pl.col("op").shift(-1) == FREE)
            .filter(pl.col("op") != FREE)
            .with_columns(pl.col("allocated").forward_fill())
        )
        yield requests.filter(_died.is_not_null())
        live, first = [requests.filter(_died.is_null()).drop("died", "is_freed")], first + len(chunk)
    yield live[0].with_columns(died=pl.lit(first, pl.Int64), is_freed=False)


def blocks_of(trace: Trace, by_size: bool) -> Iterator[pl.DataFrame]:
    """In no order. `origin` is the block's stack or, `by_size`, its size and kind of lifetime in one number."""
    events = trace.summary.events
    ends, restarts = np.array([*trace.summary.resets, (events, events + 1)]).T
    lifetime = (
        pl.when("is_left")
        .then(_KEPT)
        .when(_died - _born <= SHORT_LIFE)
        .then(_SHORT)
        .otherwise(pl.when(_died - _born > events // 10).then(_LONG).otherwise(_MEDIUM))
    )
    for blocks in _lives(trace):
        died = blocks["died"].to_numpy()
        is_left = died >= ends[np.searchsorted(restarts, died, side="right")]  # a reset's frees are not the program's
        yield blocks.with_columns(is_left=is_left).with_columns(
            origin=_size * len(LIFETIMES) + lifetime if by_size else pl.col("stack").cast(pl.Int64),
            is_short_lived=(lifetime == _SHORT) & pl.col("is_freed") & (pl.col("op") == ALLOC),
        )


class Ledger:
    """The figures of each origin and each task, and the blocks that some run left behind."""

    def __init__(self, trace: Trace, by_size: bool) -> None:
        summary = trace.summary
        at_peak, at_end = (_born <= summary.peak_event) & (_died > summary.peak_event), _died == summary.events
        figures = {
            "bytes_at_peak": _size * at_peak,
            "blocks_at_peak": at_peak,
            "leaked_bytes": _size * at_end,
            "leaked_blocks": at_end,
            "calls": _size >= 0,
            "short_lived_blocks": pl.col("is_short_lived"),
        }
        sums, left = list[pl.DataFrame](), []
        for blocks in blocks_of(trace, by_size):
            added = blocks.select("origin", "task", **{name: value.cast(pl.Int64) for name, value in figures.items()})
            sums = [pl.concat([*sums, added]).group_by("origin", "task").sum()]
            left.append(blocks.filter("is_left").select("origin", "allocated", "size"))
        self.origins = sums[0].drop("task").group_by("origin").sum().sort("origin")
        self.tasks = sums[0].drop("origin").group_by("task").sum().sort("task")
        self.left = pl.concat(left)
