"""Time one allocation-heavy program bare, under `alloclab record` with and without stacks, and under heaptrack.

The recorder's time includes starting Python and writing the Parquet file. With --stacks it also names the program's
own functions, which heaptrack does too, unless it is given --raw.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.figure import Figure

ROUNDS = 3
LOG_LINES = 50_000
PROGRAM = [sys.executable, "-S", str(Path(__file__).resolve().parent / "workloads" / "log_report.py"), str(LOG_LINES)]


def figures() -> Iterator[Figure]:
    if not shutil.which("heaptrack"):
        raise SystemExit("this benchmark needs heaptrack on the PATH")
    # Set by a launcher, so that the recorder's own Python keeps its usual allocator. It is in every timing.
    program = ["env", "PYTHONMALLOC=malloc", *PROGRAM]
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder) / "python.parquet"
        recorder = [sys.executable, "-m", "alloclab", "record", "-o", str(trace)]
        commands = {
            "bare": program,
            "alloclab": [*recorder, "--", *program],
            "stacks": [*recorder, "--stacks", "--", *program],
            # heaptrack does not follow an exec, so here the launcher goes outside.
            "heaptrack": [*program[:2], "heaptrack", "--raw", "-o", str(Path(folder) / "heaptrack"), *PROGRAM],
            "named": [*program[:2], "heaptrack", "-o", str(Path(folder) / "named"), *PROGRAM],
        }
        # Taking turns spreads any disturbance over all of them.
        rounds = [{name: _seconds(command) for name, command in commands.items()} for _ in range(ROUNDS)]
        events = pq.read_metadata(trace).num_rows
    bare, ours, stacks, heaptrack, named = (min(times[name] for times in rounds) for name in commands)
    yield Figure(f"the program alone, making {events:,} calls", bare, "s")
    yield Figure("added by heaptrack --raw", heaptrack - bare, "s")
    yield Figure("added by alloclab record", ours - bare, "s", heaptrack - bare)
    yield Figure("added by heaptrack, which names the frames", named - bare, "s")
    yield Figure("added by alloclab record --stacks", stacks - bare, "s", named - bare)


def _seconds(command: list[str]) -> float:
    environment = {**os.environ, "PYTHONHASHSEED": "0"}
    started = time.perf_counter()
    done = subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed: {done.stderr}")
    return time.perf_counter() - started
