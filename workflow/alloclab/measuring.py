"""The one place where a measurement is put together. Commands, the workflow, tuning and the API all call `measure`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.names import MODEL_FAMILY
from allocators.core.newlib import NewlibNano
from allocators.core.regions import OneRegionOnly, regions_text
from allocators.core.target import Target
from allocators.export import DEFAULT_PREFIX
from allocators.export.heading import export_command
from allocators.export.interface import Form
from alloclab.devices.terms import in_own_terms
from alloclab.emulation import run as emulation
from alloclab.emulation.toolchain import Toolchain
from alloclab.forecast.growth import growth_of
from alloclab.forecast.horizon import Horizon
from alloclab.forecast.outlook import outlook
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics, Saturated, Sizing
from alloclab.records.traces import TraceFacts
from alloclab.replay.bounds import guaranteed_heap
from alloclab.replay.events import Trace
from alloclab.replay.machine import this_machine
from alloclab.replay.program import program_of
from alloclab.replay.run import Run
from alloclab.replay.saturation import Workload
from alloclab.replay.stopped import Stopped
from alloclab.replay.turns import Turns, complete


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What to find out, and in which arena the accounts are kept and the times taken."""

    within: Literal["own", "smallest", "shipped"] | None = "own"  # None: only the heap sizes
    sizing: bool = False
    horizon: Horizon | None = None  # with sizing: also the forecast
    pictures: bool = False
    times: bool = False  # the workflow takes them later, with `timing`
    saturation: Workload | None = None
    placements: Path | None = None
    toolchain: Toolchain | None = None  # to run on the target's processor; `emulation.not_runnable` must allow it


def facts_of(trace: Trace, target: Target | None, growth: TraceFacts | None = None) -> TraceFacts:
    facts = TraceFacts.of(vars(trace.summary)) | TraceFacts(floor_bytes=trace.floor_for(target))
    facts |= growth or growth_of(trace)
    if target is None:
        return facts
    return facts | TraceFacts(
        target=target.label, word_bytes=target.word, align_bytes=target.align, processor=target.processor
    )


def measure(run: Run, wanted: Wanted) -> Measurement:
    """One allocator, with one set of settings, on a trace or on all the traces of a program.

    On an emulated processor a kernel's instructions are counted. C has all its figures from there, since only the
    target's compiler knows its layout; if it does not build there, it must at least do so on the host.
    """
    if run.regions:  # the emulator has one
        if isinstance(run.algorithm, NewlibNano):
            raise OneRegionOnly("newlib_nano is emulated, in one region; newlib_nano_3 and _4 can have several")
        wanted = replace(wanted, toolchain=None)
    if wanted.toolchain is None or not emulation.measures_memory(run.algorithm):
        return _measured(run, wanted)
    try:
        on_target = emulation.built_for_target(run, wanted.toolchain)
        found = _measured(on_target, replace(wanted, saturation=None))
    except Stopped as stop:
        return Measurement(Metrics(events=run.trace.summary.events), stop.told(Metrics), emulation.failure(run, stop))
    except AllocatorError as error:
        failure = emulation.failure(run, error)
        try:
            run.algorithm.version(run.params)
        except AllocatorError:
            raise AllocatorError(failure.emulation_cause) from None
        return _measured(run, replace(wanted, toolchain=None)) | failure
    row = found.run
    stopped = Metrics.named("emulation", status=row.status, stopped_at_event=row.stopped_at_event, cause=row.stop_cause)
    return found if row.emulation_status else found | stopped


