"""Ids as 64-bit keys: integers and addresses by their value, any other text by its hash."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alloclab.errors import InputError
from alloclab.traces.source import Source, quoted
from alloclab.traces.tables.cells import PADDING, as_text_or_integers, hexadecimal, mask, to_array

NULL_POINTER = r"(?i)^(null|nullptr|nil|\(nil\)|\(null\))$"
NO_ID = r"^(|-+|–|—|NA|N/A|n/a|#N/A|NaN|nan|None|<NA>|\\N)$"
ROUNDED = r"^-?[0-9]([.,][0-9]+)?[eE]\+[0-9]+$|^[0-9]\.[0-9]+[eE][0-9]+$|^[0-9]{17,}\.0$"
DECORATED_INTEGER = "^-?([0-9]+|[1-9][0-9]{0,2}([, \u00a0\u202f'’][0-9]{3})+)([.,]00?)?$"
BARE_ADDRESS = r"^[0-9A-Fa-f]{6,16}$"


@dataclass
class Ids:
    keys: np.ndarray  # uint64
    missing: np.ndarray
    null: np.ndarray  # spelt NULL, (nil) or the like
    hexadecimal: np.ndarray
    hashed: np.ndarray

    @staticmethod
    def none(length: int) -> "Ids":
        return Ids(np.zeros(length, np.uint64), np.ones(length, bool), *np.zeros((3, length), bool))

    def where(self, keep: np.ndarray, other: "Ids") -> "Ids":
        return Ids(*(np.where(keep, a, b) for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def _integers(cells: pl.Series) -> pl.Series:
    """A negative id has the key of its two's complement, as an address in a signed column does."""
    values = cells.cast(pl.UInt64, strict=False)
    if values.null_count() == cells.null_count():
        return values
    return values.fill_null(cells.cast(pl.Int64, strict=False).reinterpret(signed=False))


def _lost_digits(text: str, place: int, source: Source) -> InputError:
    cause = f"id {quoted(text)} has lost digits as a floating-point number; save ids as text or integers"
    return source.error(cause, place)


def read_ids(cells: pl.Series, places: np.ndarray, source: Source) -> Ids:
    ids = Ids.none(len(cells))
    if cells.dtype == pl.Float32 and (rounded := mask(cells.fill_nan(None).abs() > 2**24)).any():
        raise _lost_digits(f"{cells[int(rounded.argmax())]:.0f}", places[rounded.argmax()], source)
    cells = as_text_or_integers(cells)
    ids.missing = mask(cells.is_null())
    if cells.dtype == pl.String and cells.str.starts_with("0x").all():
        values, ids.hexadecimal = hexadecimal(cells), ~ids.missing
    else:
        values = _integers(cells)
    ids.keys = to_array(values)
    if values.null_count() == cells.null_count():
        return ids

    rows = np.flatnonzero(mask(values.is_null()) & ~ids.missing)
    text = cells.gather(rows).cast(pl.String).str.strip_chars(PADDING)
    values = hexadecimal(text)
    other = mask(values.is_null())
    ids.keys[rows], ids.hexadecimal[rows] = to_array(values), ~other
    text, rows = text.filter(other), rows[other]

    ids.keys[rows], ids.hashed[rows] = to_array(text.hash()), True
    special = mask(
        text.str.contains("|".join(f"(?:{p})" for p in (NULL_POINTER, NO_ID, ROUNDED, DECORATED_INTEGER, BARE_ADDRESS)))
    )
    if special.any():
        _read_special(ids, text.filter(special), rows[special], places, source)
    return ids


def _read_special(ids: Ids, text: pl.Series, rows: np.ndarray, places: np.ndarray, source: Source) -> None:
    if (rounded := text.str.contains(ROUNDED)).any():
        first = rounded.arg_true()[0]
        raise _lost_digits(text[first], places[rows[first]], source)
    digits = text.str.replace(r"[.,]00?$", "").str.replace_all("[^-0-9]", "")
    values = _integers(digits.set(~text.str.contains(DECORATED_INTEGER), None))
    ids.keys[rows] = to_array(values.fill_null(text.str.to_lowercase().hash()))
    ids.hashed[rows] = mask(values.is_null())
    ids.missing[rows] = mask(text.str.contains(NO_ID))
    ids.null[rows] = mask(text.str.contains(NULL_POINTER))
