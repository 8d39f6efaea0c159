"""One allocator on one trace: which measurements are made, where they run, and what a stop means."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from allocators.core.algorithm import Algorithm
from allocators.core.errors import AllocatorError
from allocators.core.instance import Build
from allocators.core.kernel import Params
from alloclab.replay.accounting import account
from alloclab.replay.events import Trace
from alloclab.replay.isolation import run_safely, take_turns_safely
from alloclab.replay.limits import Limits
from alloclab.replay.machine import this_machine, timed_on
from alloclab.replay.saturation import Workload, saturated_figures, time_saturated
from alloclab.replay.sizing import size_heap
from alloclab.replay.stopped import Stopped
from alloclab.replay.timing import time_run
from alloclab.replay.turns import Result, Turns, complete
from alloclab.tables import Row, Tables, merge


def _stopped(stop: Stopped) -> Tables:
    return {"runs": [{"status": stop.status, "stopped_at_event": stop.event, "stop_cause": stop.cause}]}


@dataclass(frozen=True)
class Run:
    trace: Trace
    algorithm: Algorithm
    params: Params
    arena_bytes: int
    limits: Limits = field(default_factory=Limits)

    @cached_property
    def counted(self) -> Build:
        return self.algorithm.build(self.params, self.trace.requests, timed=False)

    @cached_property
    def timed(self) -> Build:
        return self.algorithm.build(self.params, self.trace.requests, timed=True)

    @property
    def _steps(self) -> int:
        return self.limits.steps(self.trace.summary.events)

    def _safely(self, build: Build, measure: Callable[..., Result], *arguments: Any) -> Result:
        return run_safely(build, self.limits.seconds(self.trace.summary), measure, *arguments)

    def account(self, placements: Path | None = None, mapped: bool = True) -> Tables:
        """A heap map, and a kernel's report, cost a second pass."""
        if placements and not self.counted.uses_arena:
            raise AllocatorError(f"{self.algorithm.name} has no arena, so it has no placements to write")
        arena_bytes = self.arena_bytes if self.counted.uses_arena else None
        given: Tables = {"runs": [{"status": "ok", "events": self.trace.summary.events, "arena_bytes": arena_bytes}]}
        try:
            found = self._safely(self.counted, account, self.trace, self.arena_bytes, self._steps, placements, mapped)
        except Stopped as stop:
            found = _stopped(stop)
        return merge(given, found)

    def timing(self) -> Turns[Tables]:
        """Only for a run whose accounting pass was ok: these passes have no step budget and verify nothing."""
        arguments = (self.trace, self.arena_bytes, self.limits.repeats)
        try:
            found = yield from take_turns_safely(
                self.timed, self.limits.seconds(self.trace.summary), time_run, *arguments
            )
        except Stopped as stop:
            return _stopped(stop)
        return merge(found, {"runs": [timed_on()], "machines": [this_machine()]})

    def time(self) -> Tables:
        return complete(self.timing())

    def size(self, accounted: Row) -> Tables:
        known_to_run = self.arena_bytes if accounted.get("failed_allocs") == 0 else 0
        try:
            return self._safely(self.counted, size_heap, self.trace, self._steps, known_to_run)
        except Stopped as stop:
            return {"sizing": [{"status": stop.status, "stopped_at_event": stop.event, "stop_cause": stop.cause}]}

    def saturate(self, workload: Workload) -> Tables:
        row: Row = {"arena_bytes": workload.arena_bytes, "left_out": workload.left_out}
        min_split = self.params.constants(self.trace.requests).get("min_split")
        try:
            row |= self._safely(self.counted, saturated_figures, workload, self._steps, min_split)
        except Stopped as stop:
            row |= {"status": stop.status, "stop_cause": stop.cause}
        except AllocatorError as refusal:
            row |= {"status": "refused", "stop_cause": str(refusal)}
        return {"saturated": [row]}

    def time_saturated(self, workload: Workload) -> Tables:
        try:
            row = self._safely(self.timed, time_saturated, self.counted, workload, self._steps)
        except Stopped as stop:
            row = {"status": stop.status, "stop_cause": stop.cause}
        return {"saturated": [row | timed_on()]}
