"""Matches every line of a log against a few scanf-like patterns. Regular expressions with groups are too slow for this.

    text        itself                          {name}       a decimal or 0x number, or (nil)
    a space     one or more blanks              {name:x}     hexadecimal digits
    ~           any blanks, or none             {name:word}  an identifier, as its `word_code`
    *           as little text as possible      ?            what follows is read as far as it fits
    %           the same, but not past a (      $            the end of the line

A pattern is tried at the start of the line, and the first that fits wins.
"""

import re
from dataclasses import dataclass

import numpy as np

from alloclab.traces.compiled import compiled
from alloclab.traces.text import Chunk

NO_MATCH = -1

# A program is a row of codes. Those below 256 are bytes; a field's code is its kind plus its position.
BLANKS, ANY_BLANKS, SKIP, SKIP_TO_BRACKET, OPTIONAL, LINE_END, DONE = range(256, 263)
NUMBER, HEX, WORD = 512, 768, 1024
SYMBOLS = {" ": BLANKS, "~": ANY_BLANKS, "*": SKIP, "%": SKIP_TO_BRACKET, "?": OPTIONAL, "$": LINE_END}
FIELD_KINDS = {"": NUMBER, "x": HEX, "word": WORD}

NEWLINE, SPACE, TAB, BRACKET, ZERO, LOWER_X, LOWER_CASE_BIT = *b"\n \t(0x", 32
NIL = np.frombuffer(b"(nil)", np.uint8)
LARGEST = np.uint64(2**64 - 1)
WORD_MULTIPLIER = np.uint64(0x100000001B3)
NOT_IN_WORD = 255
# Each byte's value as a digit; other bytes of identifiers come out as 16 or more.
DIGITS = np.array([int(chr(b), 36) if re.match(rb"[^\W_]", bytes([b])) else NOT_IN_WORD for b in range(256)], np.uint8)
DIGITS[ord("_")] = 36


def word_code(word: str) -> int:
    code = 0
    for byte in word.encode():
        code = (code ^ byte) * int(WORD_MULTIPLIER) % 2**64
    return code


@compiled
def _match(
    text: np.ndarray,
    starts: np.ndarray,
    programs: np.ndarray,
    which: np.ndarray,
    fields: np.ndarray,
    counts: np.ndarray,
    rests: np.ndarray,
) -> None:
    """Every line ends in a line feed, which nothing matches, so no loop here can run off the text."""
    for line in range(len(starts)):
        which[line], rests[line], counts[line] = NO_MATCH, starts[line], 0
        for pattern in range(len(programs)):
            at, step, count = starts[line], 0, 0
            skip_step = skip_at = skip_count = 0  # where to try again, one byte further on
            enough = -1  # after a ?, where the last field ended
            while True:
                code = programs[pattern, step]
                step += 1
                before, fits = at, True
                if code < BLANKS:
                    fits = text[at] == code
                    at += 1
                elif code >= NUMBER:
                    value = np.uint64(0)
                    if code >= WORD:
                        while DIGITS[text[at]] != NOT_IN_WORD:
                            value = (value ^ np.uint64(text[at])) * WORD_MULTIPLIER
                            at += 1
                    elif text[at] == BRACKET:
                        while at - before < len(NIL) and text[at] == NIL[at - before]:
                            at += 1
                        at = at if at - before == len(NIL) else before
                    else:
                        prefixed = text[at] == ZERO and text[at + 1] | LOWER_CASE_BIT == LOWER_X
                        if prefixed or code >= HEX:
                            before = at = at + 2 * prefixed
                            while DIGITS[text[at]] < 16:
                                value = LARGEST if value >> np.uint64(60) else value << np.uint64(4) | DIGITS[text[at]]
                                at += 1
                        else:
                            while DIGITS[text[at]] < 10:
                                too_large = value >= LARGEST // np.uint64(10)
                                value = LARGEST if too_large else value * np.uint64(10) + DIGITS[text[at]]
                                at += 1
                    fits = at > before and DIGITS[text[at]] == NOT_IN_WORD
                    if fits:
                        fields[code & 255, line] = value
                        count += 1
                        enough = at if enough >= 0 else enough
                elif code == DONE:
                    which[line], rests[line], counts[line] = pattern, at, count
                    break
                elif code == OPTIONAL:
                    enough = at
                elif code in (SKIP, SKIP_TO_BRACKET):
                    skip_step, skip_at, skip_count = step, at, count
                else:
                    while text[at] == SPACE or text[at] == TAB:
                        at += 1
                    fits = at > before if code == BLANKS else code == ANY_BLANKS or text[at] == NEWLINE
                if fits:
                    continue

                if enough >= 0:
                    which[line], rests[line], counts[line] = pattern, enough, count
                    break
                if not skip_step:
                    break
                barrier = BRACKET if programs[pattern, skip_step - 1] == SKIP_TO_BRACKET else NEWLINE
                wanted = programs[pattern, skip_step]
                if text[skip_at] == NEWLINE or text[skip_at] == barrier:
                    break
                skip_at += 1
                if wanted < BLANKS:
                    while text[skip_at] != wanted and text[skip_at] != NEWLINE and text[skip_at] != barrier:
                        skip_at += 1
                at, step, count = skip_at, skip_step, skip_count
            if which[line] != NO_MATCH:
                break


