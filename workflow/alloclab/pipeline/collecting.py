"""The job that gathers every result into results.duckdb."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import pyarrow as pa

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab.advice import remarks
from alloclab.devices.remarks import doubts_in_regions
from alloclab.measuring import facts_of
from alloclab.pipeline import paths
from alloclab.pipeline.devices import Setup, all_allocators
from alloclab.pipeline.explaining import add_explanations
from alloclab.pipeline.exporting import exported_files
from alloclab.pipeline.records import AllocatorEntry, Output, Plan, read_output
from alloclab.records.declaring import Row
from alloclab.records.details import Floor
from alloclab.records.measurement import KINDS, Measurement, read_tables
from alloclab.records.runs import ProgramHeap, ProgramMetrics
from alloclab.records.traces import TraceFacts
from alloclab.replay.events import Trace
from alloclab.results.database import Contents, rebuild
from alloclab.studies.verdicts import judge
from alloclab.text import as_unicode
from alloclab.traces.prepared import NOTE_KINDS

PROFILE = ("sizes", "lifetimes", "common_sizes", "live")
HARMLESS = ("null_free", "skipped_line", "ignored_column", *NOTE_KINDS)  # ordinary in a sound file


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


def _add_trace(contents: Contents, plan: Plan, key: str, prepared: Output) -> None:
    job, label = plan.analyse[key], Setup(plan, [key]).target
    entry, trace = plan.prepare[job["prepare"]], Trace(paths.prepared_trace(job["prepare"]))
    name, file = entry["name"], as_unicode(entry["file"]) if "file" in entry else None
    summary, limits = asdict(trace.summary), plan.limits[name]
    target = parse_target(label) if label else None
    facts = facts_of(trace, target, TraceFacts.of(prepared["growth"])) | TraceFacts(
        reading=json.dumps(entry["reading"], ensure_ascii=False) if entry.get("reading") else None,
        generator=json.dumps(entry["generator"]) if "generator" in entry else None,
        arena_bytes=job["arena"] or prepared["roomy_arena"],
        doubts=doubts_in_regions(trace.summary) if job["regions"] else None,
        arena_is_fixed=job["arena"] is not None,
        limit_heap_bytes=limits["heap"],
        limit_worst_call=limits["worst_call"],
        limit_flash_bytes=limits["flash"],
    )
    # These totals can outgrow 64 bits.
    contents.add("traces", [facts.stored() | {"total_bytes": str(facts.total_bytes)}], trace=name, file=file)
    summary["sizes"] = [bucket | {"bytes": str(bucket["bytes"])} for bucket in summary["sizes"]]
    for part in PROFILE:
        contents.add(f"trace_{part}", summary[part], trace=name)
    mended = [found | {"severity": "note" if found["kind"] in HARMLESS else "warning"} for found in summary["problems"]]
    contents.add(Floor.table, prepared["floors"], trace=name)
    if facts.growth == "growing":
        told = next(remarks.about_leak(facts | TraceFacts(trace=name))).text
        mended.append({"severity": "note", "kind": "leak", "message": told})
    contents.add("problems", mended, trace=name, file=file)


def _add_run(contents: Contents, files: list[Path], **keys: str) -> None:
    for table, rows in Measurement.read(*files).tables().items():
        contents.add(table, rows, **keys)
    for file in files:
        for table, many in read_tables(file).items():
            if not KINDS[table].is_single:
                contents.add(table, many, **{key: keys[key] for key in KINDS[table].keys})


def _add_program_run(contents: Contents, files: list[Path], **keys: str) -> None:
    run, sizing = (measured := Measurement.read(*files)).run, measured.sizing
    heap = ProgramHeap.of(sizing if sizing.status else run) | ProgramHeap(settings=run.settings)
    heap.arena_bytes, heap.control_bytes, heap.heap_bytes = (
        run.safe_arena_bytes,
        run.safe_control_bytes,
        run.safe_heap_bytes,
    )
    contents.add(ProgramHeap.table, [heap.stored()], **keys)
    contents.add(ProgramMetrics.table, [run.stored()], **keys)


def _optional_results(plan: Plan, step: str) -> Iterator[tuple[str, str, pa.Table]]:
    """The subject, table and rows of those jobs of a step that have been run."""
    for key in getattr(plan, step):
        if paths.output_of(step, key).exists() and (result := read_output(step, key).get("result")):
            yield from ((plan.subject_of(step, key), *table) for table in read_tables(Path(result)).items())


def build_database(plan: Plan) -> Output:
    contents, problems, studied = Contents(), list(plan.problems), list[Row]()
    entries = all_allocators(plan)
    contents.add("allocators", [_describe(entry) for entry in entries.values()])
    for time_key in plan.time:
        (step, key), name = plan.timed(time_key), plan.subject_of("time", time_key)
        outputs = [read_output(step, key), read_output("time", time_key)]
        for allocator in (each for each in entries if each in outputs[0]["results"]):
            files = [Path(output["results"][allocator]) for output in outputs if allocator in output["results"]]
            if step == "program":
                _add_program_run(contents, files, program=name, allocator=allocator)
            else:
                _add_run(contents, files, trace=name, allocator=allocator)
        if step == "program":
            contents.add(
                "program_traces", [{"trace": plan.name_of(each)} for each in plan.analyses_of(step, key)], program=name
            )
        else:
            outputs.insert(0, read_output("prepare", plan.analyse[key]["prepare"]))
            if "roomy_arena" in outputs[0]:
                _add_trace(contents, plan, key, outputs[0])
        # An allocator that fails for a program has mostly done so for its traces.
        told = [(found["allocator"], found["message"]) for found in problems if step == "program"]
        found_here = (found for output in outputs for found in output.get("problems", []))
        problems += [found for found in found_here if (found["allocator"], found["message"]) not in told]
    contents.add("problems", [dict(found) for found in problems])
    for name, table, rows in _optional_results(plan, "prepare"):
        contents.add(table, rows, trace=name)
    for name, table, rows in _optional_results(plan, "tune"):
        contents.add(table, rows, program=name)
    for _, table, rows in _optional_results(plan, "study"):
        contents.add(table, rows)
        studied += rows.to_pylist() if table == "study_measurements" else []
    for table, verdicts in judge(studied).items():
        contents.add(table, verdicts)
    machines = {json.dumps(row): row for part in contents.parts.pop("machines", []) for row in part.to_pylist()}
    contents.add("machines", list(machines.values()))
    rebuild(paths.DATABASE, contents, lambda database: add_explanations(exported_files(plan, database), plan, database))
    for earlier in paths.output_of("database", "*").parent.glob("*.json"):
        earlier.unlink()  # so that going back to an earlier config builds it again
    return {"stamp": paths.stamp(paths.DATABASE)}
