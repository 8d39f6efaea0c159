"""Ten retimings of the shipped traces, five beside busy programs, must give the same recommendations."""

import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.projects import ROOT, Project

RETIMINGS = 10
# It computes, and sweeps more memory than the caches hold.
BUSY = "data = bytearray(2**26)\nwhile True: data.reverse(); sum(range(10**6))"
CHOICES = "SELECT trace, league, recommended FROM recommendations WHERE league <> 'system'"
FLAGGED = "SELECT avg(ns_disturbed::INTEGER) FROM runs"


def _retime(project: Project, busy_programs: int) -> None:
    with ExitStack() as programs:
        for _ in range(busy_programs):
            programs.callback(programs.enter_context(subprocess.Popen([sys.executable, "-c", BUSY])).kill)
        project.run("results.duckdb", "--forcerun", "time")


def figures() -> Iterator[Figure]:
    choices, flagged = Counter[tuple[str, ...]](), {False: 0.0, True: 0.0}
    with tempfile.TemporaryDirectory() as name:
        project = Project(Path(name), code=ROOT).create()
        project.run("results.duckdb")
        for is_busy in [False, True] * (RETIMINGS // 2):
            _retime(project, (os.cpu_count() or 1) if is_busy else 0)
            choices.update(project.query(CHOICES))
            flagged[is_busy] += project.query(FLAGGED)[0][0] / (RETIMINGS // 2)
    for (trace, league, allocator), count in sorted(choices.items()):
        yield Figure(f"{trace}, {league}: {allocator}", count, "times", at_least=RETIMINGS)
    yield Figure("runs flagged as disturbed, alone", 100 * flagged[False], "%")
    yield Figure("runs flagged as disturbed, beside busy programs", 100 * flagged[True], "%")
