"""A table with one row per buffer, live over [lower, upper), as MiniMalloc and ML compilers write it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from alloclab.traces import limits
from alloclab.traces.events import BATCH_EVENTS, Events
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.source import Source
from alloclab.traces.tables.cells import mask
from alloclab.traces.tables.columns import Columns
from alloclab.traces.tables.names import plain


class LifetimeTable:
    def __init__(self, source: Source, separator: str | None = None) -> None:
        source.format = "lifetimes"
        self.columns = Columns(source, {"id", "lower", "upper", "size", "align"}, separator)
        self._source = source
        self._parts: dict[str, list[np.ndarray]] = {name: [] for name in ("lower", "upper", "size", "align", "place")}
        self._rows = 0

    def add(self, frame: pl.DataFrame, places: np.ndarray) -> Iterator[Events]:
        """Nothing can be replayed before every row is known, so this yields only empty batches, as signs of life."""
        self.columns.frame, self.columns.places = frame, places
        start = frame[self.columns.names("lower")[0]]
        self.columns.skip_notes(mask(start.cast(pl.UInt64, strict=False).is_null()))
        if not len(places := self.columns.places):
            return
        lower, upper, size = (self.columns.required_numbers(role) for role in ("lower", "upper", "size"))
        if (backwards := upper < lower).any():
            row = backwards.argmax()
            raise self._source.error(f"the buffer ends at {upper[row]}, before it starts at {lower[row]}", places[row])
        if not self._rows and plain(name := self.columns.names("upper")[0]) != "upper":
            message = f"{name!r} is read as the first time at which a buffer is free; name it 'upper' if that is right"
            self._source.note("exclusive_end", places[0], message)
        self._rows += len(places)
        if self._rows > limits.MAX_LIFETIME_ROWS:
            cause = f"a lifetime table may have {limits.MAX_LIFETIME_ROWS:,} rows; write alloc and free events instead"
            raise self._source.error(cause, places[-1])
        self._source.note_all("empty_lifetime", places[upper == lower], "a buffer that is never live; skipped")
        align = self.columns.numbers("align")
        columns = lower, upper, size, align.values if align else np.zeros_like(size), places
        for parts, column in zip(self._parts.values(), columns, strict=True):
            parts.append(column[upper > lower])
        yield Events(np.empty(0, np.uint8), size[:0], size[:0], places[:0])

    def finish(self) -> Iterator[Events]:
        if not self._rows:
            return
        lower, upper, size, align, place = (np.concatenate(self._parts.pop(name)) for name in list(self._parts))
        order = np.argsort(np.concatenate([upper, lower]), kind="stable")  # at equal times, frees come first
        for start in range(0, len(order), BATCH_EVENTS):
            is_alloc, row = np.divmod(order[start : start + BATCH_EVENTS], len(size))
            yield Events(
                np.where(is_alloc, ALLOC, FREE), row.astype(np.uint64), size[row], place[row], align=align[row]
            )
