"""Sites and tasks are stored once each, and events refer to them by index."""

import re
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import numpy as np

from alloclab.traces import limits
from alloclab.traces.side import UNKNOWN, Frame, Stack

Value = TypeVar("Value", bound=Hashable)

LOWEST_CODE = 0x10000  # a smaller decimal number is more likely the program's own name for a site
HEXADECIMAL = r"0[xX][0-9a-fA-F]{1,16}|(?=0|.*[a-fA-F])(?=.*[0-9])[0-9a-fA-F]{4,16}"
NO_SITE = re.compile(r"(?i)|-+|\?+|(0x)?0+|\(?(nil|null|none|nan|n/a|unknown)\)?")
PLACE = re.compile(r"(?:(?P<function>.+?)(?: \(| at | @ ))?(?P<file>.*\.\w+):(?P<line>\d{1,9})(?::\d+)?\)?")


class Interned(Generic[Value]):
    """Numbers values in the order in which they first appear. Once it is full, new ones are unknown."""

    def __init__(self) -> None:
        self.values: list[Value] = []
        self.overflowed = False
        self._indices: dict[Value, int] = {}

    def index(self, value: Value | None) -> int:
        if not value:
            return UNKNOWN
        if len(self.values) >= limits.MAX_SITES and value not in self._indices:
            self.overflowed = True
            return UNKNOWN
        if (index := self._indices.setdefault(value, len(self.values))) == len(self.values):
            self.values.append(value)
        return index


def for_each_distinct(codes: np.ndarray, index: Callable[[int], int]) -> np.ndarray:
    """An index for each of `codes`. `index` is asked once for each distinct one, with its first row, in order."""
    starts = np.flatnonzero(np.append(len(codes) > 0, codes[1:] != codes[:-1]))  # runs are common, and sort less
    distinct, of_run = np.unique(codes[starts], return_inverse=True)
    firsts = np.full(len(distinct), len(codes))
    np.minimum.at(firsts, of_run, starts)
    order = np.argsort(firsts)
    indices = np.empty(len(distinct), np.int32)
    indices[order] = [index(row) for row in firsts[order].tolist()]
    return np.repeat(indices[of_run], np.diff(starts, append=len(codes)))


def called_from(*addresses: int) -> Stack:
    return tuple(Frame(address) for address in addresses if address)


def stack_from_text(text: str, is_caller: bool = False, base: int = 10) -> Stack:
    """A site as a user writes it: an address, `main.c:52`, `worker (main.c:52)`, or any name.

    `base` is that of bare digits, unless they are too many for 32 bits in hexadecimal and too few for 64.
    """
    if NO_SITE.fullmatch(text := text.strip()):
        return ()
    if re.fullmatch(HEXADECIMAL, text) or (base == 16 and re.fullmatch(r"\d{4,8}|\d{12,16}", text, re.ASCII)):
        return called_from(int(text, 16))
    if re.fullmatch("[0-9]{1,19}", text):
        is_address = int(text) >= LOWEST_CODE or (is_caller and base == 10)
        return called_from(int(text)) if is_address else (Frame(function=f"site {text}"),)
    if place := PLACE.fullmatch(text[:1000]):
        return (Frame(function=place["function"], file=place["file"], line=int(place["line"])),)
    return (Frame(function=text),)
