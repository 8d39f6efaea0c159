"""A finalist's real figures: its safe heap in a build of its own, and whether it keeps the device's limits."""

from dataclasses import dataclass, field, replace

from allocators.core.target import Target
from allocators.export.interface import Form
from alloclab.config import DeviceLimits
from alloclab.emulation.drop_ins import count_drop_in
from alloclab.emulation.toolchain import Toolchain
from alloclab.forecast.horizon import Horizon
from alloclab.measuring import Wanted, measure
from alloclab.records.runs import Metrics
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from alloclab.replay.sharing import Shared
from alloclab.tuning.candidates import Candidate


@dataclass(frozen=True)
class Confirmed:
    candidate: Candidate
    heap_bytes: int
    run: Metrics  # its instructions are counted only under a limit
    broken_limit: str | None = None  # on calls or flash


def needs_emulation(limits: DeviceLimits) -> bool:
    return limits.worst_call is not None or limits.flash is not None


@dataclass
class Confirmer:
    """`results` has None for a candidate that no arena serves."""

    program: Trace
    target: Target | None
    limits: DeviceLimits
    toolchain: Toolchain
    budgets: Limits
    horizon: Horizon
    form: Form
    results: dict[Candidate, Confirmed | None] = field(default_factory=dict)
    _shared: Shared = field(default_factory=Shared)

    def confirm(self, candidate: Candidate) -> Confirmed | None:
        if candidate not in self.results:
            run = Run(
                self.program,
                candidate.algorithm,
                candidate.params,
                None,
                self.budgets,
                self.target,
                shared=self._shared,
            )
            toolchain = self.toolchain if needs_emulation(self.limits) else None
            plain = None if self.form.is_drop_in else toolchain
            found = measure(run, Wanted(within=None, sizing=True, horizon=self.horizon, toolchain=plain)).run
            heap = found.safe_heap_bytes
            if heap and toolchain and not plain:
                found |= count_drop_in(run, replace(self.form, heap_bytes=found.forecast_heap_bytes or heap), toolchain)
            self.results[candidate] = Confirmed(candidate, heap, found, self._broken_limit(found)) if heap else None
        return self.results[candidate]

    def _broken_limit(self, run: Metrics) -> str | None:
        calls, flash = self.limits.worst_call, self.limits.flash
        if run.advised_worst_call is None or run.code_bytes is None:
            return f"it could not be counted: {run.emulation_cause}" if calls or flash else None
        if calls and run.advised_worst_call > calls:
            return f"a call takes {run.advised_worst_call:,} instructions, and the limit is {calls:,}"
        if flash and run.code_bytes > flash:
            return f"its code takes {run.code_bytes:,} bytes of flash, and the limit is {flash:,}"
        return None
