"""Calls to foreign code, with what it returns verified.

Each payload is filled with a pattern that is checked before its free. A shadow byte for each aligned granule of the
arena says whether a payload covers it.
"""

from allocators.core.calls import (
    allocate,
    needs_copy,
    payload_of,
    reallocate,
    release,
    requested,
    spare_handle,
    take_over,
)
from allocators.core.layout import ADOPT_CALL, ALIGN, ARENA, ARENA_BYTES, HANDLE_BYTES
from allocators.core.machine import NULL, WORD, inline, larger, load, load8, routine, smaller, store, store8
from alloclab.replay.records import (
    CALLS,
    CLOBBERED,
    HANDLE_COUNT,
    HANDLES,
    MISALIGNED,
    OUTSIDE,
    OVERLAPPING,
    SHADOW,
    SHADOW_SHIFT,
)

MIXER = 0x2545F4914F6CDD1D


@inline
def pattern(run: int, handle: int, offset: int) -> int:
    """The word that belongs at `offset` in a block. No byte is 0, so that zeroing is always seen."""
    mixed = (((handle - load(run + HANDLES)) << 24) + (offset & -WORD) + 1) * MIXER
    return mixed ^ (mixed >> 32) | 0x0101010101010101


@inline
def served(handle: int) -> int:
    return larger(requested(handle), 1)


@routine
def fill(run: int, handle: int, start: int) -> None:
    payload, size = payload_of(handle), served(handle)
    for offset in range(start & -WORD, size & -WORD, WORD):
        store(payload + offset, pattern(run, handle, offset))
    for offset in range(size & -WORD, size):
        store8(payload + offset, pattern(run, handle, offset) >> 8 * (offset & 7))


@routine
def intact(run: int, handle: int, size: int) -> bool:
    payload, differences = payload_of(handle), 0
    for offset in range(0, size & -WORD, WORD):
        differences |= load(payload + offset) ^ pattern(run, handle, offset)
    for offset in range(size & -WORD, size):
        differences |= load8(payload + offset) ^ (pattern(run, handle, offset) >> 8 * (offset & 7)) & 255
    return differences == 0


@routine
def shade(run: int, payload: int, size: int, covered: int) -> int:
    """Set a payload's shadow; true if any of it was set. Where blocks move, the patterns alone find overlaps."""
    calls, before = load(run + CALLS), 0
    if load(calls + ADOPT_CALL) == NULL:
        offset, shift = payload - load(calls + ARENA), load(run + SHADOW_SHIFT)
        for granule in range(offset >> shift, ((offset + size - 1) >> shift) + 1):
            before |= load8(load(run + SHADOW) + granule)
            store8(load(run + SHADOW) + granule, covered)
    return before


@routine
def claim(run: int, handle: int, align_log2: int) -> int:
    """The fault in a block just handed out, negated, or 0."""
    calls, payload = load(run + CALLS), payload_of(handle)
    if not load(calls + ARENA) <= payload <= load(calls + ARENA) + load(calls + ARENA_BYTES) - served(handle):
        return -OUTSIDE
    if payload & ((1 << align_log2) - 1) or load(handle) & (load(calls + ALIGN) - 1):
        return -MISALIGNED
    return -OVERLAPPING if shade(run, payload, served(handle), 1) else 0


@routine
def verified_request(run: int, handle: int, size: int, align_log2: int) -> int:
    """An alloc or, on a live handle, a realloc: the payload, NULL, or a negated fault."""
    calls, kept = load(run + CALLS), 0
    if load(handle) == NULL:
        if allocate(calls, handle, size, align_log2) == NULL:
            return NULL
        fault = claim(run, handle, align_log2)
    else:
        old, old_size = payload_of(handle), served(handle)
        kept = smaller(old_size, larger(size, 1))
        if not intact(run, handle, old_size):
            return -CLOBBERED
        if needs_copy(calls, handle, align_log2):
            fresh = spare_handle()
            if allocate(calls, fresh, size, align_log2) == NULL:
                return NULL
            fault = claim(run, fresh, align_log2)  # before anything is copied there
            if fault == 0:
                shade(run, old, old_size, 0)
                take_over(calls, handle, fresh)
        else:
            if reallocate(calls, handle, size, align_log2) == NULL:
                return NULL
            shade(run, old, old_size, 0)
            fault = claim(run, handle, align_log2)
    if fault or not intact(run, handle, kept):
        return fault or -CLOBBERED
    fill(run, handle, kept)
    return payload_of(handle)


@routine
def verified_free(run: int, handle: int) -> int:
    if not intact(run, handle, served(handle)):
        return -CLOBBERED
    shade(run, payload_of(handle), served(handle), 0)
    release(load(run + CALLS), handle)
    return 0


def all_intact(run: int) -> int:
    for slot in range(load(run + HANDLE_COUNT)):
        handle = load(run + HANDLES) + slot * HANDLE_BYTES
        if load(handle) != NULL and not intact(run, handle, served(handle)):
            return 0
    return 1
