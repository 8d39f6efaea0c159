"""`snakemake --cores 8` in a new project with nothing compiled, then with nothing to do, then with one more trace."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import duckdb

from alloclab.project import create_project
from benchmarks.figure import Figure

REPEATS = 5


def _snakemake(folder: Path) -> tuple[float, Counter[str]]:
    """Seconds in all, and by rule. A moment is shared among the jobs that run in it."""
    environment = {**os.environ, "ALLOCLAB_CACHE": str(folder / "cache"), "NUMBA_CACHE_DIR": str(folder / "cache")}
    running, by_rule = dict[str, str](), Counter[str]()
    start = last = time.perf_counter()
    command = [sys.executable, "-m", "snakemake", "--cores", "8"]
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as run:
        for line in run.stderr or ():
            now = time.perf_counter()
            by_rule.update(
                {rule: (now - last) * count / len(running) for rule, count in Counter(running.values()).items()}
            )
            last = now
            if started := re.match(r"Job (\d+): (\w+)", line):
                running[started[1]] = started[2]
            elif finished := re.match(r"Finished jobid: (\d+)", line):
                running.pop(finished[1], None)
    assert run.returncode == 0
    return time.perf_counter() - start, by_rule


def _timings(folder: Path) -> set[tuple[object, ...]]:
    with duckdb.connect(folder / "results.duckdb", read_only=True) as database:
        return set(database.execute("SELECT trace, allocator, ns_per_event FROM runs").fetchall())


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        project, bare = Path(name, "project"), Path(name, "bare")
        create_project(project)
        seconds, by_rule = _snakemake(project)
        yield Figure("first run", seconds, "s", 180)
        for rule, share in by_rule.most_common():
            yield Figure(f"  {rule.lower()}", share, "s")

        bare.mkdir()
        (bare / "Snakefile").write_text('rule all:\n    input: "Snakefile"\n')
        idle = [[_snakemake(folder)[0] for folder in (project, bare)] for _ in range(REPEATS)]
        ours, snakemakes = map(min, zip(*idle, strict=True))
        yield Figure(f"nothing to do ({ours:.2f} s)", ours / snakemakes, "× bare", 2)

        before = _timings(project)
        (project / "traces" / "new.csv").write_text(
            "op,id,size\n" + "".join(f"alloc,{key},{key}\n" for key in range(1000))
        )
        yield Figure("one more trace, of 1,000 events", _snakemake(project)[0], "s")
        yield Figure("other runs that it timed again", len(before - _timings(project)), "", 0)
