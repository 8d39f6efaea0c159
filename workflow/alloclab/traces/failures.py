"""Requests that failed in the recorded program: counted, kept for `convert`, and served if that is asked for."""

import numpy as np

from alloclab.traces import limits
from alloclab.traces.events import FAILED_ALLOC, FAILED_REALLOC, Events
from alloclab.traces.prepared import ALLOC, FREE, REALLOC

ASSUMPTION = (
    "A failed request is taken to stay live until the program gets that size on a retry, or the run ends. "
    "Only the largest is held at a time; others are freed at once, and failures with no successful request between "
    "them count as one. A failed realloc resizes its block."
)
HELD, PASSING = 2**64 - 2, 2**64 - 3  # keys for the blocks that the program never got
LARGEST_ON_32_BITS = 2**30


def is_failure(op: np.ndarray) -> np.ndarray:
    return (op == FAILED_ALLOC) | (op == FAILED_REALLOC)


class Failures:
    def __init__(self) -> None:
        self.count = self.largest = 0
        self._wide = False  # the program has 64-bit addresses, or absurd requests were left out earlier
        self._held = 0  # the size of the block under the key HELD
        self._in_a_row = False  # no request has succeeded since the last failure

    def without_absurd(self, calls: Events, wide: bool) -> Events:
        """Leave out the failures that no heap could serve, such as a negative size, and count the others."""
        self._wide |= wide
        if not (failed := is_failure(calls.op)).any():
            return calls
        size = calls.size
        wrapped = ((size > 2**32 - 2**16) & (size < 2**32)) | (size == 2**31 - 1)
        absurd = (size == 0) | wrapped | (size > (limits.MAX_SIZE if self._wide else LARGEST_ON_32_BITS))
        if calls.align is not None:
            absurd |= (np.bitwise_count(calls.align) > 1) | (calls.align > limits.MAX_ALIGN)
        self.count += int(np.count_nonzero(failed & ~absurd))
        self.largest = int(size.max(where=failed & ~absurd, initial=self.largest))
        return calls[~(failed & absurd)]

    def end_run(self) -> None:
        self._held, self._in_a_row = 0, False

    def served(self, calls: Events) -> Events:
        """The same calls with the failures served, as ASSUMPTION says."""
        failed = np.flatnonzero(calls.op == FAILED_ALLOC)
        requests = (calls.op == ALLOC) | (calls.op == REALLOC)
        added: list[tuple[int, int, int]] = []  # the row before which it goes, the op and the key
        start = 0
        for row in [*failed.tolist(), len(calls)]:
            if start < row and requests[start:row].any():
                self._in_a_row = False
                retries = requests[start:row] & (calls.size[start:row] == self._held)
                if self._held and retries.any():
                    added.append((start + int(retries.argmax()), FREE, HELD))
                    self._held = 0
            if row < len(calls):
                added += [(row, op, key) for op, key in self._serve(int(calls.size[row]))]
            start = row + 1

        resizes = calls.op == FAILED_REALLOC
        if calls.new_key is not None:
            calls.new_key = np.where(resizes, calls.key, calls.new_key)
        calls.op = np.where(resizes, REALLOC, calls.op)
        if added:
            rows, ops, keys = zip(*added, strict=True)
            extra = calls[np.array(rows)]
            extra.op, extra.key = np.array(ops, np.uint8), np.array(keys, np.uint64)
            extra.new_key, extra.size = extra.key, np.where(extra.op == FREE, 0, extra.size)
            calls = calls.with_inserted(np.array(rows), extra)
        return calls[calls.op != FAILED_ALLOC]

    def _serve(self, size: int) -> list[tuple[int, int]]:
        held, in_a_row, self._in_a_row = self._held, self._in_a_row, True
        if size <= held:
            return [] if in_a_row or size == held else [(ALLOC, PASSING), (FREE, PASSING)]
        self._held = size
        return [(FREE, HELD), (ALLOC, HELD)] if held else [(ALLOC, HELD)]
