"""What the rules ask of the plan, and what happens around a run."""

import fcntl
import os
import shlex
import sys
from pathlib import Path
from typing import IO, Any

from allocators.core.errors import AllocatorError
from alloclab.errors import InputError, one_line
from alloclab.pipeline import paths
from alloclab.pipeline.plan import PACKAGES, load_plan, read_output

BASE_MEMORY_MB = 1024
SMALL_ARENA = 2**28  # up to this, several allocators are replayed at once
MOST_THREADS = 4
TURN_TAKING_BYTES = 2**30  # of arenas that a timed job holds at once


class Wiring:
    def __init__(self, workflow: Any, overrides: dict[str, Any]) -> None:
        os.environ.setdefault("ALLOCLAB_CACHE", str(paths.CACHE.absolute()))
        if PACKAGES[0].parent.samefile(workflow.basedir):
            # Snakemake imported the kernels of this checkout, so the jobs must too, whatever copy is installed.
            os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [workflow.basedir, os.environ.get("PYTHONPATH")]))
        try:
            self.plan = load_plan(overrides)
        except (InputError, AllocatorError, OSError) as error:
            print(one_line(error), file=sys.stderr, flush=True)
            os._exit(1)  # Snakemake would wrap any exception in a traceback
        self.key, self._workflow = self.plan.key, workflow
        self.database = paths.output_of("database", self.key)
        self._lock: IO[str] | None = None
        if workflow.is_main_process:
            self._forget_missing_database()
            if not workflow.non_local_exec and "mem_mb" not in workflow.global_resources:
                workflow.register_resource("mem_mb", os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 20)

    def _forget_missing_database(self) -> None:
        """results.duckdb is no rule's output: after a failure Snakemake would copy a backup over it, in place."""
        if self.database.exists():
            inode = paths.DATABASE.stat().st_ino if paths.DATABASE.exists() else None
            if read_output("database", self.key)["inode"] != inode:
                self.database.unlink()

    def command(self, step: str) -> str:
        """The shell command of a step, up to its key."""
        return shlex.join([sys.executable, "-P", "-m", "alloclab.pipeline", step, self.key])

    def redo(self, step: str) -> str:
        """A rule that the user forces must not find its stored results. Known only once the rules are read."""
        asked = self._workflow.dag_settings
        return "--redo" if asked.forceall or step in asked.forcerun else ""

    def outputs(self, step: str) -> list[Path]:
        return [paths.output_of(step, key) for key in getattr(self.plan, step)]

    def studies(self) -> list[Path]:
        """Studies that were run once stay in the results for as long as they are up to date."""
        wanted = self.plan.config["studies"] or "studies" in self._workflow.dag_settings.targets
        return [path for path in self.outputs("study") if wanted or path.exists()]

    def needs(self, step: str, key: str) -> list[Path]:
        job = getattr(self.plan, step)[key]
        return [paths.output_of(name, job[name]) for name in ("prepare", "analyse") if job.get(name)]

    def name_of(self, step: str, key: str) -> str:
        """Of the trace that a job works on."""
        job = getattr(self.plan, step)[key]
        earlier = next((name for name in ("prepare", "analyse") if job.get(name)), None)
        return self.name_of(earlier, job[earlier]) if earlier else str(job.get("name", "synthetic workloads"))

    def _arena(self, step: str, key: str) -> int:
        job = getattr(self.plan, step)[key]
        if step == "time":
            return self._arena("analyse", job["analyse"])
        prepared = job["prepare"] and paths.output_of("prepare", job["prepare"]).exists()
        roomy = read_output("prepare", job["prepare"]).get("roomy_arena", 0) if prepared else 0
        return max(job.get("arena") or 0, roomy)

    def threads(self, key: str) -> int:
        return MOST_THREADS if self._arena("analyse", key) <= SMALL_ARENA else 1

    def memory_mb(self, step: str, key: str, threads: int = 1) -> int:
        """An eighth more than the arena, for side tables."""
        arenas = max(threads * self._arena(step, key), TURN_TAKING_BYTES * (step == "time"))
        return BASE_MEMORY_MB + (arenas * 9 // 8 >> 20)

    def start(self) -> None:
        """Unlike Snakemake's own lock, this one goes when a run is killed."""
        self._lock = (paths.WORK / "lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print("error: another run is at work in this folder", file=sys.stderr, flush=True)
            os._exit(1)
        for left_by_a_kill in [*Path().glob(".*.partial*"), *paths.WORK.glob("*/.*.partial")]:
            left_by_a_kill.unlink(missing_ok=True)

    def finish(self) -> None:
        """Show the summary, and clear away what the plan no longer needs."""
        index = paths.REPORTS / "index.html"
        if not (self.database.exists() and index.exists()) or index.stat().st_mtime < self.database.stat().st_mtime:
            return
        if paths.SUMMARY.exists():
            print(f"\n{paths.SUMMARY.read_text()}", flush=True)
        wanted = {self.key, *(key for step in paths.STEPS for key in getattr(self.plan, step, ()))}
        for step in paths.STEPS:
            for file in (paths.WORK / step).glob("[!.]*"):
                # An allocator's error may be a missing library or too little memory: the next run tries again.
                if file.stem not in wanted or (
                    step in ("analyse", "time") and read_output(step, file.stem).get("problems")
                ):
                    file.unlink()
        for log in paths.log_of("*", "*").parent.glob("*-*.log"):
            if log.stem.split("-")[1] not in wanted:
                log.unlink()
