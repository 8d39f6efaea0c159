"""Whether a device restarted, judged by what becomes of the blocks that were live."""

from collections import Counter

import numpy as np

from alloclab.traces.events import MAYBE_RESET, RESET, Events
from alloclab.traces.prepared import ALLOC, FREE, REALLOC

LOOKAHEAD = 1024  # calls
PROMPTLY = 32  # requests within which the first is overwritten; any later, the reset itself came later
CONVINCING = 4  # blocks overwritten


class ResetJudge:
    """Checks MAYBE_RESET marks, but not all of them where a header or a greeting is repeated on every page."""

    def __init__(self) -> None:
        self._false_alarms: Counter[int] = Counter()  # by the mark's size, so that one kind cannot silence the other

    def is_worth_checking(self, calls: Events, row: int, events: int) -> bool:
        kind = int(calls.size[row])
        is_repeat = row and not kind and calls.op[row - 1] >= RESET  # a greeting of several lines
        return not is_repeat and self._false_alarms[kind] < 256 + events // 20_000

    def confirms(self, live: np.ndarray, calls: Events, addresses: bool) -> bool:
        verdict = _is_reset(live, calls, addresses)
        self._false_alarms[int(calls.size[0])] += not verdict
        return verdict


def _is_reset(live: np.ndarray, calls: Events, addresses: bool) -> bool:
    """Whether the calls after a MAYBE_RESET hand out the memory of the `live` blocks, and never use those again.

    A few lost frees look the same, so the oldest block must be among those overwritten, or several must be. The
    mark's size is the number of blocks that prove nothing. Unless keys are `addresses`, only equal ones collide.
    """
    if not len(live):
        return False
    live = live[np.argsort(live["key"])]
    starts = live["key"]
    ends = starts + np.maximum(live["size"], 1).astype(np.uint64)
    if not addresses or 4 * np.count_nonzero(ends[:-1] > starts[1:]) > len(live):  # real blocks lie apart
        addresses, ends = False, starts + np.uint64(1)

    later = calls[1:]
    new_keys = np.where(later.op == REALLOC, later.column("new_key"), later.key)
    sizes = np.where(addresses & (new_keys % 2 == 0), np.maximum(later.size, 1), 1).astype(np.uint64)
    first_hit, end_hit = np.searchsorted(ends, new_keys, side="right"), np.searchsorted(starts, new_keys + sizes)
    is_old = np.isin(later.key, starts)
    requests = 0
    new: set[int] = set()
    overwritten: set[int] = set()
    columns = later.op, later.key, new_keys, is_old, first_hit, end_hit
    for op, key, new_key, old, first, end in zip(*(column.tolist() for column in columns), strict=True):
        if op == RESET or (op == MAYBE_RESET and len(overwritten) >= min(CONVINCING, len(live))):
            break
        if op in (FREE, REALLOC) and old and key not in new:
            return False
        if op in (ALLOC, REALLOC):
            if (requests := requests + 1) > PROMPTLY and not overwritten:
                return False
            new.add(new_key)
            overwritten.update(range(first, min(end, first + LOOKAHEAD)))
    convincing = int(live["born"].argmin()) in overwritten or len(overwritten) >= min(CONVINCING, len(live) / 2)
    return convincing and len(overwritten) > int(calls.size[0])
