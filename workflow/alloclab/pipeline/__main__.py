"""What the rules run: python -m alloclab.pipeline STEP PLAN [KEY]."""

import argparse
import ctypes
import gc
import importlib.util
import json
import os
import sys

from allocators.core.errors import AllocatorError
from allocators.core.files import write_atomically
from alloclab.errors import InputError, one_line
from alloclab.pipeline import paths
from alloclab.pipeline.records import Output, Plan, errors_in

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def run_job(step: str, plan: Plan, key: str, threads: int, redo: bool) -> Output:
    """Each step imports only what it needs, since a job's start-up is a large part of a small run."""
    if step == "database":
        from alloclab.pipeline.collecting import build_database

        return build_database(plan)
    if step == "reports":
        from alloclab.pipeline.reporting import write_reports

        write_reports()
        return {}
    if step in ("compile", "prepare"):
        from alloclab.pipeline.preparing import compile_kernels, prepare_trace

        return (compile_kernels if step == "compile" else prepare_trace)(plan, key)
    if step in ("study", "tune"):
        from alloclab.pipeline.extras import run_study, tune_program

        return (run_study if step == "study" else tune_program)(plan, key)
    from alloclab.pipeline.replaying import measure_all, time_all

    return time_all(plan, key, redo) if step == "time" else measure_all(plan, step, key, threads, redo)


def keep_freed_memory() -> None:
    """Every pass takes and frees arrays. glibc would hand each back to the system, and fault it in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for parameter, value in ((M_TRIM_THRESHOLD, 2**27), (M_MMAP_THRESHOLD, 2**25)):
            mallopt(parameter, value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step")
    parser.add_argument("plan")
    parser.add_argument("key", nargs="?")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--redo", action="store_true", help="replay even what has a stored result")
    given = parser.parse_args()
    os.environ.setdefault("ALLOCLAB_CACHE", str(paths.CACHE.absolute()))
    if importlib.util.find_spec("dateutil") is None:  # pyarrow would search the import path for it at every column
        sys.modules["dateutil"] = sys.modules["dateutil.relativedelta"] = None  # type: ignore[assignment]
    if given.step in ("compile", "prepare", "database", "reports"):
        gc.set_threshold(200_000)  # these make millions of small objects, and no arenas that a cycle could hold on to
    else:
        keep_freed_memory()
    try:
        if given.step == "check":
            if errors := errors_in(Plan.read(given.plan)):
                sys.exit(f"{len(errors)} of the inputs gave no result; see the summary below")
        else:
            output = run_job(given.step, Plan.read(given.plan), given.key, given.threads, given.redo)
            write_atomically(paths.output_of(given.step, given.key), json.dumps(output, sort_keys=True))
    except (InputError, AllocatorError, OSError) as error:
        sys.exit(one_line(error))


if __name__ == "__main__":
    main()
