"""Whether a device restarted, judged by what becomes of the blocks that were live."""

import numpy as np

from alloclab.traces.events import MAYBE_RESET, RESET, Events
from alloclab.traces.prepared import ALLOC, FREE, REALLOC

LOOKAHEAD = 1024  # calls
CONVINCING = 4  # blocks overwritten


def has_time_to_check(false_alarms: int, events: int) -> bool:
    """A table that repeats its header on every page is not checked on every page."""
    return false_alarms < 256 + events // 10_000


def is_reset(live: np.ndarray, calls: Events, addresses: bool) -> bool:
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
    new: set[int] = set()
    overwritten: set[int] = set()
    columns = later.op, later.key, new_keys, is_old, first_hit, end_hit
    for op, key, new_key, old, first, end in zip(*(column.tolist() for column in columns), strict=True):
        if op == RESET or (op == MAYBE_RESET and len(overwritten) >= min(CONVINCING, len(live))):
            break
        if op in (FREE, REALLOC) and old and key not in new:
            return False
        if op in (ALLOC, REALLOC):
            new.add(new_key)
            overwritten.update(range(first, min(end, first + LOOKAHEAD)))
    convincing = int(live["born"].argmin()) in overwritten or len(overwritten) >= min(CONVINCING, len(live) / 2)
    return convincing and len(overwritten) > calls.size[0]
