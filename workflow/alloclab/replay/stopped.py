"""A replay that ended early."""

from typing import Literal

from alloclab.tables import Row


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

    def columns(self) -> Row:
        return {"status": self.status, "stop_cause": self.cause, "stopped_by_clock": self.by_clock}

    def columns_with_event(self) -> Row:
        return self.columns() | {"stopped_at_event": self.event}
