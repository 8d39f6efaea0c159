"""Reduces each line to its shape: its text with the numbers left out.

A log has millions of lines and few shapes. So slow, careful Python can work out what one line of each shape means, and
array operations apply that to all the others.
"""

from dataclasses import dataclass

import numpy as np

from alloclab.traces.compiled import compiled
from alloclab.traces.readers.patterns import Lines
from alloclab.traces.text import Chunk

# How a number is written. This is part of the shape; its value is not.
PREFIXED, LETTERED = 1, 2  # 0x1f, and 1f
ZERO, LONG = 4, 8  # long: as an address is
PADDED = 16  # 0100
ENDS_IN_B = 32  # 100B, which is bytes unless sizes are hexadecimal
NUMBER = np.dtype([("decimal", "u8"), ("hexadecimal", "u8"), ("start", "i4"), ("length", "i2"), ("form", "i2")])

NEWLINE, DIGIT_0, LOWER_X, UPPER_B, LOWER_CASE_BIT = *b"\n0xB", 32
OTHER_LETTER, NOT_IN_WORD = 16, 255
DIGITS = np.full(256, NOT_IN_WORD, np.uint8)
DIGITS[list(b"_ghijklmnopqrstuvwxyzGHIJKLMNOPQRSTUVWXYZ")] = OTHER_LETTER
DIGITS[list(b"0123456789abcdef")] = DIGITS[list(b"0123456789ABCDEF")] = range(16)
LARGEST = np.uint64(2**64 - 1)
LONGEST_NUMBER = 40


@compiled
def _byte(text: np.ndarray, at: int) -> int:
    return text[np.uint64(at)]  # an unsigned index spares numba's test for a negative one


@compiled
def _digit(text: np.ndarray, at: int) -> np.uint64:
    return np.uint64(DIGITS[_byte(text, at)])


@compiled
def _mixed(shape: np.uint64, code: int) -> np.uint64:
    return (shape ^ np.uint64(code)) * np.uint64(0x100000001B3)


@compiled
def _is_x(text: np.ndarray, at: int) -> bool:
    return _byte(text, at) | LOWER_CASE_BIT == LOWER_X


@compiled
def _number(text: np.ndarray, start: int, hex_words: int, number: np.void) -> int:
    """Fill in `number` if the word at `start` begins with one, and return its end; otherwise return `start`."""
    at = start
    while _byte(text, at) == DIGIT_0 and _is_x(text, at + 1):  # "0x%p" prints the prefix twice
        at += 2
    first = at
    decimal = hexadecimal = np.uint64(0)
    while _digit(text, at) < 10:
        digit = _digit(text, at)
        decimal = LARGEST if decimal > LARGEST // np.uint64(10) - np.uint64(1) else decimal * np.uint64(10) + digit
        hexadecimal = LARGEST if hexadecimal >> np.uint64(60) else hexadecimal << np.uint64(4) | digit
        at += 1
    digits_end, has_digit = at, at > first
    while _digit(text, at) < 16:
        digit = _digit(text, at)
        hexadecimal = LARGEST if hexadecimal >> np.uint64(60) else hexadecimal << np.uint64(4) | digit
        has_digit |= digit < 10
        at += 1

    whole = _digit(text, at) == NOT_IN_WORD and first < at <= start + LONGEST_NUMBER
    if first > start:
        if not whole:
            return start
        form, decimal = PREFIXED | (LONG if hexadecimal >= 0x10000 else 0), hexadecimal
    elif (
        whole and at == digits_end + 1 and digits_end > first and _byte(text, digits_end) == UPPER_B and at - first < 7
    ):
        form = ENDS_IN_B
    elif whole and at > digits_end and (has_digit or hex_words or at - first >= 8):
        form, decimal = LETTERED | (LONG if hexadecimal >= 0x100000 else 0), hexadecimal
    elif first < digits_end <= start + LONGEST_NUMBER:  # a unit may follow, as in 100bytes
        hexadecimal >>= np.uint64(4 * min(at - digits_end, 15))
        at = digits_end
        form = LONG if at - first >= 8 and hexadecimal >= 0x10000 else 0
        form |= PADDED if at - first > 1 and _byte(text, first) == DIGIT_0 else 0
    else:
        return start
    number["decimal"], number["hexadecimal"], number["start"], number["length"] = (
        decimal,
        hexadecimal,
        start,
        at - start,
    )
    number["form"] = form & PREFIXED | ZERO if hexadecimal == 0 else form
    return at


@compiled
def _scan(
    text: np.ndarray, hex_words: int, shapes: np.ndarray, starts: np.ndarray, firsts: np.ndarray, numbers: np.ndarray
) -> None:
    """Every line ends in a line feed, which is in no word, so no loop here can run off the text."""
    at = count = 0
    for line in range(len(shapes)):
        starts[line], firsts[line] = at, count
        shape = np.uint64(0xCBF29CE484222325)
        while _byte(text, at) != NEWLINE:
            if _digit(text, at) == NOT_IN_WORD:
                shape, at = _mixed(shape, _byte(text, at)), at + 1
                continue
            end = _number(text, at, hex_words, numbers[count]) if _digit(text, at) < 16 else at
            if end > at:
                shape, at = _mixed(shape, 256 + numbers[count]["form"]), end
                count += 1
                if _is_x(text, at) and _digit(text, at + 1) < 10:  # 3x100
                    shape, at = _mixed(shape, LOWER_X), at + 1
            else:
                while _digit(text, at) != NOT_IN_WORD:
                    if _digit(text, at) >= 10:
                        shape = _mixed(shape, _byte(text, at))
                    elif _digit(text, at + 1) >= 10:  # task7 and task12 have one shape
                        shape = _mixed(shape, DIGIT_0)
                    at += 1
        shapes[line] = shape
        at += 1
    starts[len(shapes)], firsts[len(shapes)] = at, count


@dataclass(frozen=True)
class Number:
    """A number of a line, as a place to look in all lines of that shape."""

    index: int
    start: int
    end: int
    form: int


@dataclass(frozen=True)
class Line:
    text: str  # one character for each byte
    numbers: list[Number]


class Shapes:
    """The lines of a chunk, by shape."""

    def __init__(self, chunk: Chunk, hex_words: bool = False) -> None:
        """With `hex_words`, a word such as ff is a number too."""
        text = np.frombuffer(chunk.data, np.uint8)
        lines = int(np.count_nonzero(text == NEWLINE))
        shapes = np.empty(lines, np.uint64)
        self.chunk = chunk
        self._starts, self.firsts = np.empty((2, lines + 1), np.int64)  # of each line's text, and of its numbers
        self.numbers = np.empty(len(text) // 2 + 1, NUMBER)
        _scan(text, hex_words, shapes, self._starts, self.firsts, self.numbers)
        self.distinct = np.unique(shapes)
        self.of_line = np.searchsorted(self.distinct, shapes)
        self.examples = np.empty(len(self.distinct), np.int64)  # a line of each shape
        self.examples[self.of_line] = np.arange(lines)

    def lines(self, places: np.ndarray) -> Lines:
        return Lines(self.chunk, self._starts[places - self.chunk.first_line], places)

    def text(self, row: int) -> str:
        return self.chunk.data[self._starts[row] : self._starts[row + 1] - 1].decode("latin-1")

    def line(self, row: int) -> Line:
        offset = int(self._starts[row])
        found = self.numbers[self.firsts[row] : self.firsts[row + 1]].tolist()
        return Line(
            self.text(row),
            [Number(at, start - offset, start - offset + n, form) for at, (_, _, start, n, form) in enumerate(found)],
        )
