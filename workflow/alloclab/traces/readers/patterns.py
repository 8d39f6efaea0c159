"""Matches every line of a log against a few scanf-like patterns. Regular expressions with groups are too slow for this.

    text        itself                          {name}           a decimal or 0x number, or (nil)
    a space     one or more blanks              {name:x}         hexadecimal digits
    ~           any blanks, or none             {name:word}      an identifier, as its `word_code`
    *           as little text as possible      {name:digits}    decimal digits, whatever follows them
    %           the same, but not past a (      {name:fraction}  the same after a point, in billionths
    $           the end of the line             {name:text}      all up to a [, as a hash; never first
    ?           what follows is read as far as it fits

A pattern is tried at the start of the line, and the first that fits wins.
"""

import re
from dataclasses import dataclass

import numpy as np

from alloclab.traces.compiled import compiled
from alloclab.traces.text import Chunk

NO_MATCH = -1

# A pattern is compiled to a program of codes. Those below 256 are bytes; a field's code is its kind plus its position.
BLANKS, ANY_BLANKS, SKIP, SKIP_TO_BRACKET, OPTIONAL, LINE_END, DONE = range(256, 263)
NUMBER, HEX, WORD, TEXT, DECIMAL, FRACTION = range(512, 2048, 256)
SYMBOLS = {" ": BLANKS, "~": ANY_BLANKS, "*": SKIP, "%": SKIP_TO_BRACKET, "?": OPTIONAL, "$": LINE_END}
FIELD_KINDS = {"": NUMBER, "x": HEX, "word": WORD, "text": TEXT, "digits": DECIMAL, "fraction": FRACTION}

NEWLINE, SPACE, TAB, BRACKET, SQUARE_BRACKET, ZERO, LOWER_X, LOWER_CASE_BIT = *b"\n \t([0x", 32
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
def _byte(text: np.ndarray, at: int) -> int:
    return text[np.uint64(at)]  # an unsigned index spares numba's test for a negative one


@compiled
def _digit(text: np.ndarray, at: int) -> np.uint64:
    return np.uint64(DIGITS[_byte(text, at)])


@compiled
def _field(text: np.ndarray, start: int, code: int) -> tuple[np.uint64, int]:
    """A field's value and its end, which is `start` if there is none. A number too large is held at LARGEST."""
    at, value = start, np.uint64(0)
    if code >= DECIMAL:
        while _digit(text, at) < 10:
            if at - start < (9 if code >= FRACTION else 19):
                value = value * np.uint64(10) + _digit(text, at)
            at += 1
        for _ in range(at - start, 9 if code >= FRACTION else 0):
            value *= np.uint64(10)
        return value, at
    if code >= TEXT:
        while _byte(text, at) not in (NEWLINE, SQUARE_BRACKET):
            value, at = (value ^ np.uint64(_byte(text, at))) * WORD_MULTIPLIER, at + 1
        return value, at
    if code >= WORD:
        while _digit(text, at) != NOT_IN_WORD:
            value = (value ^ np.uint64(_byte(text, at))) * WORD_MULTIPLIER
            at += 1
        return value, at
    if _byte(text, at) == BRACKET:
        while at - start < len(NIL) and _byte(text, at) == NIL[at - start]:
            at += 1
        return value, at if at - start == len(NIL) else start
    prefixed = _byte(text, at) == ZERO and _byte(text, at + 1) | LOWER_CASE_BIT == LOWER_X
    first = at = at + 2 * prefixed
    base = np.uint64(16 if prefixed or code >= HEX else 10)
    most = LARGEST >> np.uint64(4) if base == 16 else LARGEST // np.uint64(10) - np.uint64(1)
    while _digit(text, at) < base:
        value = LARGEST if value > most else value * base + _digit(text, at)
        at += 1
    return value, at if at > first and _digit(text, at) == NOT_IN_WORD else start


