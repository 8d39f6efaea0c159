"""The accounting loop, and a picture of the heap."""

from allocators.core.calls import allocate, payload_of, reallocate, release, requested
from allocators.core.layout import ARENA, HANDLE_BYTES, HEAP, STEPS_AT, SURVEY_CALL
from allocators.core.machine import (
    NULL,
    WORD,
    add,
    call2,
    inline,
    larger,
    load,
    load8,
    load32,
    rarely,
    routine,
    smaller,
    stay_out_of_line,
    store,
)
from alloclab.replay import records as r
from alloclab.replay.driver.verifying import all_intact, verified_free, verified_request
from alloclab.traces.prepared import ALLOC, FREE


@routine
def take_sample(run: int, sample: int) -> None:
    stay_out_of_line()
    calls = load(run + r.CALLS)
    store(sample + r.SAMPLE_EVENT, load(run + r.EVENT))
    store(sample + r.SAMPLE_LIVE, load(run + r.LIVE))
    store(sample + r.SAMPLE_BLOCKS, load(run + r.BLOCKS))
    store(sample + r.SAMPLE_HIGHEST, load(run + r.HIGHEST))
    if load(calls + SURVEY_CALL) != NULL:
        call2(load(calls + SURVEY_CALL), load(calls + HEAP), sample)


@inline
def count_steps(run: int, op: int, steps: int) -> None:
    totals = run + r.STEPS_BY_OP + op * r.OP_BYTES
    add(totals + r.CALL_COUNT, 1)
    add(totals + r.STEP_SUM, steps)
    store(totals + r.STEP_MAX, larger(load(totals + r.STEP_MAX), steps))


@inline
def account_request(run: int, handle: int, event: int) -> int:
    """An alloc or realloc: the payload, NULL, or a negated fault."""
    calls, size, align_log2 = load(run + r.CALLS), load(event + r.EVENT_SIZE), load8(event + r.EVENT_ALIGN)
    is_new = load(handle) == NULL
    held = 0 if is_new else requested(handle)
    if rarely(load(run + r.SHADOW) != NULL):
        payload = verified_request(run, handle, size, align_log2)
    elif rarely(load8(event + r.EVENT_OP) != ALLOC):
        payload = reallocate(calls, handle, size, align_log2)
    else:
        payload = allocate(calls, handle, size, align_log2)
    if not rarely(payload <= NULL):
        add(run + r.LIVE, size - held)
        add(run + r.BLOCKS, is_new)
        store(run + r.HIGHEST, larger(load(run + r.HIGHEST), payload - load(calls + ARENA) + larger(size, 1)))
        if load(run + r.LIVE) > load(run + r.PEAK):
            store(run + r.PEAK, load(run + r.LIVE))
            store(run + r.PEAK_EVENT, load(run + r.EVENT))
    elif payload == NULL:
        add(run + r.FAILURES, 1)
        if load(run + r.FAILURES) == 1 and not load(run + r.STOP_AT_FAILURE):
            store(load(run + r.FIRST_FAILURE) + r.SAMPLE_REQUEST, size)
            take_sample(run, load(run + r.FIRST_FAILURE))
    return payload


@inline
def account_free(run: int, handle: int) -> int:
    add(run + r.LIVE, -requested(handle))
    add(run + r.BLOCKS, -1)
    if rarely(load(run + r.SHADOW) != NULL):
        return verified_free(run, handle)
    release(load(run + r.CALLS), handle)
    return 0


def account(run: int, events: int, count: int) -> int:
    """Replay `count` more events, and say why it stopped. On a fault, EVENT is the event that showed it."""
    steps_at, placements = load(load(run + r.CALLS) + STEPS_AT), load(run + r.PLACEMENTS)
    for index in range(count):
        event, before = events + index * r.EVENT_BYTES, load(steps_at)
        op, handle = load8(event + r.EVENT_OP), load(run + r.HANDLES) + load32(event + r.EVENT_SLOT) * HANDLE_BYTES
        store(load(run + r.PROGRESS), load(run + r.EVENT))
        if op != FREE:
            outcome = account_request(run, handle, event)
            count_steps(run, op, load(steps_at) - before)
            if rarely(placements != NULL):
                store(placements + index * WORD, outcome)
            if rarely(outcome == NULL) and load(run + r.STOP_AT_FAILURE):
                return r.FAILED
        elif load(handle) != NULL:
            outcome = account_free(run, handle)
            count_steps(run, FREE, load(steps_at) - before)
        else:
            outcome = 0
        if rarely(outcome < 0):
            return -outcome
        if rarely(load(run + r.EVENT) == load(load(run + r.SAMPLE) + r.SAMPLE_EVENT)):
            take_sample(run, load(run + r.SAMPLE))
            add(run + r.SAMPLE, r.SAMPLE_BYTES)
        if rarely(load(steps_at) > load(run + r.STEP_BUDGET)):
            return r.OVER_BUDGET
        add(run + r.EVENT, 1)
    return r.FINISHED


def probe(run: int, events: int, count: int) -> int:
    """As `account`, for our own kernels and with no accounts but the failures."""
    calls, handles, budget = load(run + r.CALLS), load(run + r.HANDLES), load(run + r.STEP_BUDGET)
    steps_at, event, end, reason = load(calls + STEPS_AT), events, events + count * r.EVENT_BYTES, r.FINISHED
    while event != end:
        op, handle = load8(event + r.EVENT_OP), handles + load32(event + r.EVENT_SLOT) * HANDLE_BYTES
        if op != FREE:
            size, align_log2 = load(event + r.EVENT_SIZE), load8(event + r.EVENT_ALIGN)
            if rarely(op != ALLOC):
                payload = reallocate(calls, handle, size, align_log2)
            else:
                payload = allocate(calls, handle, size, align_log2)
            if rarely(payload == NULL):
                add(run + r.FAILURES, 1)
                if load(run + r.STOP_AT_FAILURE):
                    reason = r.FAILED
                    break
        elif load(handle) != NULL:
            release(calls, handle)
        if rarely(load(steps_at) > budget):
            reason = r.OVER_BUDGET
            break
        event += r.EVENT_BYTES
    add(run + r.EVENT, (event - events) // r.EVENT_BYTES)
    return reason


def map_payloads(run: int, buckets: int, bucket_count: int, bucket_bytes: int) -> None:
    """Add the live bytes in each range of addresses to its word in `buckets`."""
    for slot in range(load(run + r.HANDLE_COUNT)):
        handle = load(run + r.HANDLES) + slot * HANDLE_BYTES
        if load(handle) != NULL:
            start = payload_of(handle) - load(load(run + r.CALLS) + ARENA)
            end = smaller(start + requested(handle), bucket_count * bucket_bytes)
            while start < end:
                bucket = start // bucket_bytes
                stop = smaller(end, (bucket + 1) * bucket_bytes)
                add(buckets + bucket * WORD, stop - start)
                start = stop


ENTRIES = {"account": account, "probe": probe, "map_payloads": map_payloads, "all_intact": all_intact}
