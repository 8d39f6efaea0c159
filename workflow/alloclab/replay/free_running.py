"""The time that a system malloc takes with a trace's threads running freely."""

import mmap
import os

import numpy as np

from allocators.core.arena import require_memory
from allocators.core.cc import CompileError
from allocators.core.errors import ArenaTooLarge
from allocators.core.instance import Build
from alloclab.records.runs import Metrics
from alloclab.replay.events import Trace
from alloclab.replay.malloc_programs import numbers_from
from alloclab.replay.stopped import Stopped
from alloclab.replay.threads import Lanes
from alloclab.replay.timing import USUAL_REPEATS
from alloclab.traces.prepared import FREE, REALLOC

WINDOW_EVENTS = 2**20  # the threads meet after this many, so that none runs further ahead
REPEATED_EVENTS = 5_000_000


def _running_ahead_bytes(trace: Trace) -> int:
    """The most that one window's requests could make resident, if none of its frees came in time."""
    most = 0
    for chunk in trace.events.chunks:
        written = np.where(chunk["op"] == REALLOC, chunk["size"], np.minimum(chunk["size"] + 32, mmap.PAGESIZE))
        most = max(most, int(written[chunk["op"] != FREE].sum(dtype=float)))
    return most


def time_threads(build: Build, trace: Trace, seconds: float, repeats: int | None) -> Metrics:
    """The best pass, of which the first takes the page faults. One does for mmap, which keeps nothing."""
    lanes, events = Lanes(trace), trace.summary.events
    passes = 1 + (repeats or min(max(REPEATED_EVENTS // events, 1), USUAL_REPEATS)) * (build.convention == "malloc")
    arguments = [lanes.count, events, min(events, WINDOW_EVENTS), int(build.keep_memory)]
    chunks = (chunk for _ in range(passes) for chunk in lanes.chunks())
    try:
        ahead = _running_ahead_bytes(trace)
        require_memory(min(ahead, 2 * lanes.count * trace.summary.peak_live_bytes + 2**32), "running ahead", "")
        best = min(numbers_from("free_running", build, trace, seconds, arguments, chunks))
    except (CompileError, ArenaTooLarge) as error:
        return Metrics(no_threaded_time_cause=str(error))
    except Stopped as stop:
        return Metrics(no_threaded_time_cause=stop.cause, stopped_by_clock=stop.by_clock or None)
    return Metrics(threaded_ns_per_event=best / events, threaded_cores=len(os.sched_getaffinity(0)))
