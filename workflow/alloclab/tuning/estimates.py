"""The heap that a candidate needs, from the first bisection of the sizing search alone.

That takes a few replays. It is the safe heap too, unless a larger arena fails.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from allocators.core.errors import ArenaTooLarge
from allocators.core.files import digest
from allocators.core.instance import Build, Instance
from allocators.core.kernel import Requests
from allocators.core.native import load_library
from allocators.core.target import Target
from allocators.twins.matching import matching_twin, standing_in, twin_kernel
from alloclab.forecast.heap import Forecast
from alloclab.forecast.horizon import Horizon
from alloclab.replay.events import Events, Trace
from alloclab.replay.limits import Limits
from alloclab.replay.passes import Pass
from alloclab.replay.search import FAR_WORK, GRAIN, Probe, search_heap
from alloclab.replay.stopped import Stopped
from alloclab.tuning.adjustable import adjusted_build
from alloclab.tuning.candidates import Candidate
from alloclab.tuning.confirming import Confirmed
from alloclab.tuning.variation import varied


@dataclass(frozen=True)
class Workload:
    """A trace or, with a seed, a changed copy of it."""

    trace: Trace
    seed: int | None = None

    @property
    def events(self) -> Events:
        return self.trace.decoded if self.seed is None else _latest_copy(self.trace, self.seed)


_latest_copy = functools.lru_cache(maxsize=1)(varied)


@dataclass(frozen=True)
class Estimate:
    heap_bytes: int
    steps: int  # over all the workloads; 0 where a twin stood in


@dataclass
class _Known:
    """What replays have shown of one layout on one workload."""

    fails_at: int = 0
    serves_at: float = math.inf
    steps: int = 0


@dataclass
class _Prober:
    """Replays of one layout. It takes a larger arena to serve whatever a smaller one did, and so skips most."""

    build: Build
    control_bytes: Callable[[int], int]
    known: dict[Workload, _Known]
    budgets: Limits
    _instance: Instance | None = None

    def probe(self, size: int, count_failures: bool) -> Probe:
        for workload, known in self.known.items():
            if known.fails_at < size < known.serves_at:
                steps = self._steps_to_serve(workload.events, size)
                if steps is None:
                    known.fails_at = size
                else:
                    known.serves_at, known.steps = size, known.steps or steps
            if size < known.serves_at:
                return Probe(False)
        return Probe(True, FAR_WORK)

    def _steps_to_serve(self, events: Events, arena: int) -> int | None:
        """None if a request fails. Replays share a mapping, to spare the page faults."""
        if self._instance is None or self._instance.capacity < arena:
            self._instance = None
            self._instance = Instance(self.build, arena)
        self._instance.reset(arena)
        try:
            served = Pass(self._instance, events, self.budgets.steps(events.count), stop_at_failure=True).finish()
        except Stopped:
            return None
        return self._instance.counters()["steps"] if served else None

    def could_serve_in(self, heap_bytes: int) -> bool:
        arena = heap_bytes - self.control_bytes(max(heap_bytes - self.control_bytes(heap_bytes), 0))
        try:
            return arena >= GRAIN and bool(self.probe(arena // GRAIN * GRAIN, False).succeeded)
        except ArenaTooLarge:
            return False


@dataclass
class Estimator:
    """It remembers every replay, and shares them among candidates that place alike."""

    requests: Requests
    target: Target | None
    budgets: Limits
    horizon: Horizon
    _known: dict[tuple[str, Workload], _Known] = field(default_factory=dict)

    def _prober(self, candidate: Candidate, workloads: Sequence[Workload]) -> _Prober:
        algorithm, params = candidate.algorithm, candidate.params
        constants = algorithm.constants(params, self.requests, self.target)
        if twin := matching_twin(algorithm, params, self.requests, self.target):
            layout = twin_kernel().constants(twin.params, self.requests, twin.target)
            build, key = standing_in(adjusted_build(twin_kernel(), layout), algorithm, constants), digest(layout)
        else:
            build, key = adjusted_build(algorithm, constants), digest(candidate.name, constants)

        def control_bytes(arena: int) -> int:
            # A list's own few words are left out, since they would cost compiling it.
            own = 0 if twin else load_library(build.file).call("control_bytes", min(arena, build.max_arena))
            return own + int(constants["extra_bytes"])

        known = {each: self._known.setdefault((key, each), _Known()) for each in workloads}
        return _Prober(build, control_bytes, known, self.budgets)

    def estimate(
        self, candidate: Candidate, workloads: Sequence[Workload], at_most: float = math.inf
    ) -> Estimate | None:
        """None if no arena serves them all. It takes one replay to learn that it needs more than `at_most`."""
        # The largest first, since it is the likeliest to fail.
        workloads = sorted(workloads, key=lambda workload: -workload.trace.summary.peak_live_bytes)
        prober, roomy = self._prober(candidate, workloads), max(each.trace.roomy_arena for each in workloads)
        if at_most < min(roomy, prober.build.max_arena) and not prober.could_serve_in(int(at_most)):
            return None
        arena = search_heap(prober, workloads[0].trace.summary.peak_live_bytes, roomy, curve=False).safe
        if arena is None:
            return None
        steps = 0 if candidate.algorithm.facts.twin else sum(known.steps for known in prober.known.values())
        return Estimate(arena + prober.control_bytes(arena), steps)

    def forecast(self, candidate: Candidate, program: Trace, estimate: Estimate) -> int:
        """For a steady program. It is not replayed."""
        prober, steps = self._prober(candidate, []), self.budgets.steps(program.summary.events)
        safe = estimate.heap_bytes - prober.control_bytes(estimate.heap_bytes)
        arena = Forecast(lambda measure, *more: measure(prober.build, *more), program, steps, safe).arena(self.horizon)
        return arena + prober.control_bytes(arena)

    def heap_beside(self, confirmed: Confirmed, workload: Workload) -> int | None:
        """What a finalist needs for a workload, with its real control bytes. If its own heap serves, it is no more."""
        prober, trace = self._prober(confirmed.candidate, [workload]), workload.trace
        own = confirmed.run.safe_arena_bytes or 0
        serves = prober.probe(own, False).succeeded
        arena = search_heap(prober, trace.summary.peak_live_bytes, trace.roomy_arena, curve=False).safe
        if arena is None:
            return None
        arena = min(arena, own) if serves else arena
        return confirmed.heap_bytes + arena - own + prober.control_bytes(arena) - prober.control_bytes(own)
