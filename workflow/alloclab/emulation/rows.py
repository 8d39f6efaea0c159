"""How an emulation ended, as columns of `runs`."""

from alloclab.replay.stopped import Stopped
from alloclab.tables import Tables


def counted_row(arena_bytes: int) -> Tables:
    return {"runs": [{"emulation_status": "ok", "emulated_arena_bytes": arena_bytes}]}


def stopped_row(stop: Stopped) -> Tables:
    run = {"emulation_status": stop.status, "emulation_stopped_at_event": stop.event, "emulation_cause": stop.cause}
    return {"runs": [run]}


def unsupported_row(cause: str) -> Tables:
    return {"runs": [{"emulation_status": "unsupported", "emulation_cause": cause}]}