@dataclass
class Lines:
    """What is left to read of some lines of a chunk."""

    chunk: Chunk
    starts: np.ndarray
    numbers: np.ndarray

    @staticmethod
    def of(chunk: Chunk) -> "Lines":
        """The lines that are not empty."""
        ends = np.flatnonzero(np.frombuffer(chunk.data, np.uint8) == NEWLINE)
        starts = np.concatenate([[0], ends[:-1] + 1])
        filled = np.flatnonzero(ends > starts)
        return Lines(chunk, starts[filled], filled + chunk.first_line)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: np.ndarray) -> "Lines":
        return Lines(self.chunk, self.starts[rows], self.numbers[rows])

    def whole(self, row: int) -> str:
        data, at = self.chunk.data, self.starts[row]
        return data[data.rfind(b"\n", 0, at) + 1 : data.index(b"\n", at)].decode().strip()


@dataclass
class Matches:
    which: np.ndarray  # the position of the pattern that fitted, or NO_MATCH
    fields: dict[str, np.ndarray]  # uint64; meaningful only where that pattern has the field
    counts: np.ndarray  # of fields read
    rest: Lines  # after the match, or unchanged where there was none
    names: list[str]

    def __getitem__(self, field: str) -> np.ndarray:
        return self.fields[field]

    def are(self, *names: str) -> np.ndarray:
        """The lines that fitted a pattern of one of these names."""
        return np.array([name in names for name in self.names] + [False]).take(self.which)

    @property
    def failed(self) -> np.ndarray:
        return self.which == NO_MATCH


class Patterns:
    def __init__(self, **patterns: str | list[str]) -> None:
        """Each name has one pattern or several."""
        named = [(name, one) for name, some in patterns.items() for one in ([some] if isinstance(some, str) else some)]
        self._names = [name for name, _ in named]
        self._fields: dict[str, int] = {}
        programs = [self._compile(pattern) for _, pattern in named]
        width = max(map(len, programs)) + 1
        self._programs = np.array([program + [DONE] * (width - len(program)) for program in programs], np.int64)

    def _compile(self, pattern: str) -> list[int]:
        return [
            SYMBOLS.get(symbol, ord(symbol))
            if symbol
            else FIELD_KINDS[kind] + self._fields.setdefault(name, len(self._fields))
            for name, kind, symbol in re.findall(r"\{(\w*):?(\w*)\}|(.)", pattern)
        ]

    def match(self, lines: Lines) -> Matches:
        which, counts = np.empty((2, len(lines)), np.int8)
        fields, rests = np.zeros((len(self._fields), len(lines)), np.uint64), np.empty(len(lines), np.int64)
        _match(np.frombuffer(lines.chunk.data, np.uint8), lines.starts, self._programs, which, fields, counts, rests)
        rest = Lines(lines.chunk, rests, lines.numbers)
        return Matches(which, dict(zip(self._fields, fields, strict=True)), counts, rest, self._names)
