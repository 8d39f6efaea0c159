"""One allocator on one trace: which measurements are made, where they run, and what a stop means."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.errors import AllocatorError, ArenaTooLarge
from allocators.core.instance import Build
from allocators.core.kernel import Params, Requests
from allocators.core.target import Target
from allocators.twins import twin_of
from alloclab.replay.accounting import account, account_by_twin
from alloclab.replay.bounds import least_arena
from alloclab.replay.events import Trace
from alloclab.replay.isolation import run_safely, take_turns_safely
from alloclab.replay.limits import Limits
from alloclab.replay.machine import this_machine, timed_on
from alloclab.replay.refusal import first_refusal
from alloclab.replay.resident import account_resident
from alloclab.replay.saturation import Workload, saturated_figures, time_saturated
from alloclab.replay.search import LARGEST_FACTOR
from alloclab.replay.sharing import Shared
from alloclab.replay.sizing import Replayer, common_heap, size_heap, smallest_heap
from alloclab.replay.stopped import Stopped
from alloclab.replay.timing import time_run
from alloclab.replay.turns import Result, Turns, complete
from alloclab.tables import Row, Tables, merge


def can_be_timed(run: Row) -> bool:
    """By its row from the accounting pass. Timed passes have no step budget and verify nothing."""
    return run.get("status") == "ok" and run.get("timing_status") is None


@dataclass(frozen=True)
class Run:
    trace: Trace
    algorithm: Algorithm
    params: Params
    arena_bytes: int
    limits: Limits = field(default_factory=Limits)
    target: Target | None = None
    is_roomy: bool = False  # whether we chose the arena, and not the user
    derived_from: Requests | None = None  # for its settings, if not the trace's own
    shared: Shared = field(default_factory=Shared)

    @cached_property
    def requests(self) -> Requests:
        return self.derived_from or self.trace.requests

    @cached_property
    def counted(self) -> Build:
        return self.algorithm.build_for_replay(self.params, self.requests, self.target)

    @cached_property
    def timed(self) -> Build:
        return self.algorithm.build(self.params, self.requests, True, self.target)

    @cached_property
    def twin(self) -> Build | None:
        """An indexed kernel that places as this list scan does."""
        return twin_of(self.algorithm, self.params, self.requests, self.target)

    def _once(self, measure: Callable[..., Result], *arguments: Any) -> Result:
        """On the twin, once for all that place alike. A limit that no search reaches makes no difference."""
        assert self.twin is not None
        out_of_reach = 4 * max(LARGEST_FACTOR * self.trace.roomy_arena, self.arena_bytes)
        twin = replace(self.twin, max_arena=min(self.twin.max_arena, out_of_reach))
        return self.shared.once(measure, twin, *arguments)

    @property
    def arena(self) -> int:
        """A roomy arena is cut down to what the allocator can address."""
        return min(self.arena_bytes, self.counted.max_arena // 8 * 8) if self.is_roomy else self.arena_bytes

    @property
    def settings(self) -> str:
        return json.dumps(self.algorithm.settings(self.params, self.requests, self.target), ensure_ascii=False)

    @property
    def _steps(self) -> int:
        return self.limits.steps(self.trace.summary.events)

    def _safely(self, build: Build, measure: Callable[..., Result], *arguments: Any) -> Result:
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

    def facts(self) -> Row:
        """The columns that no replay is needed for."""
        return {
            "events": self.trace.summary.events,
            "arena_bytes": self.arena if self.counted.uses_arena else None,
            "target": self.target and self.target.label,
            "word_bytes": self.counted.word,
            "align_bytes": self.counted.align,
            "settings": self.settings,
            "unranked_reason": self._unranked_reason(),
        }

    def account(self, placements: Path | None = None, mapped: bool = True) -> Tables:
        """A heap map, and a kernel's report, cost a second pass."""
        if placements and not self.counted.uses_arena:
            raise AllocatorError(f"{self.algorithm.name} has no arena, so it has no placements to write")
        try:
            found = self._account(placements, mapped)
        except Stopped as stop:
            found = {"runs": [stop.columns_with_event()]}
        except ArenaTooLarge as error:
            origin = f" (no arena was given, so this is the roomy one for a peak of {self.requests.peak_bytes:,} bytes)"
            raise ArenaTooLarge(f"{error}{origin if self.is_roomy else ''}") from None
        return merge({"runs": [{"status": "ok", **self.facts()}]}, found)

    def _account(self, placements: Path | None, mapped: bool) -> Tables:
        seconds = self.limits.seconds(self.trace.summary)
        if not self.counted.uses_arena and (resident := account_resident(self.counted, self.trace, seconds)):
            return resident
        arguments = (self.trace, self.arena, self._steps, placements, mapped)
        try:
            return self._safely(self.counted, account, *arguments, self.twin if mapped else None)
        except Stopped as stop:
            if self.twin is None:
                raise
            try:
                memory = account_by_twin(self.counted, self.twin, *arguments)
            except Stopped:
                raise stop from None
            untimed = {"timing_status": stop.status, "stopped_at_event": stop.event, "stop_cause": stop.cause}
            return merge(memory, {"runs": [untimed]})

    def timing(self) -> Turns[Tables]:
        """Only for a run that `can_be_timed`."""
        arguments = (self.trace, self.arena, self.limits.repeats)
        try:
            found = yield from take_turns_safely(
                self.timed, self.limits.seconds(self.trace.summary), time_run, *arguments
            )
        except Stopped as stop:
            return {"runs": [stop.columns_with_event()]}
        return merge(found, {"runs": [timed_on()], "machines": [this_machine()]})

    def time(self) -> Tables:
        return complete(self.timing())

    def _least_arena(self, traces: Sequence[Trace]) -> int:
        return least_arena(self.algorithm, self.params, self.requests, self.target, traces)

    def size(self, accounted: Row) -> Tables:
        known_to_run = self.arena if accounted.get("failed_allocs") == 0 else 0
        arguments = (self.trace, self._steps, known_to_run, None, self._least_arena([self.trace]))
        try:
            if self.twin is None:
                return self._safely(self.counted, size_heap, *arguments)
            sized = self._once(smallest_heap, *arguments)
            return sized.tables(Replayer(self.counted, [self.trace], self._steps))
        except Stopped as stop:
            return {"sizing": [stop.columns_with_event()]}

    def size_for(self, traces: Sequence[Trace]) -> Tables:
        """One arena for all of `traces`, with this run's settings."""
        steps = max(self.limits.steps(trace.summary.events) for trace in traces)
        seconds = max(self.limits.seconds(trace.summary) for trace in traces)
        try:
            return run_safely(self.counted, seconds, common_heap, traces, steps, self.twin, self._least_arena(traces))
        except Stopped as stop:
            return {"runs": [{}], "sizing": [stop.columns_with_event()]}

    def refusal(self, measured: Tables) -> Tables:
        """The heap at this run's first failure or, if it has none, at one just below its smallest arena."""
        run = measured["runs"][0]
        smallest = run.get("min_arena_bytes") or 0
        too_small = [row["arena_bytes"] for row in measured.get("failure_curve", []) if row["arena_bytes"] < smallest]
        in_own_arena = bool(run["failed_allocs"])
        arena = self.arena if in_own_arena else max(too_small, default=0)
        with suppress(Stopped):  # it is only a picture
            arguments = (self.trace, arena, self._steps, in_own_arena)
            if arena and self.twin:
                return self._once(first_refusal, *arguments)
            if arena:
                return self._safely(self.counted, first_refusal, *arguments)
        return {}

    def _in(self, workload: Workload) -> "Run":
        """With settings that suit the saturated arena, and not the trace's own heap."""
        return replace(self, derived_from=replace(self.requests, peak_bytes=workload.arena_bytes))

    def saturate(self, workload: Workload) -> Tables:
        row: Row = {"arena_bytes": workload.arena_bytes, "left_out": workload.left_out}
        run = self._in(workload)
        kernel = self.algorithm if isinstance(self.algorithm, NumbaKernel) else None
        min_split = kernel.constants(self.params, run.requests, self.target).get("min_split") if kernel else None
        try:
            row |= self._safely(run.counted, saturated_figures, workload, self._steps, min_split)
            _ = run.timed  # built now, while jobs may run side by side
        except Stopped as stop:
            row |= stop.columns()
        except AllocatorError as refusal:
            row |= {"status": "refused", "stop_cause": str(refusal)}
        return {"saturated": [row]}

    def time_saturated(self, workload: Workload) -> Tables:
        run = self._in(workload)
        try:
            row = self._safely(run.timed, time_saturated, run.counted, workload, self._steps)
        except Stopped as stop:
            row = stop.columns()
        return {"saturated": [row | timed_on()]}
