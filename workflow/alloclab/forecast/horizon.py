"""How long a run a forecast provides for. Importing this is cheap."""

import re
from typing import NamedTuple

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_557_600}
UNITS = {"second": "s", "sec": "s", "minute": "min", "hour": "h", "day": "d", "week": "w", "year": "y", "time": "x"}
USUAL_TIMES = 100


class Horizon(NamedTuple):
    """So many times as long as a trace if the unit is x, or else a length of time."""

    amount: float = USUAL_TIMES
    unit: str = "x"

    def __str__(self) -> str:
        return f"{self.amount:.15g}{self.unit}"

    def times(self, duration_ns: int | None) -> float:
        """How many times as long as a trace it is: at least 1, and the usual for a time without time stamps."""
        if self.unit == "x":
            return self.amount
        return max(self.amount * SECONDS[self.unit] * 1e9 / duration_ns, 1) if duration_ns else USUAL_TIMES


def parse_horizon(text: object) -> Horizon:
    found = re.fullmatch(r"\s*(\d{1,12}(?:\.\d+)?)\s*([a-z]+)\s*", str(text).lower().replace("×", "x"))
    unit = found and UNITS.get(found[2].removesuffix("s"), found[2])
    if not found or unit not in (*SECONDS, "x"):
        raise ValueError(f"{text!r} is no horizon; write 100x for 100 times as long, or a time such as 12h or 30d")
    if not float(found[1]) > 0 or (unit == "x" and float(found[1]) < 1):
        raise ValueError(f"a horizon is at least the run itself, 1x, and not {text}")
    return Horizon(float(found[1]), str(unit))
