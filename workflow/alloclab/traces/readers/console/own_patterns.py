"""A log read by the user's own regular expressions. polars matches them in linear time, so none can hang a run."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from alloclab.traces.addresses.mentions import keep_mentions
from alloclab.traces.events import Events
from alloclab.traces.readers.console.dialect import NULL, Dialect, line_at
from alloclab.traces.readers.console.joining import ASKED, CALLS, Joiner
from alloclab.traces.readers.console.labels import indices_of
from alloclab.traces.readers.console.shapes import Shapes
from alloclab.traces.readers.console.steps import FIELDS, REQUESTS, SIZES, Kind, Steps
from alloclab.traces.readers.expressions import check_pattern, lines_of
from alloclab.traces.readers.logs import BANNER
from alloclab.traces.readers.patterns import Lines
from alloclab.traces.readers.stamps import Stamps
from alloclab.traces.reading import groups_of
from alloclab.traces.source import Source, quoted, setting
from alloclab.traces.tables.cells import mask, to_array
from alloclab.traces.text import Chunk

LOOKS_LIKE_A_CALL = r"(?i)(alloc|free)[a-z]*(\([0-9]|\b.*0x[0-9a-f]{4})"
TEXTS = {"time", "site", "task"}  # groups that are not operands
ASCII_CLASSES = {r"\w": "[[:word:]]", r"\d": "[[:digit:]]", r"\s": "[[:space:]]", r"\S": "[[:^space:]]"}


class OwnPatterns(Dialect):
    name = "patterns"
    hint = ""
    shows_first_calls = True

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        reading = source.reading
        # The first to fit a line wins. A pattern for alloc may well fit a realloc's line too, so it comes later.
        self._patterns = [
            (check_pattern(field, pattern, source), kind)
            for field, kind in (
                ("realloc_pattern", Kind.REALLOC),
                ("alloc_pattern", Kind.ALLOC),
                ("free_pattern", Kind.FREE),
                ("result_pattern", Kind.RESULT),
            )
            for pattern in getattr(reading, field)
        ]
        self._allocs, self._named = 0, False
        self._numbered = not reading.result_pattern and any(
            "address" not in groups_of(p) for p in reading.alloc_pattern
        )
        self._heap_names: dict[str, int] = {}
        self._stamps = Stamps(source)
        self._groups = {group for pattern, _ in self._patterns for group in groups_of(pattern)}

    def block_name(self, address: int) -> str:
        return f"block {address - 1}" if self._numbered else "the block it names" if self._named else f"{address:#x}"

    def heap_name(self, heap: int) -> str:
        return list(self._heap_names)[heap - 1]

    def steps_of(self, chunk: Chunk) -> Steps:
        lines = lines_of(chunk)
        steps = Steps(
            np.full(len(lines), Kind.CHATTER, np.uint8),
            np.arange(len(lines)) + chunk.first_line,
            {field: np.full(len(lines), field == "count", np.uint64) for field in FIELDS},
        )
        left = np.arange(len(lines))
        texts = {group: pl.repeat(None, len(lines), dtype=pl.String, eager=True) for group in self._groups & TEXTS}
        for pattern, kind in self._patterns:
            pattern = _for_ascii(pattern) if chunk.data.isascii() else pattern
            fits = mask(lines.str.contains(pattern))
            groups = _groups(lines.filter(fits), pattern)
            for group in TEXTS.intersection(groups.columns):
                texts[group].scatter(left[fits], groups.drop_in_place(group))
            self._fill(steps, left[fits], kind, groups, chunk)
            lines, left = lines.filter(~fits), left[~fits]
        steps.kind[left[mask(lines.str.contains(LOOKS_LIKE_A_CALL))]] = Kind.UNREAD
        steps.kind[left[mask(lines.str.contains(BANNER.pattern))]] = Kind.RESET
        steps.kind[left[mask(lines.str.strip_chars() == "")]] = Kind.OWN
        self.has_addresses = not (self._numbered or self._named)
        if self._numbered:
            self._number_blocks(steps)
        elif len(skipped := steps.place[steps.kind == Kind.CHATTER]):
            keep_mentions(Shapes(chunk), skipped, steps["result"], self.source)
        self._add_times(steps, texts.pop("time", None), chunk)
        for label, cells in texts.items():
            requests = steps.are(*REQUESTS)
            steps.set_beside(label, requests, indices_of(label, cells.filter(requests), self.source))
        return steps

    def _add_times(self, steps: Steps, stamps: pl.Series | None, chunk: Chunk) -> None:
        """Without a group for them, time stamps are looked for as in any log."""
        is_stamped = steps.are(*CALLS, *ASKED)
        if stamps is not None:
            is_stamped &= mask(stamps.is_not_null())
            chunk = Chunk(stamps.fill_null("").str.join("\n").item().encode() + b"\n", chunk.first_line)
        places = steps.place[is_stamped]
        steps.set_beside("time_ns", is_stamped, self._stamps.times(Lines.at(chunk, places), stamps is not None))

    def _fill(self, steps: Steps, rows: np.ndarray, kind: Kind, groups: pl.DataFrame, chunk: Chunk) -> None:
        fields = {"new_address": "result", "address": "result" if kind in (Kind.ALLOC, Kind.RESULT) else "address"}
        given = {fields.get(name, name): groups[name] for name in groups.columns if not name.isdigit()}
        if "result" not in given and self.source.reading.result_pattern:
            kind = {Kind.ALLOC: Kind.ALLOC_ASKED, Kind.REALLOC: Kind.REALLOC_ASKED}.get(kind, kind)
        elif "result" not in given and kind == Kind.REALLOC:
            given["result"] = given["address"]
        steps.kind[rows] = kind
        for field, cells in given.items():
            if field == "heap":
                for name in cells.drop_nulls().unique(maintain_order=True):
                    self._heap_names.setdefault(name, len(self._heap_names) + 1)
                values = cells.replace_strict(self._heap_names, default=0, return_dtype=pl.UInt64)
            elif field in SIZES:
                values = self._sizes(cells, field, steps.place[rows], chunk)
                values = values if field == "size" and kind != Kind.FREE else values.fill_null(int(field == "count"))
            else:
                values = self._addresses(cells)
            steps[field][rows] = to_array(values)
            steps.kind[rows[mask(values.is_null())]] = Kind.UNREAD

    def _sizes(self, cells: pl.Series, field: str, places: np.ndarray, chunk: Chunk) -> pl.Series:
        base = self.source.reading.size_base
        values = _integers(cells, base or 10)
        if values.null_count() > cells.null_count():
            values = values.set(cells.str.contains("^-[0-9]+$").fill_null(False), 2**64 - 1)
            if not base and len(rows := np.flatnonzero(mask(values.is_null() & cells.str.contains("^[[:xdigit:]]+$")))):
                cause = f"has a {field} that may be hexadecimal; if so, say {setting('size_base=16')}"
                raise self.source.error(f"{quoted(line_at(chunk, places[rows[0]]), 120)} {cause}", places[rows[0]])
        return values

    def _addresses(self, cells: pl.Series) -> pl.Series:
        """Any text names a block. Unless they are counted, digits without 0x are taken as hexadecimal."""
        values = _integers(cells, 10 if self._numbered else self.source.reading.address_base or 16)
        if self._numbered:
            return values + 1  # block 0 is not the null pointer
        if values.null_count() > cells.null_count():
            is_null = cells.str.contains(f"^(?:{NULL.pattern})$").fill_null(False)
            self._named |= (values.is_null() & cells.is_not_null() & ~is_null).any()
            values = values.fill_null(cells.hash().set(is_null, 0).set(cells.is_null(), None))
        return values

    def _number_blocks(self, steps: Steps) -> None:
        allocs = np.flatnonzero(steps.kind == Kind.ALLOC)
        steps["result"][allocs] = np.arange(len(allocs)) + self._allocs + 1
        self._allocs += len(allocs)


def _for_ascii(pattern: str) -> str:
    """The same on ASCII text, and several times quicker than with Unicode's classes."""
    return re.sub(r"\\.", lambda escape: ASCII_CLASSES.get(escape[0], escape[0]), pattern)


