"""A finalist's real figures: its safe heap in a build of its own, and whether it keeps the device's limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from allocators.core.kernel import Requests
from allocators.core.target import Target
from allocators.twins import twin_of
from alloclab.config import DeviceLimits
from alloclab.emulation.toolchain import Toolchain
from alloclab.replay.bounds import least_arena
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.sizing import Replayer, find_heap
from alloclab.tuning.candidates import Candidate


@dataclass(frozen=True)
class Confirmed:
    candidate: Candidate
    arena_bytes: int
    control_bytes: int
    worst_call: int | None = None  # the longest alloc or free, in instructions; counted only under a limit
    code_bytes: int | None = None
    broken_limit: str | None = None  # on calls or flash

    @property
    def heap_bytes(self) -> int:
        return self.arena_bytes + self.control_bytes


def needs_emulation(limits: DeviceLimits) -> bool:
    return limits.worst_call is not None or limits.flash is not None


@dataclass
class Confirmer:
    """`results` has None for a candidate that no arena serves."""

    traces: Sequence[Trace]
    requests: Requests
    target: Target | None
    limits: DeviceLimits
    toolchain: Toolchain
    results: dict[Candidate, Confirmed | None] = field(default_factory=dict)
    _safe_arenas: dict[tuple[str, int], int | None] = field(default_factory=dict)  # shared by those that place alike

    def confirm(self, candidate: Candidate) -> Confirmed | None:
        if candidate not in self.results:
            sized = self._size(candidate)
            self.results[candidate] = self._check(sized) if sized and needs_emulation(self.limits) else sized
        return self.results[candidate]

    def _size(self, candidate: Candidate) -> Confirmed | None:
        algorithm, params = candidate.algorithm, candidate.params
        build = algorithm.build_for_replay(params, self.requests, self.target)
        replayed = twin_of(algorithm, params, self.requests, self.target) or build
        key, steps = (replayed.file, replayed.max_arena), Limits().steps(max(t.summary.events for t in self.traces))
        if key not in self._safe_arenas:
            least = least_arena(algorithm, params, self.requests, self.target, self.traces)
            self._safe_arenas[key] = find_heap(replayed, self.traces, steps, least=least).safe
        arena = self._safe_arenas[key]
        return Confirmed(candidate, arena, Replayer(build, self.traces, steps).control_bytes(arena)) if arena else None

    def _check(self, sized: Confirmed) -> Confirmed:
        from alloclab.emulation.run import emulate

        assert self.target is not None
        algorithm, params, limits = sized.candidate.algorithm, sized.candidate.params, self.limits
        worst_call = code_bytes = 0
        for trace in self.traces:
            run = emulate(algorithm, params, trace, self.target, sized.arena_bytes, self.toolchain)["runs"][0]
            if run.get("code_bytes") is None or run.get("alloc_max_instructions") is None:
                return replace(sized, broken_limit=f"it could not be counted: {run.get('emulation_cause')}")
            worst_call = max(worst_call, run["alloc_max_instructions"], run.get("free_max_instructions") or 0)
            code_bytes = max(code_bytes, run["code_bytes"])
            broken = None
            if limits.worst_call is not None and worst_call > limits.worst_call:
                broken = f"a call takes {worst_call:,} instructions, and the limit is {limits.worst_call:,}"
            elif limits.flash is not None and code_bytes > limits.flash:
                broken = f"its code takes {code_bytes:,} bytes of flash, and the limit is {limits.flash:,}"
            if broken:
                break
        return replace(sized, worst_call=worst_call, code_bytes=code_bytes, broken_limit=broken)
