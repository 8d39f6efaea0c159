"""A replay that ended early."""

from typing import Literal


class Stopped(Exception):
    """`event` is the 0-based event at fault, if that is known."""

    def __init__(self, status: Literal["over_budget", "crashed", "invalid"], event: int | None, cause: str) -> None:
        super().__init__(status, event, cause)
        self.status, self.event, self.cause = status, event, cause
