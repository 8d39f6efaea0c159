"""Where a replay has got to. In a child process these words are shared with the parent, which watches them."""

import numpy as np

EVENT, PASSES = range(2)
NO_EVENT = -1

words = np.array([NO_EVENT, 0], np.int64)


def start_pass() -> int:
    """Restart the watchdog's clock; gives the address where the driver writes the current event."""
    words[EVENT] = NO_EVENT
    words[PASSES] += 1
    return int(words.ctypes.data)