@compiled
def _run(text: np.ndarray, at: int, program: np.ndarray, step: int, fields: np.ndarray, line: int) -> tuple[int, int]:
    """Where the match ends, or NO_MATCH, and the number of fields read.

    Every line ends in a line feed, which nothing matches, so no loop here can run off the text.
    """
    count = 0
    skip_step = skip_at = skip_count = 0  # where to try again, further on
    enough = NO_MATCH  # after a ?, where the last field ended
    while True:
        while _byte(text, at) == _byte(program, step):
            at, step = at + 1, step + 1
        code, before = _byte(program, step), at
        step += 1
        if code == DONE:
            return at, count
        if code >= NUMBER:
            value, at = _field(text, at, code)
            if at > before:
                fields[code & 255, line] = value
                count += 1
                enough = NO_MATCH if enough == NO_MATCH else at
                continue
        elif code == OPTIONAL:
            enough = at
            continue
        elif code in (SKIP, SKIP_TO_BRACKET):
            skip_step, skip_at, skip_count = step, at, count
            continue
        elif code >= BLANKS:
            while _byte(text, at) in (SPACE, TAB):
                at += 1
            if at > before if code == BLANKS else code == ANY_BLANKS or _byte(text, at) == NEWLINE:
                continue

        if enough != NO_MATCH or not skip_step:
            return enough, count
        barrier = BRACKET if program[skip_step - 1] == SKIP_TO_BRACKET else NEWLINE
        if _byte(text, skip_at) in (NEWLINE, barrier):
            return NO_MATCH, count
        skip_at += 1
        wanted = program[skip_step]
        while wanted < BLANKS and _byte(text, skip_at) != wanted and _byte(text, skip_at) not in (NEWLINE, barrier):
            skip_at += 1
        at, step, count = skip_at, skip_step, skip_count


@compiled
def _match(
    text: np.ndarray,
    starts: np.ndarray,
    program: np.ndarray,
    entries: np.ndarray,
    candidates: np.ndarray,
    which: np.ndarray,
    fields: np.ndarray,
    counts: np.ndarray,
    rests: np.ndarray,
) -> None:
    """`entries` has each pattern's first step, and `candidates` the patterns that can begin with each byte."""
    for line in range(len(starts)):
        which[line], rests[line], counts[line] = NO_MATCH, starts[line], 0
        for pattern in candidates[_byte(text, starts[line])]:
            if pattern == NO_MATCH:
                break
            end, count = _run(text, starts[line], program, entries[pattern], fields, line)
            if end != NO_MATCH:
                which[line], rests[line], counts[line] = pattern, end, count
                break


def _can_begin(program: list[int], byte: int) -> bool:
    code, blank = program[0], byte in (SPACE, TAB)
    if code == ANY_BLANKS:
        return blank or _can_begin(program[1:], byte)
    if code == LINE_END:
        return blank or byte == NEWLINE
    if code >= NUMBER:
        return bool(DIGITS[byte] < (NOT_IN_WORD if code >= WORD else 16 if code >= HEX else 10)) or byte == BRACKET
    return code >= BLANKS or code == byte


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

    @staticmethod
    def at(chunk: Chunk, numbers: np.ndarray) -> "Lines":
        ends = np.flatnonzero(np.frombuffer(chunk.data, np.uint8) == NEWLINE)
        return Lines(chunk, np.append(0, ends + 1)[numbers - chunk.first_line], numbers)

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
        programs = [[*self._compile(pattern), DONE] for _, pattern in named]
        self._program = np.concatenate(programs)
        self._entries = np.cumsum([0, *map(len, programs)])
        self._candidates = np.full((256, len(programs)), NO_MATCH)
        for byte, row in enumerate(self._candidates):
            possible = [at for at, program in enumerate(programs) if _can_begin(program, byte)]
            row[: len(possible)] = possible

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
        text = np.frombuffer(lines.chunk.data, np.uint8)
        _match(text, lines.starts, self._program, self._entries, self._candidates, which, fields, counts, rests)
        rest = Lines(lines.chunk, rests, lines.numbers)
        return Matches(which, dict(zip(self._fields, fields, strict=True)), counts, rest, self._names)
