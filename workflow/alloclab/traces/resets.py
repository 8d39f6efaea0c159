"""Whether a device restarted, judged by what becomes of the blocks that were live."""

import numpy as np

from alloclab.traces.events import MAYBE_RESET, RESET, Events
from alloclab.traces.prepared import ALLOC, FREE, REALLOC

LOOKAHEAD = 1024  # calls
MOST_FALSE_ALARMS = 64  # in a row; a table that repeats its header on every page is not checked on every page


def overlaps_after(keys: np.ndarray, sizes: np.ndarray, later: Events, addresses: bool) -> int:
    """How many new blocks land on the live ones given; 0 if the program goes on to use one of those.

    `addresses` says that keys are addresses. Otherwise only equal keys collide.
    """
    if not len(keys):
        return 0
    order = np.argsort(keys)
    starts = keys[order]
    ends = starts + np.maximum(sizes[order], 1).astype(np.uint64)
    if not addresses or 4 * np.count_nonzero(ends[:-1] > starts[1:]) > len(keys):  # real blocks lie apart
        addresses, ends = False, starts + np.uint64(1)
    new_keys = later.key if later.new_key is None else later.new_key
    new: set[int] = set()
    overlaps = 0
    for op, key, new_key, size in zip(*(c.tolist() for c in (later.op, later.key, new_keys, later.size)), strict=True):
        if op in (RESET, MAYBE_RESET) and overlaps:
            break
        if op in (FREE, REALLOC) and key not in new:
            at = int(np.searchsorted(starts, np.uint64(key)))
            if at < len(starts) and starts[at] == key:
                return 0
        if op in (ALLOC, REALLOC):
            new.add(start := key if op == ALLOC else new_key)
            last = min(start + (max(size, 1) - 1 if addresses and start % 2 == 0 else 0), 2**64 - 1)
            at = int(np.searchsorted(starts, np.uint64(last), side="right")) - 1
            overlaps += bool(at >= 0 and ends[at] > start)
    return overlaps
