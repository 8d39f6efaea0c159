"""The jobs that replay. Each gives the content of its output file."""

import sys
from dataclasses import replace
from pathlib import Path

from allocators.core.errors import AllocatorError
from alloclab import analysis
from alloclab.config import DeviceLimits
from alloclab.pipeline import paths
from alloclab.pipeline.meter import Meter
from alloclab.pipeline.planned_allocators import TOOLCHAIN_MALLOC
from alloclab.pipeline.preparing import compile_kernels as compile_kernels
from alloclab.pipeline.preparing import prepare_trace as prepare_trace
from alloclab.pipeline.records import AllocatorEntry, Output, Plan, problem, read_output, was_rejected
from alloclab.pipeline.resources import TURN_TAKING_BYTES
from alloclab.pipeline.trace_job import TraceJob
from alloclab.replay.events import Trace, requests_of
from alloclab.replay.machine import this_machine, timed_on
from alloclab.replay.run import Run, can_be_timed
from alloclab.replay.turns import Turns, interleave
from alloclab.tables import Row, Tables, merge, read_rows, write_tables
from alloclab.text import printable

MOST_TAKING_TURNS = 64


def _untimed_options(plan: Plan) -> list[object]:
    config = plan.config
    return [config["step_budget"], config["time_budget"], config["sizing"], config["saturation"]]


def _analyse_here(job: TraceJob, run: Run) -> Tables:
    tables = analysis.analyse(run, job.plan.config["sizing"])
    if tables["runs"][0]["status"] != "ok" or not run.counted.uses_arena:
        return tables
    _ = run.timed  # built now, while jobs may run side by side
    return merge(tables, run.saturate(job.workload) if job.plan.config["saturation"] else {})


def analyse_trace(plan: Plan, key: str, threads: int, redo: bool) -> Output:
    if was_rejected(plan.analyse[key]["prepare"]):
        return {"results": {}}
    job, results, emulated = TraceJob(plan, key, redo), dict[str, str](), dict[str, str]()
    options = [_untimed_options(plan), job.trace.with_failed and job.trace.with_failed.summary.digest]
    can_measure_resident = not any(found["kind"] == "not_measured" for found in plan.problems)

    def analyse(entry: AllocatorEntry) -> None:
        name, run, version = entry["name"], job.run_of(entry), job.job["emulated"].get(entry["name"])
        on_target = [options, version, plan.config["mcu"]]
        if version and analysis.is_built_for_target(run.algorithm):
            arguments = (run, job.toolchain, plan.config["sizing"])
            emulated[name] = str(job.stored(entry, on_target, lambda: analysis.analyse_on_target(*arguments)))
            if analysis.has_run(on_its_own := read_rows(Path(emulated[name]))):
                return
            if "host_error" in entry:
                del emulated[name]
                raise AllocatorError(on_its_own["runs"][0]["emulation_cause"])
        if "host_error" in entry:
            if name != TOOLCHAIN_MALLOC:  # which the user did not ask for
                job.problems[name] = problem("note", "not_emulated", f"skipped: {entry['host_error']}", job.name, name)
            return
        here = [options, entry["family"] != "system" or can_measure_resident]
        results[name] = str(job.stored(entry, here, lambda: _analyse_here(job, run)))
        if version and name not in emulated and (row := read_rows(Path(results[name]))["runs"][0])["status"] == "ok":
            emulated[name] = str(
                job.stored(entry, on_target, lambda: analysis.count_instructions(run, job.toolchain, row))
            )

    job.for_each_allocator(job.name, "replaying", threads, analyse)
    return job.output(results) | {"emulated": emulated}


def _time(job: TraceJob, run: Run, analysed: Tables) -> Turns[Tables]:
    """One that cannot be timed is still ranked by its heap, among those that were timed on this machine."""
    if can_be_timed(analysed["runs"][0]) and "emulation_status" not in analysed["runs"][0]:
        tables = yield from run.timing()
    else:
        yield from (None, None)  # while others' child processes start
        tables = {"runs": [timed_on()], "machines": [this_machine()]}
    is_saturated = any(row["status"] == "ok" for row in analysed.get("saturated", []))
    is_sound = tables["runs"][0].get("status", "ok") == "ok"
    return merge(tables, run.time_saturated(job.workload) if is_saturated and is_sound else {})


