"""Where a replay has got to. In a child process these words are shared with the parent, which watches them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

EVENT, PASSES = range(2)
NO_EVENT = -1

words = np.array([NO_EVENT, 0], np.int64)
_listeners: list[Callable[[int], None]] = []


def start_pass() -> int:
    """Restart the watchdog's clock; gives the address where the driver writes the current event."""
    words[EVENT] = NO_EVENT
    words[PASSES] += 1
    for listener in _listeners:
        listener(int(words[PASSES]))
    return int(words.ctypes.data)


def end_pass() -> None:
    """A crash from here on is no event's fault."""
    words[EVENT] = NO_EVENT


@contextmanager
def reported_to(listener: Callable[[int], None]) -> Iterator[None]:
    """Tell `listener` the number of each pass that starts in this process."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
