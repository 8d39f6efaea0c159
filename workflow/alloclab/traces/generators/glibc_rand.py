"""glibc's rand(), so that the fill experiment draws the same sizes on every system."""

import numpy as np

from alloclab.traces.compiled import compiled

LONG_LAG, SHORT_LAG = 31, 3
WARM_UP = 310


@compiled
def _extend(sequence: np.ndarray) -> None:
    for i in range(LONG_LAG, len(sequence)):
        sequence[i] = sequence[i - LONG_LAG] + sequence[i - SHORT_LAG]


class GlibcRand:
    """An additive lagged Fibonacci generator, started from a linear congruential one."""

    def __init__(self, seed: int) -> None:
        words = [seed - 2**32 if seed >= 2**31 else seed or 1]  # srand takes its argument as a signed word
        for _ in range(LONG_LAG - 1):
            words.append(16807 * words[-1] % (2**31 - 1))
        self._recent = np.array(words[SHORT_LAG:] + words[:SHORT_LAG]).astype(np.uint32)
        self.skip(WARM_UP)

    def draw(self, count: int) -> np.ndarray:
        sequence = np.concatenate([self._recent, np.empty(count, np.uint32)])
        _extend(sequence)
        self._recent = sequence[-LONG_LAG:]
        return (sequence[LONG_LAG:] >> 1).astype(np.int64)

    def skip(self, count: int) -> None:
        for done in range(0, count, 2**20):
            self.draw(min(2**20, count - done))