def _measured(run: Run, wanted: Wanted) -> Measurement:
    found = Measurement(run.facts())
    fits = run.trace.summary.peak_live_bytes <= run.counted.max_arena
    if wanted.within == "own" or (wanted.within == "smallest" and fits):
        found = run.account(wanted.placements, wanted.pictures)
    if found.run.status != "ok":
        return found
    if wanted.sizing and run.counted.uses_arena:
        sized = _heap_sizes(run, run.arena if found.run.failed_allocs == 0 else 0, wanted.within in ("own", "smallest"))
        sized |= (
            outlook(run, sized.run, wanted.horizon) if wanted.horizon and sized.sizing.status == "ok" else Metrics()
        )
        found = found | sized if wanted.within == "own" else _again(run, wanted, sized, found)
    if wanted.horizon:
        found |= Metrics.of(growth_of(run.trace))
    if wanted.pictures and run.counted.uses_arena:
        found |= run.refusal(found)
    if wanted.saturation and run.counted.uses_arena and run.algorithm.family != MODEL_FAMILY:
        found |= run.saturate(wanted.saturation)
    if wanted.toolchain and found.run.status == "ok" and (wanted.within == "own" or found.run.min_arena_bytes):
        found |= _instructions(run, wanted.toolchain, found.run)
    if wanted.times:
        found |= complete(timing(run, found))
    return found


def _heap_sizes(run: Run, known_to_run: int, pictured: bool) -> Measurement:
    """The smallest and the safe heap, the one that theory guarantees, and the one that also serves failed requests."""
    sized, is_model = run.size(known_to_run, pictured), run.algorithm.family == MODEL_FAMILY
    sized |= in_own_terms(run, sized)
    if sized.sizing.probes is not None and not run.regions:
        sized |= Metrics(
            guaranteed_heap_bytes=guaranteed_heap(run.algorithm, run.params, run.target, run.trace.summary)
        )
    if (with_failed := run.trace.with_failed) and sized.sizing.status == "ok":
        served = run.on(program_of([with_failed, run.trace])).size(pictured=False)
        sized |= Metrics(heap_with_failed_bytes=served.run.safe_heap_bytes)
    if isinstance(run.algorithm, NumbaKernel) and not (is_model or (run.regions and run.algorithm.moving)):
        form = Form(regions=regions_text(run.regions) or None)
        command = export_command(run.algorithm, run.params, run.requests, run.target, DEFAULT_PREFIX, "heap", form)
        sized |= Sizing(export_command=command)
    return sized


def _shipped_arena(sized: Metrics) -> int | None:
    return sized.forecast_arena_bytes or sized.safe_arena_bytes or sized.min_arena_bytes


def _again(run: Run, wanted: Wanted, sized: Measurement, roomy: Measurement) -> Measurement:
    """The accounts in an arena that sizing found. If it found none, why not is the run's own status."""
    arena = sized.run.min_arena_bytes if wanted.within == "smallest" else _shipped_arena(sized.run)
    if wanted.within and arena:
        return replace(run, arena_bytes=arena).account(mapped=False) | sized
    stopped = Metrics() if sized.sizing.status in ("ok", "not_found") else Metrics.of(sized.sizing)
    return Measurement(roomy.run, *sized, stopped)


def _instructions(run: Run, toolchain: Toolchain, known: Metrics) -> Measurement:
    """In a roomy arena nothing is compacted or merged late, so count in the safe one, and in the one to ship."""
    advised = _shipped_arena(known)
    arena = run.arena if run.arena_bytes else known.safe_arena_bytes or advised or run.arena
    counted = emulation.count(run, arena, toolchain)
    there = (counted if advised in (arena, None) else emulation.count(run, advised or arena, toolchain)).run
    worst = max(there.alloc_max_instructions or 0, there.free_max_instructions or 0) or None
    return counted | Metrics(advised_instructions_per_event=there.instructions_per_event, advised_worst_call=worst)


def timing(run: Run, known: Measurement, saturation: Workload | None = None) -> Turns[Measurement]:
    """The times of a run that was measured without them, in the same arena, so that several can take turns.

    One that cannot be timed is still ranked by its heap, among those that were timed on this machine.
    """
    row, found = known.run, Measurement(Metrics.of(this_machine()), this_machine())
    ran_on_target = emulation.measures_memory(run.algorithm) and row.emulation_status not in (None, "unsupported")
    if row.status == "ok" and row.timing_status is None and row.failed_allocs is not None and not ran_on_target:
        found = yield from replace(run, arena_bytes=row.arena_bytes).timing()
    else:
        yield from (None, None)  # while others' child processes start
    if saturation and known.one(Saturated).status == "ok" and found.run.status is None:
        found |= run.time_saturated(saturation)
    return found
