"""The jobs that run only when they are asked for: tuning, and the studies."""

import sys

from allocators.core.errors import AllocatorError
from alloclab.config import DeviceLimits
from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.pipeline.records import Output, Plan, was_rejected
from alloclab.pipeline.trace_job import TraceJob
from alloclab.records.measurement import Measurement, Tables, write_tables
from alloclab.records.tuning import TunedHeap
from alloclab.replay.events import Trace
from alloclab.studies.running import measure
from alloclab.text import printable
from alloclab.tuning.results import Tuning
from alloclab.tuning.tuner import tune


def tune_program(plan: Plan, key: str) -> Output:
    if plan.rejected("tune", key):
        return {}
    job = TraceJob(plan, "tune", key, redo=True)
    limits, steps = DeviceLimits.model_validate(plan.limits[next(iter(job.traces))]), job.limits.step_budget

    def say(line: str) -> None:
        print(printable(f"  {job.name}: {line}"), file=sys.stderr, flush=True)

    try:
        if job.job["regions"]:
            raise InputError("it fits a heap to one region, and config.yaml gives several")
        found = Tuning(
            tune(job.traces, job.target, limits, job.toolchain, say=say, step_budget=steps, horizon=job.horizon),
            job.name,
        ).records()
    except (InputError, AllocatorError) as error:
        found = Measurement(TunedHeap(status="error", stop_cause=str(error), target=job.setup.target))
    return _sole_result(key, found.tables())


def run_study(plan: Plan, key: str) -> Output:
    study, prepare = plan.study[key]["study"], plan.study[key]["prepare"]
    if prepare and was_rejected(prepare):
        return {}
    named_trace = (plan.prepare[prepare]["name"], Trace(paths.prepared_trace(prepare))) if prepare else None
    return _sole_result(key, measure(study, named_trace))


def _sole_result(key: str, tables: Tables) -> Output:
    if not tables:
        return {}
    write_tables(paths.RESULTS / f"{key}.parquet", tables)
    return {"result": str(paths.RESULTS / f"{key}.parquet")}
