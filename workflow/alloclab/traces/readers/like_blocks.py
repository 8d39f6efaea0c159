"""Keys for a log that says what kind of block is freed, such as its size, but not which one. The newest is taken."""

import numpy as np


class LikeBlocks:
    def __init__(self) -> None:
        self._live = np.empty(0, np.int64)  # by kind

    def keys(self, kind: np.ndarray, frees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each call's key, of its kind and the number of that kind that are live; and which frees are guesses."""
        self._live = np.pad(self._live, (0, max(kind.max(initial=0) + 1 - len(self._live), 0)))
        order, change = np.argsort(kind, kind="stable"), np.where(frees, -1, 1)
        running, firsts = np.cumsum(change[order]), np.searchsorted(kind[order], kind[order])
        live = self._live[kind]  # after each call, of its kind
        live[order] += running - running[firsts] + change[order][firsts]
        np.add.at(self._live, kind, change)
        return ((kind + 1 << 32) + live + frees).astype(np.uint64), frees & (live > 0)
