"""The saturated loop: a request that does not fit waits while the blocks due soonest are freed.

Every call is logged as a trace event, so that the same run can be verified and timed by the other loops.
"""

from allocators.core.calls import allocate, release, requested
from allocators.core.layout import HANDLE_BYTES, SPLITS_AT, STEPS_AT
from allocators.core.machine import NULL, WORD, add, inline, load, routine, store, store8, store32
from alloclab.replay import records as r
from alloclab.traces.prepared import ALLOC, FREE

DUE, SLOT, ENTRY_BYTES = 0, WORD, 2 * WORD


@inline
def entry(run: int, index: int) -> int:
    return load(run + r.QUEUE) + index * ENTRY_BYTES


@inline
def swap(first: int, second: int) -> None:
    for field in (DUE, SLOT):
        kept = load(first + field)
        store(first + field, load(second + field))
        store(second + field, kept)


@inline
def spare_entry(run: int) -> int:
    """The entry past the queue's end. Entries there keep the slots that are not in use."""
    spare = entry(run, load(run + r.QUEUE_LENGTH))
    if load(run + r.QUEUE_LENGTH) == load(run + r.SLOTS_USED):
        store(spare + SLOT, load(run + r.SLOTS_USED))
        add(run + r.SLOTS_USED, 1)
    return spare


@routine
def enqueue_spare(run: int) -> None:
    index = load(run + r.QUEUE_LENGTH)
    add(run + r.QUEUE_LENGTH, 1)
    while index > 0 and load(entry(run, index) + DUE) < load(entry(run, (index - 1) >> 1) + DUE):
        swap(entry(run, index), entry(run, (index - 1) >> 1))
        index = (index - 1) >> 1


@routine
def dequeue(run: int) -> int:
    """The entry that is due soonest, which becomes the spare one."""
    add(run + r.QUEUE_LENGTH, -1)
    length, index = load(run + r.QUEUE_LENGTH), 0
    swap(entry(run, 0), entry(run, length))
    while 2 * index + 1 < length:
        child = 2 * index + 1
        child += child + 1 < length and load(entry(run, child + 1) + DUE) < load(entry(run, child) + DUE)
        if load(entry(run, index) + DUE) <= load(entry(run, child) + DUE):
            break
        swap(entry(run, index), entry(run, child))
        index = child
    return entry(run, length)


@inline
def log(run: int, op: int, slot: int, size: int) -> int:
    """Gives the slot's handle."""
    event = load(run + r.LOG)
    store(event + r.EVENT_SIZE, size)
    store32(event + r.EVENT_SLOT, slot)
    store8(event + r.EVENT_OP, op)
    add(run + r.LOG, r.EVENT_BYTES)
    return load(run + r.HANDLES) + slot * HANDLE_BYTES


@routine
def serve(run: int, size: int, lifetime: int) -> None:
    calls = load(run + r.CALLS)
    splits_before = load(load(calls + SPLITS_AT))
    while allocate(calls, log(run, ALLOC, load(spare_entry(run) + SLOT), size), size, 0) == NULL:
        add(run + r.FAILURES, 1)
        if load(run + r.QUEUE_LENGTH) == 0:
            add(run + r.UNSERVED, 1)
            return
        soonest = dequeue(run)
        handle = log(run, FREE, load(soonest + SLOT), 0)
        store(run + r.NOW, load(soonest + DUE))
        add(run + r.LIVE, -requested(handle))
        release(calls, handle)
    store(spare_entry(run) + DUE, load(run + r.NOW) + lifetime)
    enqueue_spare(run)
    add(run + r.LIVE, size)
    add(run + r.SERVED, 1)
    add(run + r.SPLIT, load(load(calls + SPLITS_AT)) != splits_before)
    add(run + r.SIZE_SUM, size)
    add(run + r.LIVE_SUM, load(run + r.LIVE))
    add(run + r.BLOCK_SUM, load(run + r.QUEUE_LENGTH))


def saturate(run: int, count: int) -> int:
    """Make `count` more requests, and say why it stopped."""
    for _ in range(count):
        index = load(run + r.REQUESTS) % load(run + r.PATTERN_LENGTH) * WORD
        serve(run, load(load(run + r.SIZES) + index), load(load(run + r.LIFETIMES) + index))
        add(run + r.REQUESTS, 1)
        if load(load(load(run + r.CALLS) + STEPS_AT)) > load(run + r.STEP_BUDGET):
            return r.OVER_BUDGET
        if load(run + r.FAILURES) and load(run + r.STOP_AT_FAILURE):
            return r.FAILED
    return r.FINISHED


ENTRIES = {"saturate": saturate}
