"""Sites and tasks are stored once each, and events refer to them by index."""

import re
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np

from alloclab.traces import limits
from alloclab.traces.side import UNKNOWN, Frame, Stack

Value = TypeVar("Value", bound=Hashable)

LOWEST_CODE = 0x10000  # a smaller decimal number is more likely the program's own name for a site
NO_SITE = re.compile(r"(?i)|-+|\?+|(0x)?0+|\(?(nil|null|none|nan|n/a|unknown)\)?")
PLACE = re.compile(r"(?:(?P<function>.+?)(?: \(| at | ?@ ?))?(?P<file>.*\.\w+):(?P<line>\d{1,9})(?::\d+)?\)?")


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

    def column(self, codes: np.ndarray, meaning: Callable[[Any], Value | None]) -> np.ndarray:
        """An index for each of `codes`. `meaning` is asked once for each distinct one."""
        starts = np.flatnonzero(np.append(len(codes) > 0, codes[1:] != codes[:-1]))  # runs are common, and sort less
        distinct, of_run = np.unique(codes[starts], return_inverse=True)
        firsts = np.empty(len(distinct), np.int64)
        firsts[of_run[::-1]] = np.arange(len(starts))[::-1]
        order = np.argsort(firsts)
        indices = np.empty(len(distinct), np.int32)
        indices[order] = [self.index(meaning(code)) for code in distinct[order].tolist()]
        return np.repeat(indices[of_run], np.diff(starts, append=len(codes)))


def called_from(*addresses: int) -> Stack:
    return tuple(Frame(address) for address in addresses if address)


def stack_from_text(text: str, is_caller: bool = False) -> Stack:
    """A site as a user writes it: an address, `main.c:52`, `worker (main.c:52)`, or any name."""
    if NO_SITE.fullmatch(text := text.strip()):
        return ()
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}|(?=0|.*[a-fA-F])(?=.*\d)[0-9a-fA-F]{8,16}", text):
        return called_from(int(text, 16))
    if re.fullmatch("[0-9]{1,19}", text):
        return called_from(int(text)) if is_caller or int(text) >= LOWEST_CODE else (Frame(function=f"site {text}"),)
    if place := PLACE.fullmatch(text[:1000]):
        return (Frame(function=place["function"], file=place["file"], line=int(place["line"])),)
    return (Frame(function=text),)
