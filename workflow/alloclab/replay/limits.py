"""How long a replay may take, and how carefully it is timed."""

from dataclasses import dataclass

from alloclab.traces.prepared import Summary

BASE_STEPS, STEPS_PER_EVENT = 200_000_000, 200
BASE_SECONDS = 10.0
DEFAULT_REQUESTS = 10_000  # measured in saturated mode


@dataclass(frozen=True)
class Limits:
    """A budget that is None grows with the trace, so that only runs that are worse than linear meet it."""

    step_budget: int | None = None
    time_budget: float | None = None
    repeats: int | None = None

    def steps(self, events: int) -> int:
        return self.step_budget or max(BASE_STEPS, STEPS_PER_EVENT * events)

    def seconds(self, summary: Summary) -> float:
        """For one pass of code that runs in a child process. Verifying writes and reads every byte requested."""
        return self.time_budget or BASE_SECONDS + summary.events * 5e-6 + summary.total_bytes * 2e-9
