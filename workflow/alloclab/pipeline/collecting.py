"""The job that gathers every result into results.duckdb."""

import json
from dataclasses import asdict
from pathlib import Path

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab.pipeline import paths
from alloclab.pipeline.exporting import exported_files
from alloclab.pipeline.records import AllocatorEntry, AnalyseJob, Output, Plan, read_output
from alloclab.replay.events import Trace
from alloclab.results.database import Contents, rebuild
from alloclab.results.schema import columns_of
from alloclab.studies.verdicts import judge
from alloclab.tables import SINGLE_ROW_TABLES, Row, Tables, merge, read_arrow, read_tables
from alloclab.text import as_unicode
from alloclab.traces.prepared import NOTE_KINDS

PROFILE = ("sizes", "lifetimes", "common_sizes", "live")
HARMLESS = ("leak", "null_free", "ignored_column", *NOTE_KINDS)  # ordinary in a sound file


def _describe(entry: AllocatorEntry) -> Row:
    algorithm = find(entry["algorithm"])
    return {
        "allocator": entry["name"],
        "algorithm": entry["algorithm"],
        "league": "system" if algorithm.family == "system" else "moving" if algorithm.moving else "non-moving",
        "settings": json.dumps(entry["settings"], ensure_ascii=False),
        "parameters": json.dumps(algorithm.parameters(), ensure_ascii=False),
        "parameter_count": len(algorithm.parameters()),
        "code_lines": algorithm.code_lines(),
        **{
            name: getattr(algorithm, name)
            for name in ("family", "summary", "description", "moving", "worst_case", "limits")
        },
    }


def _target_and_limits(plan: Plan, name: str, job: AnalyseJob, trace: Trace) -> Row:
    target, limits = parse_target(job["target"]) if job["target"] else None, plan.limits[name]
    row = (
        {"target": job["target"], "word_bytes": target.word, "align_bytes": target.align, "processor": target.processor}
        if target
        else {}
    )
    return row | {
        "floor_bytes": trace.floor_for(target),
        "limit_heap_bytes": limits["heap"],
        "limit_worst_call": limits["worst_call"],
        "limit_flash_bytes": limits["flash"],
    }


def _add_trace(contents: Contents, plan: Plan, job: AnalyseJob, roomy_arena: int) -> None:
    entry, trace = plan.prepare[job["prepare"]], Trace(paths.prepared_trace(job["prepare"]))
    summary = asdict(trace.summary)
    name, file = entry["name"], as_unicode(entry["file"]) if "file" in entry else None
    row = {column: summary[column] for column in columns_of("traces") if column in summary} | {
        **_target_and_limits(plan, name, job, trace),
        "reading": json.dumps(entry["reading"], ensure_ascii=False) if entry.get("reading") else None,
        "generator": json.dumps(entry["generator"]) if "generator" in entry else None,
        "arena_bytes": job["arena"] or roomy_arena,
        "arena_is_fixed": job["arena"] is not None,
        "total_bytes": str(summary["total_bytes"]),  # it can outgrow 64 bits
    }
    contents.add("traces", [row], trace=name, file=file)
    summary["sizes"] = [bucket | {"bytes": str(bucket["bytes"])} for bucket in summary["sizes"]]
    for part in PROFILE:
        contents.add(f"trace_{part}", summary[part], trace=name)
    mended = [found | {"severity": "note" if found["kind"] in HARMLESS else "warning"} for found in summary["problems"]]
    contents.add("problems", mended, trace=name, file=file)


def _add_run(contents: Contents, trace: str, allocator: str, files: list[str], machines: list[Row]) -> None:
    single_rows: Tables = {}
    for file in files:
        for table, rows in read_arrow(Path(file)).items():
            if table == "machines":
                machines += rows.to_pylist()
            elif table in SINGLE_ROW_TABLES:
                single_rows = merge(single_rows, {table: rows.to_pylist()})
            else:
                contents.add(table, rows, trace=trace, allocator=allocator)
    for table, row in single_rows.items():
        contents.add(table, row, trace=trace, allocator=allocator)


def _add_programs(contents: Contents, plan: Plan) -> None:
    for key, program in plan.program.items():
        name, output = program["name"], read_output("program", key)
        contents.add("program_traces", [{"trace": plan.name_of(part)} for part in program["analyses"]], program=name)
        for allocator, file in output["results"].items():
            contents.add("program_heaps", read_arrow(Path(file))["program_heaps"], program=name, allocator=allocator)


def _optional_results(plan: Plan, step: str) -> Tables:
    """Of those jobs of a step that have been run."""
    outputs = (read_output(step, key) for key in getattr(plan, step) if paths.output_of(step, key).exists())
    return merge(*(read_tables(Path(output["result"])) for output in outputs if "result" in output))


def build_database(plan: Plan) -> Output:
    contents, machines = Contents(), list[Row]()
    contents.add("allocators", [_describe(entry) for entry in plan.allocators])
    problems = list(plan.problems)
    for time_key, timing in plan.time.items():
        job, trace = plan.analyse[timing["analyse"]], plan.name_of(timing["analyse"])
        prepared, analysed = read_output("prepare", job["prepare"]), read_output("analyse", timing["analyse"])
        timed = read_output("time", time_key)
        if "roomy_arena" in prepared:
            _add_trace(contents, plan, job, prepared["roomy_arena"])
        problems += [found for output in (prepared, analysed, timed) for found in output.get("problems", [])]
        stages = (analysed["results"], analysed.get("emulated", {}), timed["results"])
        for name in (allocator["name"] for allocator in plan.allocators):
            _add_run(contents, trace, name, [stage[name] for stage in stages if name in stage], machines)
    for key in plan.program:  # an allocator that fails for a program has mostly done so for its traces
        problems += [found for found in read_output("program", key)["problems"] if found not in problems]
    contents.add("problems", [dict(found) for found in problems])
    _add_programs(contents, plan)
    studied = _optional_results(plan, "study")
    machines += studied.pop("machines", [])
    for table, rows in (
        studied | judge(studied.get("study_measurements", [])) | _optional_results(plan, "tune")
    ).items():
        contents.add(table, rows)
    contents.add("machines", list({json.dumps(machine): machine for machine in machines}.values()))
    rebuild(paths.DATABASE, contents, lambda database: exported_files(plan, database))
    for earlier in paths.output_of("database", "*").parent.glob("*.json"):
        earlier.unlink()  # so that going back to an earlier config builds it again
    return {"stamp": paths.stamp(paths.DATABASE)}
