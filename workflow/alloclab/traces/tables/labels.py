"""Columns of text or numbers that name a call's site or task."""

from collections.abc import Callable

import numpy as np
import polars as pl

from alloclab.traces.interning import Interned, Value
from alloclab.traces.side import UNKNOWN
from alloclab.traces.tables.cells import as_text_or_integers


def interned(cells: pl.Series, table: Interned[Value], meaning: Callable[[str], Value | None]) -> np.ndarray:
    cells = as_text_or_integers(cells)
    distinct = cells.drop_nulls().unique(maintain_order=True)
    if distinct.is_empty():
        return np.full(len(cells), UNKNOWN, np.int32)
    indices = [table.index(meaning(str(cell))) for cell in distinct]
    return cells.replace_strict(distinct, indices, default=UNKNOWN, return_dtype=pl.Int32).to_numpy()
