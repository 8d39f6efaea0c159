"""A replay that ended early."""

from typing import Literal

from alloclab.records.measurement import Kind


class Stopped(Exception):
    """`event` is the 0-based event at fault, if that is known. A stop `by_clock` might not happen again."""

    def __init__(
        self,
        status: Literal["over_budget", "crashed", "invalid"],
        event: int | None,
        cause: str,
        by_clock: bool = False,
    ) -> None:
        super().__init__(status, event, cause, by_clock)
        self.status, self.event, self.cause, self.by_clock = status, event, cause, by_clock

    def told(self, kind: type[Kind]) -> Kind:
        """As whichever of these columns the kind has."""
        stop = {"status": self.status, "stop_cause": self.cause, "stopped_at_event": self.event}
        return kind.of(stop | {"stopped_by_clock": self.by_clock})