def _groups(lines: pl.Series, pattern: str) -> pl.DataFrame:
    """The named groups of lines that all fit. Halves of the lines go to different threads."""
    halves = (lines[: len(lines) // 2], lines[len(lines) // 2 :])
    queries = [half.to_frame("line").lazy().select(pl.col("line").str.extract_groups(pattern)) for half in halves]
    return pl.concat(pl.collect_all(queries)).unnest("line")


def _integers(cells: pl.Series, base: int) -> pl.Series:
    digits = cells.str.strip_prefix("0x")
    prefixed = digits.str.len_bytes() < cells.str.len_bytes()
    values = digits.str.to_integer(base=16 if prefixed.all() else base, dtype=pl.UInt64, strict=False)
    if values.null_count() == cells.null_count() and (base == 16 or prefixed.all() or not prefixed.any()):
        return values
    cells = cells.str.strip_chars()
    as_hex = cells.str.replace("^(0[xX])+", "").str.to_integer(base=16, dtype=pl.UInt64, strict=False)
    bare = cells.str.to_integer(base=base, dtype=pl.UInt64, strict=False)
    return as_hex.zip_with(cells.str.contains("^0[xX]").fill_null(False), bare)


def read(chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    dialect = OwnPatterns(source)
    joiner = Joiner(dialect)
    for chunk in chunks:
        yield joiner.add(dialect.steps_of(chunk), chunk)
    joiner.finish()
    if not joiner.requests:
        raise source.error("no line fits alloc_pattern or realloc_pattern; compare them with a line of the file")
