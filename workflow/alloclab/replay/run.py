"""One allocator on one trace or program: where each pass runs, and what a stop means."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.errors import AllocatorError, ArenaTooLarge, LeftOut
from allocators.core.instance import Build
from allocators.core.kernel import Params, Requests
from allocators.core.names import MODEL_FAMILY
from allocators.core.regions import Regions, in_regions, regions_text
from allocators.core.target import Target
from allocators.twins import twin_of
from alloclab.records.details import TriedArena
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics, Saturated, Sizing
from alloclab.replay.accounting import account
from alloclab.replay.bounds import least_arena
from alloclab.replay.events import Trace
from alloclab.replay.free_running import time_threads
from alloclab.replay.isolation import run_safely, take_turns_safely
from alloclab.replay.limits import Limits
from alloclab.replay.machine import this_machine
from alloclab.replay.refusal import first_refusal
from alloclab.replay.resident import account_resident
from alloclab.replay.saturation import Workload, saturated_figures, time_saturated
from alloclab.replay.search import LARGEST_FACTOR
from alloclab.replay.sharing import Shared
from alloclab.replay.sizing import control_bytes, find_heap, size_heap
from alloclab.replay.stopped import Stopped
from alloclab.replay.threads import threads_of
from alloclab.replay.timing import time_run
from alloclab.replay.turns import Result, Turns


@dataclass(frozen=True)
class Run:
    trace: Trace
    algorithm: Algorithm
    params: Params
    arena_bytes: int | None = None  # None for a roomy one
    limits: Limits = field(default_factory=Limits)
    target: Target | None = None
    derived_from: Requests | None = None  # for its settings, if not the trace's own
    shared: Shared = field(default_factory=Shared)
    on_target: Build | None = None  # C that is built for an emulated processor, in place of the host's build
    regions: Regions = ()

    @property
    def requests(self) -> Requests:
        return self.derived_from or self.trace.requests

    def on(self, trace: Trace) -> "Run":
        """The same build, on other calls."""
        return replace(self, trace=trace, derived_from=self.requests)

    @cached_property
    def counted(self) -> Build:
        return self.on_target or in_regions(
            self.algorithm.build_for_replay(self.params, self.requests, self.target), self.regions
        )

    @cached_property
    def timed(self) -> Build:
        return in_regions(self.algorithm.build(self.params, self.requests, True, self.target), self.regions)

    @cached_property
    def twin(self) -> Build | None:
        """An indexed kernel that places as this list scan does."""
        return None if self.regions else twin_of(self.algorithm, self.params, self.requests, self.target)

    def _once(self, measure: Callable[..., Result], *arguments: Any) -> Result:
        """On the twin, once for all that place alike. A limit that no search reaches makes no difference."""
        assert self.twin is not None
        out_of_reach = 4 * max(LARGEST_FACTOR * self.trace.roomy_arena, self.arena_bytes or 0)
        twin = replace(self.twin, max_arena=min(self.twin.max_arena, out_of_reach))
        return self.shared.once(measure, twin, *arguments)

    @property
    def arena(self) -> int:
        """A roomy arena is cut down to what the allocator can address."""
        roomy = min(self.trace.roomy_arena + self.counted.least_arena, self.counted.max_arena // 8 * 8)
        return self.counted.fixed_bytes or self.arena_bytes or roomy

    @property
    def steps(self) -> int:
        return self.limits.steps(self.trace.summary.events)

    def safely(self, build: Build, measure: Callable[..., Result], *arguments: Any) -> Result:
        return run_safely(build, self.limits.seconds(self.trace.summary), measure, *arguments)

    def _unranked_reason(self) -> str | None:
        build, target = self.counted, self.target
        if build.calls_system_allocator:
            return f"it calls {', '.join(build.calls_system_allocator)}, so it may use memory that is not counted"
        if target and build.word != target.word:
            return (
                f"it was built for {8 * build.word}-bit words, and the target {target} has {8 * target.word}-bit ones"
            )
        return None

    def facts(self) -> Metrics:
        """The columns that no replay is needed for."""
        return Metrics(
            status="ok",
            events=self.trace.summary.events,
            arena_bytes=self.arena if self.counted.uses_arena else None,
            target=self.target.label if self.target else None,
            word_bytes=self.counted.word,
            align_bytes=self.counted.align,
            settings=json.dumps(self.algorithm.settings(self.params, self.requests, self.target), ensure_ascii=False),
            unranked_reason=self._unranked_reason(),
            program_threads=threads_of(self.trace),
            regions=regions_text(self.regions) if self.regions and self.counted.uses_arena else None,
        )

    def account(self, placements: Path | None = None, mapped: bool = True) -> Measurement:
        """A heap map, and a kernel's report, cost a second pass."""
        if placements and not self.counted.uses_arena:
            raise AllocatorError(f"{self.algorithm.name} has no arena, so it has no placements to write")
        try:
            return Measurement(self.facts(), *self._account(placements, mapped))
        except Stopped as stop:
            return Measurement(self.facts(), stop.told(Metrics))
        except ArenaTooLarge as error:
            origin = f" (no arena was given, so this is the roomy one for a peak of {self.requests.peak_bytes:,} bytes)"
            if self.arena_bytes and self.counted.uses_arena:  # the user's own choice, so an error
                raise ArenaTooLarge(f"{error}{'; set a smaller arena' * isinstance(error, LeftOut)}") from None
            raise type(error)(f"{error}{origin * self.counted.uses_arena}") from None

    def _account(self, placements: Path | None, mapped: bool) -> Measurement:
        seconds = self.limits.seconds(self.trace.summary)
        resident = Measurement() if self.counted.uses_arena else account_resident(self.counted, self.trace, seconds)
        if resident.run.peak_resident_bytes is not None:
            return resident
        arguments = (self.trace, self.arena, self.steps, placements, mapped)
        try:
            return self.safely(self.counted, account, *arguments, self.twin if mapped else None) | resident
        except Stopped as stop:
            with suppress(Stopped):
                if self.twin:
                    untimed = Metrics(timing_status=stop.status, stopped_at_event=stop.event, stop_cause=stop.cause)
                    return account(self.twin, *arguments, charged=self.counted) | untimed
            raise

    def placing(self, measure: Callable[..., Result], *arguments: Any) -> Result:
        """`measure(build, *arguments)`, for what depends on placements alone."""
        return self._once(measure, *arguments) if self.twin else self.safely(self.counted, measure, *arguments)

    def heap_for(self, arena_bytes: int) -> int:
        return arena_bytes + self.safely(self.counted, control_bytes, arena_bytes)

    def timing(self) -> Turns[Measurement]:
        """Only after an accounting pass that finished: timed passes have no step budget, and verify nothing."""
        if self.algorithm.family == MODEL_FAMILY:  # its time is not the original's
            yield from (None, None)
            return Measurement(Metrics.of(this_machine()), this_machine())  # to be ranked with those timed here
        seconds, arguments = self.limits.seconds(self.trace.summary), (self.trace, self.arena, self.limits.repeats)
        try:
            found = yield from take_turns_safely(self.timed, seconds, time_run, *arguments)
        except Stopped as stop:
            return Measurement(stop.told(Metrics))
        if not self.timed.uses_arena and threads_of(self.trace):
            found |= time_threads(self.timed, self.trace, seconds, self.limits.repeats)
        return Measurement(*found, Metrics.of(this_machine()), this_machine())

    def size(self, known_to_run: int = 0, pictured: bool = True) -> Measurement:
        """`known_to_run` is an arena in which a replay had no failure, if there is one."""
        least = least_arena(self.algorithm, self.params, self.requests, self.target, self.trace)
        arguments = (self.trace, self.steps, known_to_run, least, pictured)
        try:
            if self.twin is None:
                return self.safely(self.counted, size_heap, *arguments)
            return self._once(find_heap, *arguments).charged(partial(control_bytes, self.counted))
        except Stopped as stop:
            return Measurement(stop.told(Sizing))

    def refusal(self, measured: Measurement) -> Measurement:
        """The heap at this run's first failure or, if it has none, at one just below its smallest arena."""
        tried, in_own_arena = (row.arena_bytes for row in measured.all(TriedArena)), bool(measured.run.failed_allocs)
        too_small = max((size for size in tried if size < (measured.run.min_arena_bytes or 0)), default=0)
        if arena := self.arena if in_own_arena else too_small:
            with suppress(Stopped):  # it is only a picture
                return self.placing(first_refusal, self.trace, arena, self.steps, in_own_arena)
        return Measurement()

    def _in(self, workload: Workload) -> "Run":
        """With settings that suit the saturated arena, and not the trace's own heap."""
        return replace(self, derived_from=replace(self.requests, peak_bytes=workload.arena_bytes), regions=())

    def saturate(self, workload: Workload) -> Saturated:
        row, run = Saturated(arena_bytes=workload.arena_bytes, left_out=workload.left_out), self._in(workload)
        kernel = self.algorithm if isinstance(self.algorithm, NumbaKernel) else None
        min_split = kernel.constants(self.params, run.requests, self.target).get("min_split") if kernel else None
        try:
            row |= self.safely(run.counted, saturated_figures, workload, self.steps, min_split)
            _ = run.timed  # built now, while jobs may run side by side
        except Stopped as stop:
            row |= stop.told(Saturated)
        except AllocatorError as refusal:
            row |= Saturated(status="refused", stop_cause=str(refusal))
        return row

    def time_saturated(self, workload: Workload) -> Saturated:
        run = self._in(workload)
        try:
            row = self.safely(run.timed, time_saturated, run.counted, workload, self.steps)
        except Stopped as stop:
            row = stop.told(Saturated)
        return row | Saturated.of(this_machine())
