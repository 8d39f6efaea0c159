"""The jobs that replay. Each gives the content of its output file."""

from dataclasses import replace
from pathlib import Path

from alloclab.measuring import Wanted, measure, timing
from alloclab.pipeline.meter import Meter
from alloclab.pipeline.planned_allocators import TOOLCHAIN_MALLOC
from alloclab.pipeline.records import AllocatorEntry, Output, Plan, problem, read_output
from alloclab.pipeline.resources import TURN_TAKING_BYTES
from alloclab.pipeline.trace_job import TraceJob
from alloclab.records.measurement import Measurement
from alloclab.replay.turns import Turns, interleave

MOST_TAKING_TURNS = 64


def measure_all(plan: Plan, step: str, key: str, threads: int, redo: bool) -> Output:
    """Every allocator on a trace or, for the step `program`, in one heap for all of a program's traces."""
    if rejected := plan.rejected(step, key):
        message = f"the program {plan.subject_of(step, key)} gets no heap, because its trace {rejected} was rejected"
        found = problem("warning", "incomplete_program", message, trace=rejected)
        return {"results": {}, "problems": [found] if step == "program" else []}
    job, results, config = TraceJob(plan, step, key, redo), dict[str, str](), plan.config
    options = {name: value for name, value in config.items() if name not in ("repeats", "studies", "mcu")}
    can_measure_resident = not any(found["kind"] == "not_measured" for found in plan.problems)
    wanted = Wanted(within="shipped", sizing=True, horizon=job.horizon)
    if step == "analyse":
        wanted = Wanted(sizing=config["sizing"], horizon=job.horizon, pictures=True, saturation=job.workload)

    def work(entry: AllocatorEntry) -> None:
        name, version, is_system = entry["name"], job.job["emulated"].get(entry["name"]), entry["family"] == "system"
        if "host_error" in entry and not version:
            if name != TOOLCHAIN_MALLOC and step == "analyse":  # the user did not ask for that one
                job.problems[name] = problem("note", "not_emulated", f"skipped: {entry['host_error']}", job.name, name)
        elif step == "analyse" or not is_system:
            inputs = [step, options, version and [version, config["mcu"]], not is_system or can_measure_resident]
            asked = replace(wanted, toolchain=job.toolchain if version else None)
            results[name] = str(job.stored(entry, inputs, lambda: measure(job.run_of(entry), asked)))

    job.for_each_allocator("replaying", threads, work)
    return job.output(results)


def time_all(plan: Plan, key: str, redo: bool) -> Output:
    step, earlier = plan.timed(key)
    if plan.rejected(step, earlier):
        return {"results": {}}
    job, files, results = TraceJob(plan, step, earlier, redo), read_output(step, earlier)["results"], dict[str, str]()
    known = {name: Measurement.read(Path(file)) for name, file in files.items()}
    # Where a program's instructions were counted, its times would decide nothing.
    known = {name: each for name, each in known.items() if step == "analyse" or each.run.instructions_per_event is None}
    finished = [
        entry for entry in job.setup.allocators if entry["name"] in known and known[entry["name"]].run.status == "ok"
    ]
    meter = Meter(job.name, "timing", len(finished))

    def time(entry: AllocatorEntry) -> Turns[None]:
        name, inputs = entry["name"], [files[entry["name"]], plan.config["repeats"]]
        turns = job.stored_in_turns(entry, inputs, lambda: timing(job.run_of(entry), known[name], job.workload))
        with job.noting_errors(entry):
            results[name] = str((yield from meter.taking_turns(name, turns)))

    # Those that take turns hold their arenas at the same time.
    together = max(min(TURN_TAKING_BYTES // (job.arena_bytes or job.trace.roomy_arena), MOST_TAKING_TURNS), 1)
    for first in range(0, len(finished), together):
        interleave(map(time, finished[first : first + together]))
    return job.output(results)
