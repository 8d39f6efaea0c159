"""Splits delimited text into cells.

The libraries' CSV readers do not tell a row's line or its number of cells, which the checks and messages need.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from alloclab.traces.compiled import compiled

NEWLINE, SPACE, TAB, QUOTE, HASH, SLASH = b'\n \t"#/'
DRAWS_RULES = np.isin(np.arange(256), list(b"-=:`"))

ROW = np.dtype(
    [
        ("line", "i8"),  # counted from 0, within the text
        ("extra_lines", "i4"),  # line breaks inside quotes
        ("cells", "i4"),
        ("last_filled", "i4"),  # the position of the last cell that is not empty
        ("stray_quote", "i4"),
    ]
)


@compiled
def _split(
    text: np.ndarray,
    separator: int,
    op_first: bool,
    targets: np.ndarray,
    content: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int]:
    """Copy cell i of each row to `content[targets[i]]`, unless that is -1. Return the rows and bytes that were read.

    A SPACE separator stands for any run of blanks. Blank rows, comments and rules such as ---- are passed over.
    Unless the op comes first, # may begin a value: a comment then needs a space after it, and leaves an empty row
    behind so that it is reported.
    """
    at = count = line = 0
    while at < len(text):
        row_start, first_line = at, line
        cell, last_filled, stray_quote, only_rules = 0, -1, False, True
        for target in range(len(content)):
            offsets[target, count + 1] = offsets[target, count]
        while True:
            while text[at] == SPACE or (text[at] == TAB and separator != TAB):
                at += 1
            first = text[at]
            if (first == HASH or (first == SLASH and text[at + 1] == SLASH)) and (cell == 0 or separator == SPACE):
                starts_call = op_first and cell == 0
                if starts_call or text[at + 1 + (first == SLASH)] == SPACE:
                    only_rules = only_rules and starts_call
                    while text[at] != NEWLINE:
                        at += 1
            start = end = at
            if first == QUOTE:
                start = at = at + 1
                while at < len(text) and (text[at] != QUOTE or text[at + 1] == QUOTE):
                    line += text[at] == NEWLINE
                    at += 2 if text[at] == QUOTE else 1
                if at == len(text):
                    return count, row_start
                end, at = at, at + 1
            after_quote = at
            while text[at] != separator and text[at] != NEWLINE and (text[at] != TAB or separator != SPACE):
                at += 1
            trimmed = at
            while trimmed > after_quote and (text[trimmed - 1] == SPACE or text[trimmed - 1] == TAB):
                trimmed -= 1
            if first != QUOTE:
                end = trimmed
            elif trimmed > after_quote and line > first_line:
                stray_quote = True
            elif trimmed > after_quote:
                start, end = start - 1, trimmed  # the quotes were part of the text

            if end > start:
                last_filled = cell
                for i in range(start, end if only_rules else start):
                    if not DRAWS_RULES[text[i]]:
                        only_rules = False
                        break
                if cell < len(targets) and targets[cell] >= 0:
                    target = targets[cell]
                    position = offsets[target, count]
                    for i in range(end - start):
                        content[target, position + i] = text[start + i]
                    offsets[target, count + 1] = position + end - start
            cell += 1
            at += 1
            if text[at - 1] == NEWLINE:
                break
        if not only_rules:
            row = rows[count]
            row["line"], row["extra_lines"], row["stray_quote"] = first_line, line - first_line, stray_quote
            row["cells"], row["last_filled"] = cell, last_filled
            count += 1
        line += 1
    return count, at


@dataclass
class Cells:
    columns: list[pl.Series]  # empty cells are null
    rows: np.ndarray  # of ROW
    consumed: int  # short of the text's length if its last row has an open quote


def strings(content: np.ndarray, offsets: np.ndarray) -> pl.Series:
    """The pieces of UTF-8 between consecutive offsets; empty ones are null."""
    filled = np.packbits(offsets[1:] != offsets[:-1], bitorder="little")
    buffers = [pa.py_buffer(part) for part in (filled, offsets, content)]
    return pl.Series(pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers))


def split_cells(data: bytes, separator: str, op_first: bool, positions: list[int]) -> Cells:
    """The cells at these positions of each row. `data` ends in a line feed."""
    text = np.frombuffer(data, np.uint8)
    most_rows = int(np.count_nonzero(text == NEWLINE))
    targets = np.full(max(positions) + 1, -1)
    targets[positions] = range(len(positions))
    content = np.empty((len(positions), len(text)), np.uint8)
    offsets = np.empty((len(positions), most_rows + 2), np.int64)
    offsets[:, 0] = 0
    rows = np.empty(most_rows, ROW)
    count, consumed = _split(text, ord(separator), op_first, targets, content, offsets, rows)
    columns = [strings(content[target], offsets[target, : count + 1]) for target in range(len(positions))]
    return Cells(columns, rows[:count], consumed)
