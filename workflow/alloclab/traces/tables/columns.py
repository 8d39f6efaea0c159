"""Which of a table's columns plays which role, and the errors for cells that are left empty."""

from collections.abc import Callable

import numpy as np
import polars as pl

from alloclab.traces.source import Source
from alloclab.traces.tables.cells import IncompleteRowError, mask, with_hex_prefix
from alloclab.traces.tables.names import HEAP_ROLES, LABEL_ROLES, plain, role_of
from alloclab.traces.tables.numbers import NumberColumn, Numbers

TOTAL = r"(?i)^(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale|suma|итого|合計|合计)\W*$"
PROSE = r"\pL.*\s|\s.*\pL"
CALL_IN_ONE_CELL = r"(?i)(^|[,;|\t])\W*(\w*alloc|free|new|delete|[afr])\b"  # a row with another separator


class Columns:
    """Holds the current batch of a table. Choices made for one batch stand for the later ones."""

    def __init__(self, source: Source, roles: set[str], separator: str | None) -> None:
        self._source, self._roles, self._separator = source, roles, separator
        self._chosen: dict[str, str] = {}
        self._numbers: dict[str, NumberColumn] = {}
        self._ignored: list[str] = []
        self._repeated_headers: list[int] = []
        self.frame = pl.DataFrame()
        self.places = np.empty(0, np.int64)

    def wanted(self, names: list[str], place: int) -> list[str]:
        """The columns worth reading. The others are reported."""
        wanted = [name for name in names if role_of(name) in self._roles]
        wanted = [name for name in wanted if wanted.count(name) == 1 or role_of(name) not in HEAP_ROLES + LABEL_ROLES]
        if repeated := next((name for name in wanted if wanted.count(name) > 1), None):
            raise self._source.error(f"two columns are named {repeated!r}; rename or remove one", place)
        self.ignore([name for name in names if name and name not in wanted], place)
        return wanted

    def skip_notes(self, suspects: np.ndarray) -> np.ndarray:
        """Drop the suspect rows that are repeated headers, totals or footnotes, and return which rows are kept."""
        rows = np.flatnonzero(suspects)
        cells = self.frame[rows].cast(pl.String)
        header = pl.all_horizontal(pl.col(name).eq_missing(name) for name in cells.columns)
        first = pl.coalesce(pl.all())
        filled = pl.sum_horizontal(pl.all().is_not_null())
        prose = (filled == 1) & first.str.contains(PROSE) & ~first.str.contains(CALL_IN_ONE_CELL)
        total = pl.any_horizontal(pl.all().str.contains(TOTAL)) & first.str.contains(r"^\D")
        notes = rows[mask(cells.select((filled == 0) | header | prose | total).to_series())]
        self._repeated_headers += self.places[rows[mask(cells.select(header).to_series())]].tolist()
        message = "a row that is a repeated header, a total, a comment or a note; skipped"
        self._source.note_all("skipped_line", self.places[notes], message)
        kept = np.ones(len(self.places), bool)
        kept[notes] = False
        self.frame, self.places = self.frame.filter(kept), self.places[kept]
        return kept

    def take_repeated_headers(self) -> list[int]:
        """Their places, since the last call."""
        places, self._repeated_headers = self._repeated_headers, []
        return places

    def names(self, role: str) -> list[str]:
        return [self._chosen[role]] if role in self._chosen else [n for n in self.frame.columns if role_of(n) == role]

    def cells(self, role: str, plausible: Callable[[pl.Series], bool] = lambda _: True) -> pl.Series | None:
        """The column in this role. Where several could be, their content decides, and then the native name."""
        rivals = [self.frame[name] for name in self.names(role)]
        if len(rivals) <= 1:
            return rivals[0] if rivals else None
        if pl.select(pl.sum_horizontal(rival.is_not_null() for rival in rivals).max()).item() in (None, 0, 1):
            return pl.select(pl.coalesce(rival.cast(pl.String) for rival in rivals)).to_series()
        likely = [rival for rival in rivals if plausible(rival)] or rivals
        if len(likely) > 1:
            likely = [rival for rival in likely if plain(rival.name) == plain(role)]
        if role in LABEL_ROLES or role.startswith("time_"):  # these change no result
            likely = (likely or rivals)[:1]
        if len(likely) != 1:
            names = " and ".join(repr(rival.name) for rival in rivals)
            cause = f"columns {names} could each be the {role}; name only the right one {role!r}"
            raise self._source.error(cause, self.places[0])
        self._chosen[role] = likely[0].name
        self.ignore([rival.name for rival in rivals if rival.name != likely[0].name], self.places[0])
        return likely[0]

    def numbers(self, role: str, used: np.ndarray | None = None) -> Numbers | None:
        if (cells := self.cells(role)) is None:
            return None
        if role not in ("lower", "upper") and cells.dtype == pl.String:
            self._source.settings_used.add("size_base")
            cells = with_hex_prefix(cells) if self._source.reading.size_base == 16 else cells
        column = self._numbers.setdefault(role, NumberColumn(role, self._source, self._separator))
        return column.read(cells, self.places, used)

    def required_numbers(self, role: str) -> np.ndarray:
        numbers = self.numbers(role)
        assert numbers is not None  # the header was checked
        self.require(role, numbers.missing)
        return numbers.values

    def require(self, role: str, missing: np.ndarray) -> None:
        if missing.any():
            error = self._source.error(f"a value for {role} is missing", self.places[missing.argmax()])
            raise IncompleteRowError(*error.args)

    def ignore(self, names: list[str], place: int) -> None:
        if names := [name for name in names if name not in self._ignored]:
            self._ignored += names
            listed = ", ".join(repr(name[:30]) for name in names[:8]) + (" and others" if len(names) > 8 else "")
            self._source.note("ignored_column", place, f"columns that are not used: {listed}", len(names))
