"""The two kinds of table, and what readers of text do alike with either."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from alloclab.traces.events import Events
from alloclab.traces.source import Source
from alloclab.traces.tables.calls import CallTable
from alloclab.traces.tables.cells import IncompleteRowError
from alloclab.traces.tables.lifetimes import LifetimeTable
from alloclab.traces.tables.names import is_lifetime_table, missing_column

Table = CallTable | LifetimeTable


def open_table(names: list[str], place: int, source: Source, separator: str | None = None) -> Table:
    if cause := missing_column(names):
        raise source.error(cause, place)
    return (LifetimeTable if is_lifetime_table(names) else CallTable)(source, separator)


def add_rows(
    table: Table, frame: pl.DataFrame, places: np.ndarray, may_be_cut: bool, source: Source
) -> Iterator[Events]:
    try:
        yield from table.add(frame, places)
    except IncompleteRowError:
        if not may_be_cut:
            raise
        source.note("cut_line", places[0])
