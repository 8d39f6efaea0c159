"""Noticing that other work on the machine disturbed a timing."""

import os
import time
from pathlib import Path

PREEMPTED_SHARE, PREEMPTED_NS = 0.2, 200_000


def _others_running() -> int:
    """Tasks besides this one that want a processor now."""
    try:
        return int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0]) - 1
    except (OSError, IndexError, ValueError):
        return 0


class Lookout:
    """Watches from when it is made."""

    def __init__(self) -> None:
        self._others, self._wall, self._cpu = _others_running(), time.perf_counter_ns(), time.thread_time_ns()

    def saw_disturbance(self) -> bool:
        """Whether this thread lost its processor, or half of the cores were busy: they share caches and clock speed."""
        wall, cpu = time.perf_counter_ns() - self._wall, time.thread_time_ns() - self._cpu
        crowded = min(self._others, _others_running()) >= (os.cpu_count() or 1) / 2
        return crowded or wall - cpu > PREEMPTED_SHARE * wall + PREEMPTED_NS
