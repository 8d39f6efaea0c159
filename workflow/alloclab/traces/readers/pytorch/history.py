"""What both of PyTorch's formats share: a recording that begins while tensors are already live."""

import numpy as np

from alloclab.traces.events import Events
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.source import Source


def with_older_blocks(calls: Events, live_at_end: dict[int, int], source: Source) -> Events:
    """Begin with an alloc of each block that is older than the recording, in order of address.

    Such a block is freed without having been allocated, or is in `live_at_end` (sizes by address) and never mentioned.
    """
    known = calls[calls.op <= FREE]
    keys, first = np.unique(known.key, return_index=True)
    freed = first[known.op[first] == FREE]
    untouched = set(live_at_end).difference(keys.tolist()) if live_at_end else ()
    older = {address: live_at_end[address] for address in untouched}
    older.update(zip(known.key[freed].tolist(), known.size[freed].tolist(), strict=True))
    if not older:
        return calls
    message = f"blocks of {sum(older.values()):,} bytes in all are older than the recording; allocated at its start"
    source.note("older_blocks", 1, message, len(older))
    allocs = Events.marks(ALLOC, np.zeros(len(older)))
    allocs.key, allocs.size = np.array(sorted(older.items()), np.uint64).T
    return allocs.followed_by(calls)
