"""Constants that depend on the size of a word, so that one kernel serves 4-byte and 8-byte words."""

import operator
from collections.abc import Callable
from typing import Any


class ByWord(int):
    """An integer with a value for each word size. Arithmetic on it gives another, and a routine reads the right one.

    To all other Python code it is its value for 8-byte words.
    """

    narrow: int

    def at(self, word: int) -> int:
        return self.narrow if word == 4 else int(self)


def by_word(wide: int, narrow: int) -> int:
    """`wide` where a word is 8 bytes, and `narrow` where it is 4."""
    if wide == narrow:
        return int(wide)
    value = ByWord(wide)
    value.narrow = narrow
    return value


def at(value: int, word: int) -> int:
    """The plain value of any integer, for a word of this many bytes."""
    return value.at(word) if isinstance(value, ByWord) else int(value)


def _for_both_words(operation: Callable[..., int], reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: object) -> Any:
        numbers = [operand for operand in operands[:: -1 if reflected else 1] if isinstance(operand, int)]
        if len(numbers) < len(operands):
            return NotImplemented
        return by_word(*(operation(*(at(number, word) for number in numbers)) for word in (8, 4)))

    return method


for _name in ("add", "sub", "mul", "floordiv", "mod", "pow", "lshift", "rshift", "and", "or", "xor"):
    setattr(ByWord, f"__{_name}__", _for_both_words(getattr(operator, f"__{_name}__")))
    setattr(ByWord, f"__r{_name}__", _for_both_words(getattr(operator, f"__{_name}__"), reflected=True))
for _name in ("neg", "invert"):
    setattr(ByWord, f"__{_name}__", _for_both_words(getattr(operator, _name)))

WORD = by_word(8, 4)  # bytes in an address
WORD_SHIFT = by_word(3, 2)  # log2(WORD)
WORD_BITS = 8 * WORD  # bits in an address

# Every sum of a size, a header and an alignment must fit a word, so a request and an arena have limits.
MAX_REQUEST = by_word(2**47, 2**30)
MAX_ARENA_LOG2 = by_word(47, 31)
MAX_ARENA = 1 << MAX_ARENA_LOG2
NO_LIMIT = by_word(2**62, 2**32 - 1)  # more than any size


def offsets(count: int, start: int = 0) -> tuple[int, ...]:
    """Byte offsets for the `count` word-sized fields of a record."""
    return tuple(start + index * WORD for index in range(count))


def capped(number: int) -> int:
    """A limit that may be more than a word holds, as one that is never reached either."""
    return by_word(min(number, at(NO_LIMIT, 8)), min(number, at(NO_LIMIT, 4)))
