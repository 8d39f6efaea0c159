"""Whole numbers as people write them: 5000, 0x1388, 5,000, 5 000, 5000.0, 5e3, 4 KiB."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import polars as pl

from allocators.core.params import parse_size
from alloclab.traces.source import Source, quoted, setting
from alloclab.traces.tables.cells import (
    BLANK,
    PADDING,
    IncompleteRowError,
    as_text_or_integers,
    hexadecimal,
    mask,
    to_array,
)

SPACED = "^[1-9][0-9]{0,2}([ \u00a0\u202f\u2009'’_][0-9]{3})+([.,]0+)?$"
UNIT = r"^([^xX]*[0-9])\s*(B|[Bb]ytes?)$"
EITHER = r"^[1-9][0-9]{0,2}\%s[0-9]{3}$"  # 1.500: fifteen hundred, or one and a half?
GROUPED = r"^[1-9][0-9]{0,2}(\%s[0-9]{2,3})*\%s[0-9]{3}(\%s0+)?$"  # groups of two are Indian
DECIMAL = r"^((0|[0-9]{4,})\%s[0-9]+|[0-9]+\%s([0-9]{1,2}|[0-9]{4,}))$"


@dataclass
class Numbers:
    values: np.ndarray  # uint64; 0 where missing
    missing: np.ndarray


class NumberColumn:
    """Reads one column, batch by batch, and remembers what its cells reveal about points and commas."""

    def __init__(self, name: str, source: Source, separator: str | None) -> None:
        self._name, self._source, self._separator = name, source, separator
        self._decimal_commas_likely = separator in (";", "\t")
        # For "." and ",", once it is known.
        self._groups_thousands: dict[str, bool] = {}
        self._seen_bare_integer = False

    def read(self, cells: pl.Series, places: np.ndarray, used: np.ndarray | None = None) -> Numbers:
        """A cell that is not a whole number is an error where it is `used`, and counts as missing elsewhere."""
        cells = as_text_or_integers(cells)
        values = cells.cast(pl.UInt64, strict=False)
        self._seen_bare_integer |= values.null_count() < len(values)
        numbers = Numbers(to_array(values), mask(values.is_null()))
        if values.null_count() == cells.null_count():
            return numbers

        rows = np.flatnonzero(numbers.missing & mask(cells.is_not_null()))
        text = cells.gather(rows).cast(pl.String).str.strip_chars(PADDING)
        values = self._usual_spellings(text, places[rows])
        numbers.values[rows], numbers.missing[rows] = to_array(values), mask(values.is_null())

        left = numbers.missing[rows] if used is None else (numbers.missing & used)[rows]
        text, rows = text.filter(left), rows[left]
        left = ~mask(text.str.contains(BLANK))
        text, rows = text.filter(left), rows[left]
        if len(rows):
            message = "a number in a spreadsheet's scientific form, which may be rounded; read as it stands"
            self._source.note_all("rounded", places[rows[mask(text.str.contains("E+", literal=True))]], message)
            known = {text[first]: self._rare_spelling(text[first], places[rows[first]]) for first in text.arg_unique()}
            numbers.values[rows] = to_array(text.replace_strict(known, return_dtype=pl.UInt64))
            numbers.missing[rows] = False
        return numbers

    def _usual_spellings(self, text: pl.Series, places: np.ndarray) -> pl.Series:
        values = hexadecimal(text)
        if not values.null_count():
            return values
        text = text.str.replace(UNIT, "$1")
        whole = text.str.contains(SPACED)
        for mark, other in (".,", ",."):
            if not text.str.contains(mark, literal=True).any():
                continue
            either = text.str.contains(EITHER % mark)
            grouped = text.str.contains(GROUPED % (mark, mark, other))
            whole |= grouped & ~either
            if self._decide(mark, text, either, (grouped & ~either).any()):
                whole |= either
                if mark == "." or self._separator == ";":
                    message = f"{self._name} has values such as 1{mark}500, read as 1500 since bytes are whole"
                    self._source.note_all("thousands", places[mask(either)], message)
            text = text.zip_with(~(grouped & whole), text.str.replace_all(mark, "", literal=True))
        digits = text.zip_with(~whole, text.str.replace(r"[.,]0+$", "").str.replace_all("[^0-9]", ""))
        digits = digits.str.replace(r"^([0-9]+)[.,]00?$", "$1")
        return values.fill_null(digits.cast(pl.UInt64, strict=False))

    def _decide(self, mark: str, text: pl.Series, either: pl.Series, plainly_grouped: bool) -> bool:
        """Whether `mark` is known to group thousands in this column."""
        if mark not in self._groups_thousands:
            if plainly_grouped:
                self._groups_thousands[mark] = True
            elif text.str.contains(DECIMAL % (mark, mark)).any():
                self._groups_thousands[mark] = False
            elif either.any():
                # Three fixed decimals on a count of bytes would be on every cell, and would all be zero.
                not_fixed = self._seen_bare_integer or not text.filter(either).str.ends_with("000").all()
                counts_bytes = self._name not in ("lower", "upper")
                if (not_fixed and counts_bytes) if self._decimal_commas_likely else mark == ",":
                    self._groups_thousands[mark] = True
        return self._groups_thousands.get(mark, False)

    def _rare_spelling(self, text: str, place: int) -> int:
        try:
            return min(self._parse(text), 2**64 - 1)  # the limit on sizes is applied later, with the others
        except ValueError as error:
            failure = self._source.error(f"{self._name} {error}", place)
            raise (IncompleteRowError(*failure.args) if text.lower() == "0x" else failure) from None

    def _parse(self, text: str) -> int:
        if re.match(r"[-−–]\s*\d|\(\d[\d,.]*\)$|\d+-$", text):
            raise ValueError(f"{quoted(text)} is negative")
        number = re.sub(UNIT, r"\1", text.removeprefix("+"))
        for mark in ".,":
            if re.match(EITHER[:-1] % mark + r"\s*(?![\deE])", number):
                if mark not in self._groups_thousands and (mark == "." or self._decimal_commas_likely):
                    raise ValueError(f"{quoted(text)} could have a decimal or a thousands mark; write plain digits")
                if self._groups_thousands.get(mark, True):
                    number = number.replace(mark, "")
        number = number.replace(",", ".")
        if re.fullmatch(r"[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]{1,3})?", number):
            value = Decimal(number)
            if value != value.to_integral_value():
                raise ValueError(f"{quoted(text)} is not a whole number")
            if value >= 10**11 and re.search(r"E\+", number):
                raise ValueError(f"{quoted(text)} was rounded by a spreadsheet; save the column with all its digits")
            return int(value)
        if not re.fullmatch(r"(?i)[0-9.]{1,20}\s*([kmg](i?b)?|tib|b)|0x[0-9a-f_]{1,40}|[0-9][0-9_]{0,40}", number):
            base = f", or say {setting('size_base=16')}" if re.fullmatch("(?i)[0-9a-f]+", number) else ""
            raise ValueError(f"{quoted(text)} is not a number; write plain digits, or hexadecimal after 0x{base}")
        return parse_size(number)


class TimeMarks:
    """Times may have fractions, so only the rest of their column tells whether 1.700 is 1.7 or 1700."""

    def __init__(self, separator: str | None) -> None:
        self._decimal_commas_likely = separator == ";"
        self._groups_thousands: dict[str, bool] = {}

    def plain(self, text: pl.Series, is_whole: bool) -> pl.Series:
        """With no thousands marks, and a point for decimals. What stays unclear is no number."""
        text = text.str.replace_all("[ \u00a0\u202f\u2009'’]([0-9]{3})", "$1")
        for mark, other in (".,", ",."):
            if mark not in self._groups_thousands and text.str.contains(mark, literal=True).any():
                either, grouped = text.str.contains(EITHER % mark), text.str.contains(f"[{mark}][0-9]{{3}}[.,]")
                # Fixed decimals would be on every cell, and others would not end in 0.
                is_mixed = text.str.contains("^[0-9]{1,3}$").any() and text.filter(either).str.ends_with("0").any()
                if text.str.contains(DECIMAL % (mark, mark)).any():
                    self._groups_thousands[mark] = False
                elif grouped.any() or is_mixed or (is_whole and either.any()):
                    self._groups_thousands |= {mark: True, other: False}
        for mark in ".,":
            if self._groups_thousands.get(mark):
                text = text.str.replace_all(f"[{mark}]([0-9]{{3}})", "$1")
        if "." not in self._groups_thousands and self._decimal_commas_likely:
            text = text.zip_with(~text.str.contains(EITHER % ".").fill_null(False), text + "?")
        return text.str.replace(",", ".", literal=True) if self._groups_thousands.get(",") is False else text
