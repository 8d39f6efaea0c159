"""Running the workflow in a project, as the benchmarks of the whole do."""

import os
import re
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Project:
    """`code` is a checkout to import alloclab from, in place of the copy that `python` has."""

    folder: Path
    python: Path = Path(sys.executable)
    code: Path | None = None

    def _environment(self) -> dict[str, str]:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        environment |= dict.fromkeys(["ALLOCLAB_CACHE", "NUMBA_CACHE_DIR"], str(self.folder / "cache"))
        return environment | ({"PYTHONPATH": f"{self.code}:{self.code / 'workflow'}"} if self.code else {})

    def create(self) -> "Project":
        command: list[str | Path] = [self.python, "-P", "-m", "alloclab", "init", self.folder]
        subprocess.run(command, env=self._environment(), check=True, stdout=subprocess.DEVNULL)
        return self

    def run(self, *arguments: str) -> tuple[float, Counter[str]]:
        """Seconds in all, and by rule. A moment is shared among the jobs that run in it."""
        running, by_rule, shown = dict[str, str](), Counter[str](), []
        start = last = time.perf_counter()
        with subprocess.Popen(
            [self.python, "-m", "snakemake", *arguments, "--cores", "8"],
            cwd=self.folder,
            env=self._environment(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as run:
            for line in run.stderr or ():
                now = time.perf_counter()
                for rule in running.values():
                    by_rule[rule] += (now - last) / len(running)  # type: ignore[assignment]
                last = now
                shown.append(line)
                if started := re.match(r"Job (\d+): (\w+)", line):
                    running[started[1]] = started[2].lower()
                elif finished := re.match(r"Finished jobid: (\d+)", line):
                    running.pop(finished[1], None)
        assert run.returncode == 0, "".join(shown)
        return time.perf_counter() - start, by_rule

    def query(self, sql: str) -> list[tuple[Any, ...]]:
        with duckdb.connect(self.folder / "results.duckdb", read_only=True) as database:
            return database.execute(sql).fetchall()
