"""JSON Lines: one object per line, with the keys of a table's columns. An array with one object per line also does."""

import io
import json
import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from alloclab.traces.events import Events
from alloclab.traces.source import Source, quoted
from alloclab.traces.tables.cells import mask
from alloclab.traces.tables.names import role_of
from alloclab.traces.tables.split import strings
from alloclab.traces.tables.table import Table, add_rows, open_table
from alloclab.traces.text import Chunk

STRING = r'"(?:[^"\\]|\\.)*"'
NO_DATA = r"^[\s\[\],\x1e]*($|#|//)"
AROUND_OBJECT = " \t\n[],\x1e"
MOST_KEYS = 256
MOST_SHAPES = 16


def recognises(head: str) -> bool:
    return bool(re.match(r"""(.*\n){0,20}?[ \t\[\x1e]*\{\s*["']""", head))


class _Keys:
    """The keys seen so far. Lines that have a known sequence of keys need no closer look, and nearly all do."""

    def __init__(self, source: Source) -> None:
        self.names: dict[str, None] = {}
        self._shapes: list[str] = []
        self._source = source

    def familiar(self, lines: pl.Series) -> np.ndarray:
        if not self._shapes:
            return np.zeros(len(lines), bool)
        return mask(lines.str.contains(rf"^\{{(?:{'|'.join(self._shapes)})\}}\n$"))

    def learn(self, lines: pl.Series, places: np.ndarray) -> None:
        while len(lines) and len(self._shapes) < MOST_SHAPES:
            keys = _keys_of(lines[0], places[0], self._source)
            self.names |= dict.fromkeys(keys)
            value = rf'(?:{STRING}|[^"{{}}\[\],]+|\[[^"{{}}\[\]]*\])'
            self._shapes.append(",".join(rf' *"{pl.escape_regex(key)}" *: *{value} *' for key in keys))
            left = ~self.familiar(lines)
            left[0] = False
            lines, places = lines.filter(left), places[left]
        # What remains is nested or irregular. Keys of inner objects come along, and read as empty columns.
        found = lines.str.extract_all(STRING + r"\s*:?").explode().drop_nulls().unique(maintain_order=True)
        keys = found.filter(found.str.ends_with(":")).str.extract(r'^"(.*)"').to_list()
        self.names |= dict.fromkeys(key for key in keys if len(self.names) < MOST_KEYS or role_of(key))


def _keys_of(line: str, place: int, source: Source) -> list[str]:
    def refuse_constant(name: str) -> None:
        raise ValueError(f"{name} is not JSON; write null")

    try:
        pairs = json.loads(line, object_pairs_hook=tuple, parse_constant=refuse_constant)
    except (ValueError, RecursionError) as error:
        reason = error.msg if isinstance(error, json.JSONDecodeError) else error
        cause = f"{quoted(line.strip())} is not valid JSON ({reason}); write one whole object on each line"
        raise source.error(cause, place) from None
    keys = [key for key, _ in pairs]
    if repeated := next((key for key in keys if role_of(key) and keys.count(key) > 1), None):
        raise source.error(f"the key {repeated!r} is given twice; remove one", place)
    return keys[:MOST_KEYS]


def _objects(chunk: Chunk, keys: _Keys, source: Source) -> tuple[pl.Series, np.ndarray, bytes]:
    """The lines that hold an object, their numbers, and those lines as plain JSON Lines."""
    text = np.frombuffer(chunk.data, np.uint8)
    lines = strings(text, np.concatenate([[0], np.flatnonzero(text == ord("\n")) + 1]))
    places = np.arange(len(lines)) + chunk.first_line
    if keys.familiar(lines).all():
        return lines, places, chunk.data

    filled = ~mask(lines.str.contains(NO_DATA))
    lines, places = lines.filter(filled).str.strip_chars(AROUND_OBJECT) + "\n", places[filled]
    opens = mask(lines.str.starts_with("{"))
    titles = ~opens & ~mask(lines.str.contains('[{}"]|:.*:'))
    source.note_all("skipped_line", places[titles])
    if (broken := ~opens & ~titles).any():
        row = int(broken.argmax())
        if row and opens[row - 1]:
            _keys_of(lines[row - 1], places[row - 1], source)
        raise source.error(f"{quoted(lines[row].strip())} is not an object; write one on each line", places[row])
    lines, places = lines.filter(opens), places[opens]
    new = ~keys.familiar(lines)
    keys.learn(lines.filter(new), places[new])
    return lines, places, lines.str.join("").item().encode()


def _is_cut(chunk: Chunk) -> bool:
    line = chunk.data.strip(AROUND_OBJECT.encode())
    return chunk.unterminated and line.count(b"{") > line.count(b"}")


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    keys = _Keys(source)
    table: Table | None = None
    for chunk in chunks:
        if _is_cut(chunk):
            source.note("cut_line", chunk.first_line)
            continue
        lines, places, content = _objects(chunk, keys, source)
        if not len(lines):
            continue
        table = table or open_table(list(keys.names), places[0], source)
        wanted = table.columns.wanted(list(keys.names), places[0])
        try:
            frame = pl.read_ndjson(io.BytesIO(content), schema=dict.fromkeys(wanted, pl.String))
        except pl.exceptions.PolarsError as error:
            for line, place in zip(lines, places, strict=True):  # polars does not say where
                _keys_of(line, place, source)
            raise source.error(f"this line or a later one is not valid JSON ({error})", places[0]) from None
        yield from add_rows(table, frame, places, False, source)
    if table:
        yield from table.finish()
