"""What happens around a run: its environment, its lock, and clearing up."""

import fcntl
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, NoReturn

from allocators.core.errors import AllocatorError
from alloclab.errors import InputError, one_line
from alloclab.pipeline import paths
from alloclab.pipeline.freshness import forget_stale
from alloclab.pipeline.plan import load_plan


def _stop(message: str) -> NoReturn:
    print(message, file=sys.stderr, flush=True)
    os._exit(1)  # Snakemake would wrap any exception in a traceback


def _try_lock() -> IO[str] | None:
    """Unlike Snakemake's own lock, this one goes when a run is killed."""
    lock = paths.LOCK.open("w")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        return None
    return lock


class Lifecycle:
    def __init__(self, workflow: Any, overrides: Mapping[str, Any]) -> None:
        os.environ.setdefault("ALLOCLAB_CACHE", str(paths.CACHE.absolute()))
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here uses it, and its threads spin as they start
        if paths.PACKAGES[0].parent.samefile(workflow.basedir):
            # Snakemake imported the kernels of this checkout, so the jobs must too, whatever copy is installed.
            os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [workflow.basedir, os.environ.get("PYTHONPATH")]))
        try:
            self.plan = load_plan(overrides)
        except (InputError, AllocatorError, OSError) as error:
            _stop(one_line(error))
        self.key = self.plan.key
        self._lock: IO[str] | None = None
        if workflow.is_main_process and (lock := _try_lock()):
            with lock:
                forget_stale(self.plan, self.key)

    def start(self) -> None:
        self._lock = _try_lock() or _stop("error: another run is at work in this folder")
        for left_by_a_kill in [*Path().glob(".*.partial*"), *paths.WORK.glob("*/.*.partial")]:
            left_by_a_kill.unlink(missing_ok=True)

    def finish(self) -> None:
        """Show the summary, and clear away what the plan no longer needs."""
        database, reports = (paths.output_of(step, self.key) for step in ("database", "reports"))
        if not (database.exists() and reports.exists()) or reports.stat().st_mtime < database.stat().st_mtime:
            return
        if paths.SUMMARY.exists():
            print(f"\n{paths.SUMMARY.read_text()}", flush=True)
        wanted = {self.key, *(key for step in paths.STEPS for key in getattr(self.plan, step, ()))}
        for step in paths.STEPS:
            for file in (paths.WORK / step).glob("[!.]*"):
                if file.name.partition(".")[0] not in wanted:
                    file.unlink()
        for log in paths.log_of("*", "*").parent.glob("*-*.log"):
            if log.stem.split("-")[1] not in wanted:
                log.unlink()
