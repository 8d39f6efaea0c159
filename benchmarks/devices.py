"""Seconds for `alloclab size LOG`, with no other argument, on firmware captures and on the originals' own addresses.

Each is run once beforehand, so that everything is compiled.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from allocators.core.names import MODELS
from benchmarks.figure import Figure
from tests.devices.histories import original_log

CAPTURES = Path(__file__).parents[1] / "tests" / "captures"
MOST_SECONDS = 10


def _seconds(log: Path, allocator: str) -> float:
    command = [sys.executable, "-m", "alloclab", "size", str(log), "--json"]
    subprocess.run(command, capture_output=True, check=True)
    started = time.perf_counter()
    answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert answer["device_allocator"] == allocator, answer["device_allocator"]
    return time.perf_counter() - started


def figures() -> Iterator[Figure]:
    for capture in sorted(CAPTURES.glob("*.log.gz")):
        yield Figure(capture.name, _seconds(capture, "freertos_heap4"), "s", MOST_SECONDS)
    with tempfile.TemporaryDirectory() as folder:
        for name in MODELS:
            log = Path(folder, f"{name}.log")
            log.write_text(original_log("rtos-tight", name))
            yield Figure(f"{name}, with failures", _seconds(log, name), "s", MOST_SECONDS)
