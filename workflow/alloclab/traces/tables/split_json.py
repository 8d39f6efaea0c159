"""Splits a sequence of JSON objects into cells.

The libraries' readers want the keys beforehand or parse twice, tell no line numbers, and keep one of two equal keys
without a word. Values are copied as they are written, for the column readers to judge.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alloclab.traces.compiled import compiled
from alloclab.traces.tables.split import strings

NEWLINE, QUOTE, BACKSLASH, COLON, COMMA, OPEN, CLOSE, OPEN_LIST, CLOSE_LIST, LOWER_N, LOWER_U = b'\n"\\:,{}[]nu'
BLANK = np.isin(np.arange(256), list(b" \t\n"))
BETWEEN_OBJECTS = np.isin(np.arange(256), list(b" \t\n[],\x1e"))
ENDS_WORD = np.isin(np.arange(256), list(b' \t\n,:"{}[]'))

MOST_KEYS = 256
KEY = np.dtype([("hash", "u8"), ("start", "i8"), ("end", "i8"), ("target", "i8"), ("last_row", "i8")])
FINE, UNFINISHED, MALFORMED, REPEATED_KEY, TOO_MANY_KEYS = range(5)


@compiled
def _skip_blanks(text: np.ndarray, at: int) -> int:
    while at < len(text) - 1 and BLANK[text[at]]:
        at += 1
    return at


@compiled
def _skip_string(text: np.ndarray, at: int) -> int:
    """From an opening quote to the closing one, or to the line feed if there is none."""
    at += 1
    while text[at] != QUOTE and text[at] != NEWLINE:
        at += 2 if text[at] == BACKSLASH and text[at + 1] != NEWLINE else 1
    return at


@compiled
def _skip_nested(text: np.ndarray, at: int) -> int:
    depth = 0
    while at < len(text) - 1:
        if text[at] == QUOTE:
            at = _skip_string(text, at)
            if text[at] == NEWLINE:
                break
        depth += (text[at] in (OPEN, OPEN_LIST)) - (text[at] in (CLOSE, CLOSE_LIST))
        at += 1
        if depth == 0:
            break
    return at


@compiled
def _split(
    text: np.ndarray,
    keys: np.ndarray,
    known: int,
    content: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    other: np.ndarray,
) -> tuple[int, int, int, int, int]:
    """Returns the outcome, where reading stopped, and the numbers of objects, of lines of other text, and of keys."""
    at = rows = others = 0
    while at < len(text):
        if BETWEEN_OBJECTS[text[at]]:
            at += 1
            continue
        if text[at] != OPEN:
            other[others] = at
            others += 1
            while text[at] != NEWLINE:
                at += 1
            continue
        start = starts[rows] = at
        for column in range(len(content)):
            offsets[column, rows + 1] = offsets[column, rows]
        at, may_close = _skip_blanks(text, at + 1), True
        while text[at] == QUOTE:
            name, name_end, may_close = at, _skip_string(text, at), False
            at = _skip_blanks(text, min(name_end + 1, len(text) - 1))
            if text[name_end] != QUOTE or text[at] != COLON:
                break
            code = np.uint64(0)
            for i in range(name, name_end):
                code = (code ^ np.uint64(text[i])) * np.uint64(0x100000001B3)
            which = 0
            while which < known and keys[which]["hash"] != code:
                which += 1
            if which == MOST_KEYS:
                return TOO_MANY_KEYS, start, rows, others, known
            key = keys[which]
            if which == known:
                key["hash"], key["start"], key["end"] = code, name, name_end + 1
                known += 1
            target = key["target"]
            if key["last_row"] == rows and target >= 0:
                return REPEATED_KEY, start, rows, others, known
            key["last_row"] = rows

            first = last = at = _skip_blanks(text, at + 1)
            if text[at] == QUOTE:
                first, last = at + 1, _skip_string(text, at)
                at = last + (text[last] == QUOTE)
                if text[last] != QUOTE:
                    break
            elif text[at] in (OPEN, OPEN_LIST):
                last = at = _skip_nested(text, at)
            else:
                while not ENDS_WORD[text[at]]:
                    at += 1
                is_null = at - first == 4 and text[first] == LOWER_N and text[first + 1] == LOWER_U
                last = first if is_null else at
            if target >= 0:
                position = offsets[target, rows]
                for i in range(last - first):
                    content[target, position + i] = text[first + i]
                offsets[target, rows + 1] = position + last - first
            at, may_close = _skip_blanks(text, at), at > first
            if text[at] != COMMA or not may_close:
                break
            at = _skip_blanks(text, at + 1)
        if at == len(text) - 1:
            return UNFINISHED, start, rows, others, known
        if text[at] != CLOSE or not may_close:
            return MALFORMED, start, rows, others, known
        rows, at = rows + 1, at + 1
    return FINE, at, rows, others, known


@dataclass
class Objects:
    outcome: int
    consumed: int  # unless all is FINE, the start of the object at fault
    columns: dict[str, pl.Series]
    starts: np.ndarray
    other_text: np.ndarray  # where text outside any object starts; it runs to the end of its line


class JsonSplitter:
    def __init__(self) -> None:
        self.names: list[str] = []
        self._keys = np.zeros(MOST_KEYS, KEY)

    def split(self, data: bytes, wanted: list[str]) -> Objects:
        """The values of the `wanted` keys. Keys that are new are added to `names`."""
        text = np.frombuffer(data, np.uint8)
        self._keys["target"] = self._keys["last_row"] = -1
        self._keys["target"][[self.names.index(name) for name in wanted]] = range(len(wanted))
        most = len(text) // 2 + 1  # pages that are never written cost nothing
        content, offsets = np.empty((len(wanted), len(text)), np.uint8), np.empty((len(wanted), most + 1), np.int64)
        offsets[:, 0] = 0
        starts, other = np.empty(most, np.int64), np.empty(most, np.int64)
        outcome, consumed, rows, others, known = _split(
            text, self._keys, len(self.names), content, offsets, starts, other
        )
        self.names += [data[key["start"] + 1 : key["end"] - 1].decode() for key in self._keys[len(self.names) : known]]
        columns = {name: strings(content[at], offsets[at, : rows + 1]) for at, name in enumerate(wanted)}
        return Objects(outcome, consumed, columns, starts[:rows], other[:others])
