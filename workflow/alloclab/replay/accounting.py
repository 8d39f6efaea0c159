"""The accounting pass: where the bytes went, what failed, and how many steps it took."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from allocators.core import layout
from allocators.core.instance import Build, Instance, read_text
from alloclab.replay import records as r
from alloclab.replay.events import Trace, evenly_spaced
from alloclab.replay.heap_maps import mapped_pass
from alloclab.replay.passes import Pass, Placed
from alloclab.replay.placements import placement_writer
from alloclab.tables import Row, Tables
from alloclab.traces.prepared import OP_NAMES

TIMELINE_POINTS = 100


def sampled_events(trace: Trace) -> list[int]:
    return sorted(evenly_spaced(trace.summary.events, TIMELINE_POINTS) | {trace.summary.peak_event})


def accounting_pass(instance: Instance, trace: Trace, step_budget: int, placed: Placed | None = None) -> Pass:
    done = Pass(instance, trace.events, step_budget, sampled_events(trace), placed=placed)
    done.finish()
    return done


def heap_state(instance: Instance, sample: NDArray[np.int64]) -> Row:
    """One of the driver's samples, with None for what this allocator cannot say."""

    def word(offset: int) -> int:
        return int(sample[offset // 8])

    live, arena = word(r.SAMPLE_LIVE), instance.arena_bytes
    state: Row = {"event": word(r.SAMPLE_EVENT), "live_bytes": live, "live_blocks": word(r.SAMPLE_BLOCKS)}
    if instance.build.uses_arena:
        state["footprint_bytes"] = word(r.SAMPLE_HIGHEST) + instance.control_bytes
    if instance.calls[layout.SURVEY_CALL]:
        free, overhead = word(layout.FREE_BYTES), word(layout.OVERHEAD_BYTES)
        state |= {
            "internal_bytes": arena - free - overhead - live,
            "free_bytes": free,
            "overhead_bytes": overhead,
            "largest_free_bytes": word(layout.LARGEST_FREE),
            "holes": word(layout.HOLES),
            "utilization": live / (arena - free) if arena > free else None,
            "internal_fragmentation": (arena - free - overhead - live) / arena,
            "external_fragmentation": free / arena,
        }
    return state


def account(
    build: Build,
    trace: Trace,
    arena_bytes: int,
    step_budget: int,
    placements: Path | None = None,
    mapped: bool = True,
    twin: Build | None = None,
) -> Tables:
    """`twin` places as `build` does, and makes any second pass sooner."""
    return account_in(Instance(build, arena_bytes), trace, step_budget, placements, mapped, twin)


def account_in(
    instance: Instance,
    trace: Trace,
    step_budget: int,
    placements: Path | None = None,
    mapped: bool = True,
    twin: Build | None = None,
) -> Tables:
    build, arena_bytes = instance.build, instance.arena_bytes
    instance.start()
    with placement_writer(placements, instance.arena.address) if placements else nullcontext() as placed:
        done = accounting_pass(instance, trace, step_budget, placed)
    record, counters = done.record, instance.counters() if build.uses_arena else {}
    states = {state["event"]: state for state in (heap_state(instance, sample) for sample in done.samples)}
    peak_event = max(record[r.PEAK_EVENT], 0)
    tables: Tables = {"counters": [{"counter": name, "value": value} for name, value in counters.items()]}
    if build.uses_arena and (mapped or peak_event not in states):
        second = Instance(twin, arena_bytes) if twin else instance
        sample, pictures = _look_again(second, trace, step_budget, peak_event, record[r.HIGHEST])
        states[peak_event] = heap_state(instance, sample)
        tables["counters"] += pictures.pop("counters")
        tables |= pictures
    run = {
        **states.get(peak_event, {}),
        "failed_allocs": record[r.FAILURES],
        "peak_live_bytes": max(record[r.PEAK], 0),
        "peak_event": peak_event,
    }
    if build.uses_arena:
        run |= {"control_bytes": instance.control_bytes, "footprint_bytes": record[r.HIGHEST] + instance.control_bytes}
    if counters.get("steps") or (counters and not build.foreign):  # a user's kernel need not count
        run |= _steps(done, counters["steps"])
    else:
        tables["counters"] = [row for row in tables["counters"] if row["value"]]
    if record[r.FAILURES]:
        tables["first_failures"] = [_first_failure(instance, done.first_failure)]
    instance.destroy()
    for key in ("event", "live_bytes", "live_blocks"):
        run.pop(key, None)
    return tables | {"runs": [run], "timeline": [states[event] for event in sorted(states)]}


def _steps(done: Pass, total: int) -> Row:
    steps: Row = {"steps": total, "steps_per_event": total / done.events.count}
    for op, name in enumerate(OP_NAMES):
        totals = r.STEPS_BY_OP + op * r.OP_BYTES
        if calls := done.record[totals + r.CALL_COUNT]:
            steps[f"{name}_steps_mean"] = done.record[totals + r.STEP_SUM] / calls
            steps[f"{name}_steps_max"] = done.record[totals + r.STEP_MAX]
    return steps


def _first_failure(instance: Instance, sample: NDArray[np.int64]) -> Row:
    state, size = heap_state(instance, sample), int(sample[r.SAMPLE_REQUEST // 8])
    free, largest = state.get("free_bytes"), state.get("largest_free_bytes")
    if free is None or largest is None:
        cause = "exhausted" if 0 < instance.arena_bytes < state["live_bytes"] + size else None
    else:
        cause = "exhausted" if free < max(size, 1) else "fragmented" if largest < size else "overhead"
    return {
        "event": state["event"],
        "size_bytes": size,
        "live_bytes": state["live_bytes"],
        "free_bytes": free,
        "largest_free_bytes": largest,
        "cause": cause,
    }


def _look_again(
    instance: Instance, trace: Trace, step_budget: int, peak_event: int, highest: int
) -> tuple[NDArray[np.int64], Tables]:
    """A second pass, for what needs the first one's answers: the heap at this run's own peak, and a map to scale."""
    reported: list[Row] = []

    def report() -> None:
        if "report" in instance.functions:
            for name, size, value in instance.rows("report").tolist():
                reported.append({"counter": read_text(name), "object_size": size, "value": value})

    instance.start()
    again, heap_map = mapped_pass(instance, trace, step_budget, peak_event, highest, report)
    return again.samples[0], {"heap_map": heap_map, "counters": reported}


def account_by_twin(
    build: Build, twin: Build, trace: Trace, arena_bytes: int, step_budget: int, placements: Path | None, mapped: bool
) -> Tables:
    """The memory figures of a `build` that is too slow to replay: the twin's, with the control bytes of `build`."""
    tables = account(twin, trace, arena_bytes, step_budget, placements, mapped)
    run, control_bytes = tables["runs"][0], Instance(build, arena_bytes).control_bytes
    for row in (run, *tables["timeline"]):
        row["footprint_bytes"] += control_bytes - run["control_bytes"]
    memory = {name: value for name, value in run.items() if "steps" not in name}
    return tables | {"runs": [memory | {"control_bytes": control_bytes}], "counters": []}
