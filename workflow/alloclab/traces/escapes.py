"""Removes the colours and cursor moves of a log that was copied from a terminal."""

import numpy as np

from alloclab.traces.compiled import compiled

ESCAPE, BRACKET = b"\x1b["
IS_PARAMETER = np.isin(np.arange(256), list(b"0123456789;?"))
IS_LETTER = np.array([bytes([byte]).isalpha() for byte in range(256)])


@compiled
def _copy_without_escapes(text: np.ndarray, kept: np.ndarray) -> int:
    at = length = 0
    while at < len(text):
        if text[at] == ESCAPE and at + 2 < len(text) and text[at + 1] == BRACKET:
            end = at + 2
            while end + 1 < len(text) and IS_PARAMETER[text[end]]:
                end += 1
            if IS_LETTER[text[end]]:
                at = end + 1
                continue
        kept[length] = text[at]
        at, length = at + 1, length + 1
    return length


def without_escapes(data: bytes) -> bytes:
    """A sequence that is cut off at the end stays, to be completed by the next block."""
    kept = np.empty(len(data), np.uint8)
    return kept[: _copy_without_escapes(np.frombuffer(data, np.uint8), kept)].tobytes()
