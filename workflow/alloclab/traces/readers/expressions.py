"""A chunk's lines as a column, for regular expressions that run in linear time."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from alloclab.traces.source import Source, quoted
from alloclab.traces.tables.cells import mask
from alloclab.traces.tables.split import strings
from alloclab.traces.text import Chunk


def lines_of(chunk: Chunk) -> pl.Series:
    """Without their line feeds or trailing blanks."""
    text = np.frombuffer(chunk.data, np.uint8)
    return strings(text, np.append(0, np.flatnonzero(text == ord("\n")) + 1)).str.strip_chars_end()


def check_pattern(field: str, pattern: str, source: Source) -> str:
    """A pattern of the user's, as polars takes it."""
    try:
        pl.Series([""]).str.contains(pattern)
    except pl.exceptions.PolarsError as error:
        reasons = re.findall(r"(?m)^error: (.*)", str(error)) or str(error).splitlines()
        raise source.error(f"{field} {quoted(pattern)} is not a usable regular expression: {reasons[0]}") from None
    return pattern


def without_resets(chunk: Chunk, places: list[int], source: Source) -> Chunk:
    """Empty the lines that fit the user's reset_pattern, and add their numbers to `places`."""
    lines = lines_of(chunk)
    patterns = [check_pattern("reset_pattern", pattern, source) for pattern in source.reading.reset_pattern]
    rows = np.flatnonzero(np.logical_or.reduce([mask(lines.str.contains(pattern)) for pattern in patterns]))
    if not len(rows):
        return chunk
    places += (rows + chunk.first_line).tolist()
    return replace(chunk, data=lines.scatter(rows, "").str.join("\n").item().encode() + b"\n")
