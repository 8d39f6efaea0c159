"""JSON Lines: one object for each row of a table. The objects may also span lines, or stand in an array."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from alloclab.traces import limits
from alloclab.traces.events import Events
from alloclab.traces.source import Source, quoted
from alloclab.traces.tables import split_json
from alloclab.traces.tables.names import NEEDED_ROLES, missing_column, role_of
from alloclab.traces.tables.split_json import JsonSplitter, Objects
from alloclab.traces.tables.table import Table, open_table
from alloclab.traces.text import Chunk

FAULTS = {
    split_json.UNFINISHED: "is not closed; end it with }",
    split_json.MALFORMED: 'is not valid JSON; write it like {"op": "alloc", "id": 1, "size": 100}',
    split_json.REPEATED_KEY: "has a key twice; remove one",
    split_json.TOO_MANY_KEYS: f"takes the file past the limit of {split_json.MOST_KEYS} different keys",
}


def _keys(head: str) -> list[str]:
    """Those near the start, if an object begins there."""
    begins = re.match(r"""(.*\n){0,20}?[ \t\[\x1e]*\{\s*["']""", head)
    return list(set(re.findall(r"""["']([^"'\n]{1,40})["']\s*:""", head[: 2**16]))) if begins else []


def recognises(head: str) -> bool:
    return len(set(map(role_of, _keys(head))) & NEEDED_ROLES) > 1


def is_sure_of(head: str) -> bool:
    """Whether the keys are those of a trace, and the objects do not stand behind a console's prefix."""
    return missing_column(_keys(head)) is None and not re.search(r'(?m)^[ \t]*(\w|\[\d)[^{\n]*\{"', head[:8192])


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    splitter = JsonSplitter()
    table: Table | None = None
    wanted: list[str] = []
    rest = Chunk(b"", 0)  # an object that goes on in the next chunk
    for chunk in chunks:
        if rest.data:
            chunk = Chunk(rest.data + chunk.data, rest.first_line, chunk.unterminated)
        objects = splitter.split(chunk.data, wanted)
        if wanted != (wanted := [name for name in splitter.names if role_of(name)]):
            objects = splitter.split(chunk.data, wanted)
        line_ends = np.flatnonzero(np.frombuffer(chunk.data, np.uint8) == ord("\n"))
        _skip_other_text(chunk, objects, line_ends, source)
        line = chunk.first_line + int(np.searchsorted(line_ends, objects.consumed))
        rest = Chunk(chunk.data[objects.consumed :], line, chunk.unterminated)
        if objects.outcome not in (split_json.FINE, split_json.UNFINISHED) or len(rest.data) > limits.MAX_LINE_BYTES:
            raise source.error(f"the object {_opening(rest)} {FAULTS[objects.outcome]}", line)
        if len(objects.starts):
            one_on_each_line = (
                len(objects.starts) == len(line_ends) and (objects.starts[1:] - 1 == line_ends[:-1]).all()
            )
            lines = np.arange(len(line_ends)) if one_on_each_line else np.searchsorted(line_ends, objects.starts)
            places = lines + chunk.first_line
            table = table or open_table(splitter.names, places[0], source)
            frame = pl.DataFrame(
                {name: objects.columns[name] for name in table.columns.wanted(splitter.names, places[0])}
            )
            yield from table.add(frame.select(map(_unescaped, frame)) if b"\\" in chunk.data else frame, places)
    if rest.data and rest.unterminated:
        source.note("cut_line", rest.first_line)
    elif rest.data:
        raise source.error(f"the object {_opening(rest)} {FAULTS[split_json.UNFINISHED]}", rest.first_line)
    if table:
        yield from table.finish()


def _opening(chunk: Chunk) -> str:
    return quoted(chunk.data.partition(b"\n")[0].decode())


def _unescaped(cells: pl.Series) -> pl.Series:
    """Escapes are rare in the cells that matter, so each spelling that has one is decoded on its own."""
    spellings = {}
    for cell in cells.filter(cells.str.contains("\\", literal=True)).unique():
        with contextlib.suppress(ValueError):  # a nested value, or an escape that means nothing: kept as written
            spellings[cell] = json.loads(f'"{cell}"').encode().decode()
    return cells.replace(spellings)


def _skip_other_text(chunk: Chunk, objects: Objects, line_ends: np.ndarray, source: Source) -> None:
    """Comments and titles are passed over, but not what is left of an object."""
    skipped = []
    for start, line in zip(objects.other_text, np.searchsorted(line_ends, objects.other_text), strict=True):
        words = chunk.data[start : line_ends[line]].decode()
        if not words.startswith(("#", "//", "```")):
            if re.search(r'"\s*:|[{}]', words):
                raise source.error(f"{quoted(words)} is not a JSON object; mend or remove it", chunk.first_line + line)
            skipped.append(chunk.first_line + line)
    source.note_all("skipped_line", np.array(skipped))
