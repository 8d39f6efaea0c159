"""The jobs that compile, prepare and replay. Each gives the content of its output file."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from allocators.core.catalogue import find
from allocators.core.errors import AllocatorError
from allocators.core.files import digest
from allocators.core.kernel import Requests
from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.pipeline.plan import Entry, Plan, problem, read_output
from alloclab.pipeline.wiring import TURN_TAKING_BYTES
from alloclab.replay import libraries
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from alloclab.replay.saturation import Workload, workload_of
from alloclab.replay.turns import Turns, complete, interleave
from alloclab.tables import Tables, merge, read_arrow, write_tables

MOST_TAKING_TURNS = 64


def compile_kernels(plan: Plan, key: str) -> Entry:
    """Only fills the cache. What does not compile is reported where it is needed."""
    if not plan.compile[key]:
        libraries.compile_all()
    for entry in plan.allocators:
        if entry["name"] in plan.compile[key]:
            with suppress(AllocatorError):
                algorithm = find(entry["algorithm"])
                for timed in (False, True):
                    algorithm.build(algorithm.validate(entry["settings"]), Requests(), timed)
    return {}


def prepare_trace(plan: Plan, key: str) -> Entry:
    from alloclab.traces.generators.spec import Generator
    from alloclab.traces.prepare import prepare

    entry, prepared = plan.prepare[key], paths.prepared_trace(key)
    try:
        prepare(Path(entry["file"]) if "file" in entry else Generator.model_validate(entry["generator"]), prepared)
    except InputError as error:
        return {"problems": [problem("error", "rejected", error, trace=entry["name"], file=entry.get("file"))]}
    return {"roomy_arena": Trace(prepared).roomy_arena}


class _TraceJob:
    """All allocators on one trace. Only those with no stored result are replayed."""

    def __init__(self, plan: Plan, key: str, redo: bool) -> None:
        self.plan, self.job, self.redo = plan, plan.analyse[key], redo
        self.trace = Trace(paths.prepared_trace(self.job["prepare"]))
        self.name = plan.prepare[self.job["prepare"]]["name"]
        self.limits = Limits(*(plan.config[name] for name in ("step_budget", "time_budget", "repeats")))
        self.arena_bytes = self.job["arena"] or self.trace.roomy_arena
        self.results: dict[str, str] = {}
        self.problems: dict[str, Entry] = {}

    @cached_property
    def workload(self) -> Workload:
        return workload_of(
            self.trace, self.plan.config["saturation"]["arena"], self.plan.config["saturation"]["requests"]
        )

    def measure(self, entry: Entry, verb: str, depends_on: object, make: Callable[[Run], Turns[Tables]]) -> Turns[None]:
        try:
            algorithm = find(entry["algorithm"])
            params = algorithm.validate(entry["settings"])
            run = Run(self.trace, algorithm, params, self.arena_bytes, self.limits)
            inputs = (self.trace.summary.digest, algorithm.version(params), entry["settings"], run.arena_bytes)
            # The name is part of it so that one algorithm listed twice is timed twice.
            result = paths.RESULTS / f"{digest(entry['name'], inputs, depends_on, self.plan.config['replay'])}.parquet"
            if self.redo or not result.exists():
                print(f"{verb} {self.name} with {entry['name']}", flush=True)
                write_tables(result, (yield from make(run)))
            self.results[entry["name"]] = str(result)
        except AllocatorError as error:
            self.problems[entry["name"]] = problem(
                "error", "allocator_error", error, trace=self.name, allocator=entry["name"]
            )

    def output(self) -> Entry:
        return {"results": self.results, "problems": [self.problems[name] for name in sorted(self.problems)]}


def _was_rejected(plan: Plan, key: str) -> bool:
    return "problems" in read_output("prepare", plan.analyse[key]["prepare"])


def analyse_trace(plan: Plan, key: str, threads: int, redo: bool) -> Entry:
    if _was_rejected(plan, key):
        return {"results": {}}
    job, config = _TraceJob(plan, key, redo), plan.config

    def analyse(run: Run) -> Turns[Tables]:
        yield from ()  # nothing is timed, so it needs no turns
        tables = run.account()
        if tables["runs"][0]["status"] != "ok" or not run.counted.uses_arena:
            return tables
        run.algorithm.build(run.params, run.trace.requests, timed=True)  # now, while jobs may run side by side
        sized = run.size(tables["runs"][0]) if config["sizing"] else {}
        return merge(tables, sized, run.saturate(job.workload) if config["saturation"] else {})

    options = [config[name] for name in ("step_budget", "time_budget", "sizing", "saturation")]
    for entry in plan.allocators:  # importing a user's file changes sys.path, so not in the threads
        with suppress(AllocatorError):
            find(entry["algorithm"])
    with ThreadPoolExecutor(threads) as pool:  # compiled code runs without Python's lock
        list(pool.map(complete, (job.measure(entry, "replaying", options, analyse) for entry in plan.allocators)))
    return job.output()


def time_trace(plan: Plan, key: str, redo: bool) -> Entry:
    analysis = plan.time[key]["analyse"]
    if _was_rejected(plan, analysis):
        return {"results": {}}
    job, analysed = _TraceJob(plan, analysis, redo), read_output("analyse", analysis)["results"]
    timings = []
    for entry in plan.allocators:
        found = read_arrow(Path(analysed[entry["name"]])) if entry["name"] in analysed else {}
        succeeded = {
            name for name in ("runs", "saturated") if name in found and found[name]["status"][0].as_py() == "ok"
        }

        def time(run: Run, saturated: bool = "saturated" in succeeded) -> Turns[Tables]:
            in_saturation = run.time_saturated(job.workload) if saturated else {}
            return merge(in_saturation, (yield from run.timing()))

        if "runs" in succeeded:
            timings.append(job.measure(entry, "timing", [analysed[entry["name"]], plan.config["repeats"]], time))
    # Those that take turns hold their arenas at the same time.
    together = max(min(TURN_TAKING_BYTES // job.arena_bytes, MOST_TAKING_TURNS), 1)
    for first in range(0, len(timings), together):
        interleave(timings[first : first + together])
    return job.output()


def run_study(plan: Plan, key: str) -> Entry:
    from alloclab.studies.running import measure

    job = plan.study[key]
    if job["prepare"] is None:
        tables = measure(job["study"])
    elif "problems" in read_output("prepare", job["prepare"]):
        return {}
    else:
        trace = Trace(paths.prepared_trace(job["prepare"]))
        tables = measure(job["study"], (plan.prepare[job["prepare"]]["name"], trace))
    if not tables:
        return {}
    write_tables(paths.RESULTS / f"{key}.parquet", tables)
    return {"result": str(paths.RESULTS / f"{key}.parquet")}
