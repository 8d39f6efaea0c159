"""A table's columns that say whose heap a call is on."""

from functools import partial

import numpy as np
import polars as pl

from alloclab.traces.heaps import HeapChoice
from alloclab.traces.source import Source, setting
from alloclab.traces.tables.cells import as_text_or_integers, to_array
from alloclab.traces.tables.columns import Columns
from alloclab.traces.tables.names import HEAP_ROLES

MOST_HEAPS = 64  # a column with more values holds something else, such as the free bytes


class HeapColumns:
    """With a setting, keeps one heap's rows. Without, such a column changes nothing, but several values are a doubt."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._values: dict[str, dict[str, int]] = {role: {} for role in HEAP_ROLES}
        self._choices: dict[str, HeapChoice] = {}
        self._first_place = 0

    def keep(self, columns: Columns, places: np.ndarray) -> np.ndarray | slice:
        kept: np.ndarray | None = None
        self._first_place = self._first_place or int(places[0])
        for role in (role for role in HEAP_ROLES if columns.names(role)):
            cells, values = as_text_or_integers(columns.frame[columns.names(role)[0]]), self._values[role]
            is_chosen = getattr(self._source.reading, role) is not None
            if is_chosen or len(values) <= MOST_HEAPS:
                for name in cells.drop_nulls().unique(maintain_order=True).cast(pl.String):
                    values.setdefault(name, len(values))
            if not is_chosen:
                columns.ignore(columns.names(role), places[0])
                continue
            if role not in self._choices:
                self._choices[role] = HeapChoice(self._source, role, partial(self._name, role))
            heaps = to_array(cells.cast(pl.String).replace_strict(values, default=-1, return_dtype=pl.Int64))
            named = heaps >= 0  # a free need not say
            kept = np.ones(len(heaps), bool) if kept is None else kept
            kept[named] &= self._choices[role].keep(heaps[named], places[named])
        return slice(None) if kept is None else kept

    def _name(self, role: str, number: int) -> str:
        return list(self._values[role])[number]

    def check(self) -> None:
        for choice in self._choices.values():
            choice.check()
        for role, values in self._values.items():
            if 1 < len(values) <= MOST_HEAPS and not self._choices:
                names = [name[:30] for name in list(values)[:4]]
                message = (
                    f"the {role} column has several values ({', '.join(names)}), and all rows are replayed on one "
                    f"heap. To choose one, say {setting(f'{role}={names[0]}')}"
                )
                self._source.note("several_heaps", self._first_place, message, len(values))
