"""What numbers and ids have in common: blanks, padding and plain integers."""

import numpy as np
import polars as pl

from alloclab.errors import InputError

BLANK = r"(?i)^(|-+|–|—|na|n/a|#n/a|nan|none|null|<na>|\\n)$"
# Spaces of any width, a spreadsheet's 'text or ="text" marks, and quotes that are not CSV's own.
PADDING = " \t\u00a0\u202f\u2009\u200b\u200e\u200f\u3000'\"=‘’“”"


class IncompleteRowError(InputError):
    """A row that lacks something. As a file's last line, it is taken to be cut short."""


def as_text_or_integers(cells: pl.Series) -> pl.Series:
    """Parquet columns come in many types. Floats are integers here only while every digit is exact."""
    if cells.dtype.is_integer():
        return cells
    if cells.dtype.is_float():
        cells = cells.fill_nan(None).cast(pl.Float64)  # the shortest text of a narrower float is another number
        if ((cells == cells.round()) & (cells.abs() <= 2**53)).all():
            return cells.cast(pl.Int64)
    return cells.bin.encode("hex") if cells.dtype == pl.Binary else cells.cast(pl.String)


def hexadecimal(cells: pl.Series) -> pl.Series:
    """The cells that start with 0x, as numbers; null elsewhere."""
    prefixed = cells.str.starts_with("0x")
    if not prefixed.all():
        cells = cells.set(~(prefixed | cells.str.starts_with("0X")).fill_null(False), None)
    return cells.str.slice(2).str.to_integer(base=16, dtype=pl.UInt64, strict=False)


def with_hex_prefix(cells: pl.Series) -> pl.Series:
    """For a column whose bare digits are known to be hexadecimal."""
    return cells.str.replace("^[[:xdigit:]]+$", "0x$0") if cells.dtype == pl.String else cells


def to_array(values: pl.Series) -> np.ndarray:
    """Nulls become 0."""
    return values.fill_null(0).to_numpy(writable=True)


def mask(flags: pl.Series) -> np.ndarray:
    return flags.fill_null(False).to_numpy(writable=True)
