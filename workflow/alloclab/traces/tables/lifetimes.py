"""A table with one row per buffer, live over [lower, upper), as MiniMalloc and ML compilers write it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from alloclab.traces import limits
from alloclab.traces.events import BATCH_EVENTS, Events
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.source import Source
from alloclab.traces.tables.cells import mask
from alloclab.traces.tables.columns import TOTAL, Columns
from alloclab.traces.tables.names import plain


class LifetimeTable:
    def __init__(self, source: Source, separator: str | None = None) -> None:
        source.format = "lifetimes"
        self.columns = Columns(source, {"id", "lower", "upper", "size", "align"}, separator)
        self._source = source
        self._parts: dict[str, list[np.ndarray]] = {name: [] for name in ("lower", "upper", "size", "align", "place")}
        self._rows = 0
        self._sums = [0.0, 0.0, 0.0]

    def add(self, frame: pl.DataFrame, places: np.ndarray) -> Iterator[Events]:
        """Nothing can be replayed before every row is known, so this yields only empty batches, as signs of life."""
        times = pl.selectors.datetime() | pl.selectors.duration()
        frame = frame.with_columns(times.dt.cast_time_unit("ns")).with_columns(pl.selectors.temporal().to_physical())
        self.columns.frame, self.columns.places = frame, places
        start = frame[self.columns.names("lower")[0]]
        self.columns.skip_notes(~mask(start.cast(pl.String).str.contains("[0-9]")))
        if not len(places := self.columns.places):
            return
        lower, upper, size = (self.columns.required_numbers(role) for role in ("lower", "upper", "size"))
        totals = self._total_rows(lower, upper, size)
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
            parts.append(column[(upper > lower) & ~totals])
        yield Events(np.empty(0, np.uint8), size[:0], size[:0], places[:0])

    def _total_rows(self, *columns: np.ndarray) -> np.ndarray:
        """A spreadsheet's total row has the form of a buffer, and a buffer may be called "sum". The numbers tell."""
        sums_the_rows_above = np.arange(len(columns[0])) + self._rows >= 2
        for at, column in enumerate(columns):
            running = self._sums[at] + np.cumsum(column, dtype=np.float64)
            sums_the_rows_above &= running == 2.0 * column
            self._sums[at] = running[-1]
        if not (names := self.columns.names("id")):
            return np.zeros_like(sums_the_rows_above)
        labels = self.columns.frame[names[0]].cast(pl.String)
        totals = mask(labels.str.contains(TOTAL) | labels.is_null()) & sums_the_rows_above
        self._source.note_all("skipped_line", self.columns.places[totals], "a row of totals; skipped")
        if (unclear := mask(labels.str.contains("(?i)^(grand |sub)?totals?\\W*$")) & ~totals).any():
            cause = "this row could be a total or a buffer; remove it, or give it another id"
            raise self._source.error(cause, self.columns.places[unclear.argmax()])
        return totals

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
