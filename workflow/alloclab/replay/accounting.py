"""The accounting pass: where the bytes went, what failed, and how many steps it took."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from allocators.core import layout
from allocators.core.instance import Build, Instance, read_text
from alloclab.records.details import FirstFailure, HeapMap, HeapState, Tally
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay import records as r
from alloclab.replay.events import Trace, evenly_spaced
from alloclab.replay.heap_maps import mapped_pass
from alloclab.replay.passes import Pass, Placed
from alloclab.replay.placements import placement_writer
from alloclab.traces.prepared import OP_NAMES

TIMELINE_POINTS = 100


def sampled_events(trace: Trace) -> list[int]:
    return sorted(evenly_spaced(trace.summary.events, TIMELINE_POINTS) | {trace.summary.peak_event})


def accounting_pass(instance: Instance, trace: Trace, step_budget: int, placed: Placed | None = None) -> Pass:
    done = Pass(instance, trace.events, step_budget, sampled_events(trace), placed=placed)
    done.finish()
    return done


def heap_state(instance: Instance, sample: NDArray[np.int64]) -> HeapState:
    """One of the driver's samples, with None for what this allocator cannot say."""

    def word(offset: int) -> int:
        return int(sample[offset // 8])

    live, arena = word(r.SAMPLE_LIVE), instance.arena_bytes
    state = HeapState(event=word(r.SAMPLE_EVENT), live_bytes=live, live_blocks=word(r.SAMPLE_BLOCKS))
    if instance.build.uses_arena:
        state.footprint_bytes = word(r.SAMPLE_HIGHEST) + instance.control_bytes
    if not instance.calls[layout.SURVEY_CALL]:
        return state
    free, overhead = word(layout.FREE_BYTES), word(layout.OVERHEAD_BYTES)
    return state | HeapState(
        internal_bytes=arena - free - overhead - live,
        free_bytes=free,
        overhead_bytes=overhead,
        largest_free_bytes=word(layout.LARGEST_FREE),
        holes=word(layout.HOLES),
        utilization=live / (arena - free) if arena > free else None,
        internal_fragmentation=(arena - free - overhead - live) / arena,
        external_fragmentation=free / arena,
    )


def account(
    build: Build,
    trace: Trace,
    arena_bytes: int,
    step_budget: int,
    placements: Path | None = None,
    mapped: bool = True,
    twin: Build | None = None,
    charged: Build | None = None,
) -> Measurement:
    """`twin` places as `build` does, and makes any second pass sooner.

    With `charged`, `build` only stands in for that one, which is too slow: it has its control bytes, and no steps.
    """
    instance = build.open(arena_bytes)
    instance.start()
    instance.control_bytes = charged.open(arena_bytes).control_bytes if charged else instance.control_bytes
    with placement_writer(placements, instance.arena.address) if placements else nullcontext() as placed:
        done = accounting_pass(instance, trace, step_budget, placed)
    record, has_steps = done.record, build.uses_arena and not (build.emulated or charged)
    counters, peak_event = instance.counters() if has_steps else {}, max(record[r.PEAK_EVENT], 0)
    states = {state.event: state for state in (heap_state(instance, sample) for sample in done.samples)}
    counts = bool(counters.get("steps") or (counters and not build.foreign))  # a user's kernel need not count
    found = Measurement(*(Tally(counter=name, value=value) for name, value in counters.items() if value or counts))
    if build.uses_arena and (mapped or peak_event not in states):
        second = twin.open(arena_bytes) if twin else instance
        sample, pictures = _look_again(second, trace, step_budget, peak_event, record[r.HIGHEST])
        states[peak_event], found = heap_state(instance, sample), found | pictures
    found |= Metrics.of(states.get(peak_event, {})) | Metrics(
        failed_allocs=record[r.FAILURES], peak_live_bytes=max(record[r.PEAK], 0), peak_event=peak_event
    )
    if build.uses_arena:
        control = instance.control_bytes
        found |= Metrics(control_bytes=control, footprint_bytes=record[r.HIGHEST] + control)
    if counts:
        found |= _steps(done, counters["steps"])
    if record[r.FAILURES]:
        found |= _first_failure(instance, done.first_failure)
    instance.destroy()
    return Measurement(*found, *(states[event] for event in sorted(states)))


def _steps(done: Pass, total: int) -> Metrics:
    steps = Metrics(steps=total, steps_per_event=total / done.events.count)
    for op, name in enumerate(OP_NAMES):
        totals = r.STEPS_BY_OP + op * r.OP_BYTES
        if calls := done.record[totals + r.CALL_COUNT]:
            mean, most = done.record[totals + r.STEP_SUM] / calls, done.record[totals + r.STEP_MAX]
            steps |= Metrics.named(name, steps_mean=mean, steps_max=most)
    return steps


def _first_failure(instance: Instance, sample: NDArray[np.int64]) -> FirstFailure:
    state, size = heap_state(instance, sample), int(sample[r.SAMPLE_REQUEST // 8])
    free, largest = state.free_bytes, state.largest_free_bytes
    if free is None or largest is None:
        cause = "exhausted" if 0 < instance.arena_bytes < state.live_bytes + size else None
    else:
        cause = "exhausted" if free < max(size, 1) else "fragmented" if largest < size else "overhead"
    return FirstFailure.of(state) | FirstFailure(size_bytes=size, cause=cause)


def _look_again(
    instance: Instance, trace: Trace, step_budget: int, peak_event: int, highest: int
) -> tuple[NDArray[np.int64], Measurement]:
    """A second pass, for what needs the first one's answers: the heap at this run's own peak, and a map to scale."""
    reported: list[Tally] = []

    def report() -> None:
        for name, size, value in instance.rows("report").tolist() if "report" in instance.functions else ():
            reported.append(Tally(counter=read_text(name), object_size=size, value=value))

    instance.start()
    again, heap_map = mapped_pass(HeapMap, instance, trace, step_budget, peak_event, highest, report)
    return again.samples[0], Measurement(*heap_map, *reported)
