"""The timed loops, which keep no accounts and never touch a payload."""

import platform
import time
from typing import Any

from llvmlite import ir
from numba.core.cgutils import alloca_once

from allocators.core.calls import allocate, invoke1, invoke2, reallocate, release
from allocators.core.layout import ALIGN, ALIGNED_CALL, ALLOC_CALL, FREE_CALL, HANDLE_BYTES, HEAP, REALLOC_CALL
from allocators.core.machine import (
    I64,
    NULL,
    WORD,
    call1,
    call2,
    external,
    inline,
    larger,
    load,
    load8,
    load16,
    load32,
    primitive,
    rarely,
    routine,
    smaller,
    store,
    store32,
)
from alloclab.replay.records import (
    DIRECT,
    DIRECT_MALLOC,
    EVENT_ALIGN,
    EVENT_BYTES,
    EVENT_OP,
    EVENT_SIZE,
    EVENT_SLOT,
    FAILED_CALL,
    SKIPPED_CALL,
    WITH_FALLBACKS,
)
from alloclab.traces.prepared import ALLOC, FREE


def _fenced_cycle_counter(builder: Any) -> Any:
    external(builder, "llvm.x86.sse2.lfence", ir.VoidType())
    now = external(builder, "llvm.readcyclecounter", I64)
    external(builder, "llvm.x86.sse2.lfence", ir.VoidType())
    return now


def _monotonic_clock(builder: Any) -> Any:
    timespec = alloca_once(builder, I64, size=2)
    external(builder, "clock_gettime", ir.IntType(32), ir.IntType(32)(time.CLOCK_MONOTONIC), timespec)
    return builder.add(builder.mul(builder.load(timespec), I64(10**9)), builder.load(builder.gep(timespec, [I64(1)])))


ticks = primitive(0, _fenced_cycle_counter if platform.machine() == "x86_64" else _monotonic_clock)


@inline
def call_directly(mode: int, function: int, heap: int, argument: int) -> int:
    return call1(function, argument) if mode == DIRECT_MALLOC else call2(function, heap, argument)


@routine
def rare_direct_request(calls: int, pointer: int, size: int, align_log2: int) -> int:
    """A realloc, or an alloc that asks for an alignment."""
    heap = load(calls + HEAP)
    if pointer != NULL:
        return invoke2(heap, load(calls + REALLOC_CALL), pointer, size)
    if 1 << align_log2 > load(calls + ALIGN):
        return invoke2(heap, load(calls + ALIGNED_CALL), 1 << align_log2, size)
    return invoke1(heap, load(calls + ALLOC_CALL), size)


@inline
def replay(mode: int, calls: int, handles: int, event: int, end: int, clocked: bool, latency: int) -> None:
    """`mode` and `clocked` are constants wherever this is inlined, so each loop has only its own branches."""
    heap, alloc, free = load(calls + HEAP), load(calls + ALLOC_CALL), load(calls + FREE_CALL)
    while event != end:
        handle = handles + load32(event + EVENT_SLOT) * (HANDLE_BYTES if mode == WITH_FALLBACKS else WORD)
        op_and_align, elapsed = load16(event + EVENT_OP), SKIPPED_CALL
        if op_and_align == FREE:
            pointer = load(handle)
            if not rarely(pointer == NULL):
                start = ticks() if clocked else 0
                if mode == WITH_FALLBACKS:
                    release(calls, handle)
                else:
                    call_directly(mode, free, heap, pointer)
                elapsed = smaller(ticks() - start, FAILED_CALL - 2) if clocked else 0
                store(handle, NULL)
        else:
            size = load(event + EVENT_SIZE)
            start = ticks() if clocked else 0
            if mode == WITH_FALLBACKS and load8(event + EVENT_OP) == ALLOC:
                payload = allocate(calls, handle, size, load8(event + EVENT_ALIGN))
            elif mode == WITH_FALLBACKS:
                payload = reallocate(calls, handle, size, load8(event + EVENT_ALIGN))
            elif rarely(op_and_align != ALLOC):
                payload = rare_direct_request(calls, load(handle), larger(size, 1), load8(event + EVENT_ALIGN))
                store(handle, payload or load(handle))
            else:
                payload = call_directly(mode, alloc, heap, larger(size, 1))
                store(handle, payload)
            elapsed = smaller(ticks() - start, FAILED_CALL - 2) | (payload == NULL) * FAILED_CALL if clocked else 0
        if clocked:
            store32(latency, elapsed)
        event, latency = event + EVENT_BYTES, latency + 4


@inline
def replay_in_mode(mode: int, calls: int, handles: int, event: int, end: int, clocked: bool, latency: int) -> None:
    if mode == DIRECT:
        replay(DIRECT, calls, handles, event, end, clocked, latency)
    elif mode == DIRECT_MALLOC:
        replay(DIRECT_MALLOC, calls, handles, event, end, clocked, latency)
    else:
        replay(WITH_FALLBACKS, calls, handles, event, end, clocked, latency)


def throughput(mode: int, calls: int, handles: int, events: int, count: int) -> int:
    """Ticks for all the events."""
    start = ticks()
    replay_in_mode(mode, calls, handles, events, events + count * EVENT_BYTES, False, NULL)
    return ticks() - start


def latencies(mode: int, calls: int, handles: int, events: int, count: int, out: int) -> None:
    """Ticks for each event, in 32 bits."""
    replay_in_mode(mode, calls, handles, events, events + count * EVENT_BYTES, True, out)


def free_all(calls: int, handles: int, count: int, stride: int) -> None:
    for handle in range(handles, handles + count * stride, stride):
        if load(handle) != NULL:
            release(calls, handle)


def time_delays(out: int, count: int, longest: int) -> None:
    """Ticks around delays of up to `longest` divisions; with 0, around nothing."""
    for index in range(count):
        if longest == 0:
            start = ticks()
            store(out + index * WORD, ticks() - start)
        else:
            start = value = ticks()
            for divisor in range(3, 3 + index % longest):
                value += value // divisor
            store(out + index * WORD, value)
            store(out + index * WORD, ticks() - start)


def now() -> int:
    return ticks()


ENTRIES = {entry.__name__: entry for entry in (throughput, latencies, free_all, time_delays, now)}
