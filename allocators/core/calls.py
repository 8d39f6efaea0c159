"""Alloc, free and realloc through an allocator's function pointers, with the usual fall-backs for those it lacks.

`calls` is the record of one heap and `handle` that of one block; `layout.py` names their fields.
"""

from allocators.core.layout import (
    ADOPT_CALL,
    ALIGN,
    ALIGNED_CALL,
    ALLOC_CALL,
    FREE_CALL,
    HEAP,
    NATIVE_ALIGN,
    POINTER,
    REALLOC_CALL,
    REQUEST,
)
from allocators.core.machine import (
    NULL,
    call1,
    call2,
    call3,
    inline,
    larger,
    load,
    load8,
    move_bytes,
    rarely,
    round_up,
    routine,
    smaller,
    stack_words,
    store,
)

spare_handle = stack_words(2)


@inline
def invoke1(heap: int, function: int, argument: int) -> int:
    """A system allocator has no heap to pass."""
    return call2(function, heap, argument) if heap != NULL else call1(function, argument)


@inline
def invoke2(heap: int, function: int, first: int, second: int) -> int:
    return call3(function, heap, first, second) if heap != NULL else call2(function, first, second)


@inline
def payload_of(handle: int) -> int:
    return round_up(load(handle + POINTER), 1 << load8(handle + REQUEST))


@inline
def requested(handle: int) -> int:
    return load(handle + REQUEST) >> 8


@inline
def hold(calls: int, handle: int, pointer: int, request: int) -> None:
    store(handle + POINTER, pointer)
    store(handle + REQUEST, request)
    if rarely(load(calls + ADOPT_CALL) != NULL) and pointer != NULL:
        call3(load(calls + ADOPT_CALL), load(calls + HEAP), pointer, handle + POINTER)


@inline
def allocate(calls: int, handle: int, size: int, align_log2: int) -> int:
    """The payload, or NULL. A size of 0 is served as 1."""
    heap, served, align, padded = load(calls + HEAP), larger(size, 1), 1 << align_log2, 0
    if not rarely(align > load(calls + ALIGN)):
        pointer = invoke1(heap, load(calls + ALLOC_CALL), served)
    elif align <= load(calls + NATIVE_ALIGN):
        pointer = invoke2(heap, load(calls + ALIGNED_CALL), align, served)
    else:
        pointer = invoke1(heap, load(calls + ALLOC_CALL), served + align - load(calls + ALIGN))
        padded = align_log2 if pointer & (align - 1) else 0
    hold(calls, handle, pointer, size << 8 | padded)
    return round_up(pointer, 1 << padded)


@inline
def release(calls: int, handle: int) -> None:
    invoke1(load(calls + HEAP), load(calls + FREE_CALL), load(handle + POINTER))
    store(handle + POINTER, NULL)


@inline
def needs_copy(calls: int, handle: int, align_log2: int) -> bool:
    """Whether the allocator's own realloc is absent, or would lose an alignment."""
    return load(calls + REALLOC_CALL) == NULL or load8(handle + REQUEST) != 0 or 1 << align_log2 > load(calls + ALIGN)


@routine
def take_over(calls: int, handle: int, fresh: int) -> None:
    """Copy a block into the one that the handle `fresh` holds, and free it."""
    move_bytes(payload_of(fresh), payload_of(handle), larger(smaller(requested(handle), requested(fresh)), 1))
    release(calls, handle)
    hold(calls, handle, load(fresh + POINTER), load(fresh + REQUEST))


@routine
def reallocate(calls: int, handle: int, size: int, align_log2: int) -> int:
    """The payload, or NULL with the old block kept. With no old block it allocates."""
    if load(handle + POINTER) == NULL:
        return allocate(calls, handle, size, align_log2)
    if needs_copy(calls, handle, align_log2):
        fresh = spare_handle()
        payload = allocate(calls, fresh, size, align_log2)
        if payload != NULL:
            take_over(calls, handle, fresh)
        return payload
    payload = invoke2(load(calls + HEAP), load(calls + REALLOC_CALL), load(handle + POINTER), larger(size, 1))
    if payload != NULL:
        hold(calls, handle, payload, size << 8)
    return payload


ENTRIES = {"allocate": allocate, "reallocate": reallocate, "release": release}