def time_trace(plan: Plan, key: str, redo: bool) -> Output:
    analysis_key = plan.time[key]["analyse"]
    if was_rejected(plan.analyse[analysis_key]["prepare"]):
        return {"results": {}}
    job, output, results = TraceJob(plan, analysis_key, redo), read_output("analyse", analysis_key), dict[str, str]()
    files = output["emulated"] | output["results"]
    analysed = {name: read_rows(Path(file)) for name, file in files.items()}
    finished = [entry for entry in plan.allocators if entry["name"] in files]
    finished = [entry for entry in finished if analysed[entry["name"]]["runs"][0].get("status") == "ok"]
    meter = Meter(job.name, "timing", len(finished))

    def time(entry: AllocatorEntry) -> Turns[None]:
        name = entry["name"]
        turns = job.stored_in_turns(
            entry, [files[name], plan.config["repeats"]], lambda: _time(job, job.run_of(entry), analysed[name])
        )
        with job.noting_errors(entry):
            results[name] = str((yield from meter.taking_turns(name, turns)))

    # Those that take turns hold their arenas at the same time.
    together = max(min(TURN_TAKING_BYTES // job.arena_bytes, MOST_TAKING_TURNS), 1)
    for first in range(0, len(finished), together):
        interleave(map(time, finished[first : first + together]))
    return job.output(results)


def _program_heap(run: Run, sized: Tables) -> Tables:
    found, sizing = sized["runs"][0], sized["sizing"][0]
    row: Row = {name: sizing.get(name) for name in ("status", "stop_cause", "stopped_by_clock")}
    row |= {name: found.get(f"safe_{name}") for name in ("arena_bytes", "control_bytes", "heap_bytes")}
    return {"program_heaps": [row | {"settings": run.settings}]}


def size_program(plan: Plan, key: str, threads: int, redo: bool) -> Output:
    program, results = plan.program[key], dict[str, str]()
    if rejected := [plan.name_of(part) for part in program["analyses"] if was_rejected(plan.analyse[part]["prepare"])]:
        message = f"the program {program['name']} gets no heap, because its trace {rejected[0]} was rejected"
        return {"results": {}, "problems": [problem("warning", "incomplete_program", message, trace=rejected[0])]}
    jobs = [TraceJob(plan, part, redo) for part in program["analyses"]]
    job, traces = jobs[0], [part.trace for part in jobs]
    options = [_untimed_options(plan), [trace.summary.digest for trace in traces]]

    def size(entry: AllocatorEntry) -> None:
        name, run = entry["name"], replace(job.run_of(entry), derived_from=requests_of(traces))
        version = job.job["emulated"].get(name)
        version = version if version and analysis.is_built_for_target(run.algorithm) else None

        def make() -> Tables:
            sized = analysis.common_heap_on_target(run, job.toolchain, traces) if version else None
            return _program_heap(run, sized or run.size_for(traces))

        if version or ("host_error" not in entry and entry["family"] != "system"):
            results[name] = str(job.stored(entry, [options, version and [version, plan.config["mcu"]]], make))

    job.for_each_allocator(program["name"], "sizing", threads, size)
    return job.output(results)


def tune_program(plan: Plan, key: str) -> Output:
    from alloclab.tuning.results import tuning_tables

    program = plan.tune[key]
    if any(was_rejected(plan.analyse[part]["prepare"]) for part in program["analyses"]):
        return {}
    jobs = [TraceJob(plan, part, redo=True) for part in program["analyses"]]
    traces, limits = {job.name: job.trace for job in jobs}, DeviceLimits.model_validate(plan.limits[jobs[0].name])

    def say(line: str) -> None:
        print(printable(f"  {program['name']}: {line}"), file=sys.stderr, flush=True)

    return _sole_result(key, tuning_tables(program["name"], traces, jobs[0].target, limits, jobs[0].toolchain, say))


def run_study(plan: Plan, key: str) -> Output:
    from alloclab.studies.running import measure

    job = plan.study[key]
    if job["prepare"] is None:
        tables = measure(job["study"])
    elif was_rejected(job["prepare"]):
        return {}
    else:
        trace = Trace(paths.prepared_trace(job["prepare"]))
        tables = measure(job["study"], (plan.prepare[job["prepare"]]["name"], trace))
    return _sole_result(key, tables)


def _sole_result(key: str, tables: Tables) -> Output:
    if not tables:
        return {}
    write_tables(paths.RESULTS / f"{key}.parquet", tables)
    return {"result": str(paths.RESULTS / f"{key}.parquet")}
