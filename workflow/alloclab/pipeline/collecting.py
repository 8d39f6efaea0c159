"""The job that gathers every result into results.duckdb."""

import json
from dataclasses import asdict
from pathlib import Path

from allocators.core.catalogue import find
from alloclab.pipeline import paths
from alloclab.pipeline.plan import Entry, Plan, printable, read_output
from alloclab.results.database import Contents, rebuild
from alloclab.results.schema import columns_of
from alloclab.studies.verdicts import judge
from alloclab.tables import SINGLE_ROW_TABLES, Row, Tables, merge, read_arrow, read_tables
from alloclab.traces.prepared import read_summary

PROFILE = ("sizes", "lifetimes", "common_sizes", "live")
HARMLESS = ("leak", "null_free", "ignored_column")  # ordinary in a sound file


def _describe(entry: Entry) -> Row:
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


def _add_trace(contents: Contents, entry: Entry, job: Entry, roomy_arena: int) -> None:
    summary, name = asdict(read_summary(paths.prepared_trace(job["prepare"]))), entry["name"]
    file = printable(entry["file"]) if "file" in entry else None
    row = {column: summary[column] for column in columns_of("traces") if column in summary} | {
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


def build_database(plan: Plan) -> Entry:
    contents, machines = Contents(), list[Row]()
    contents.add("allocators", [_describe(entry) for entry in plan.allocators])
    contents.add("problems", plan.problems)
    for time_key, timing in plan.time.items():
        job = plan.analyse[timing["analyse"]]
        entry, prepared = plan.prepare[job["prepare"]], read_output("prepare", job["prepare"])
        stages = [read_output("analyse", timing["analyse"]), read_output("time", time_key)]
        if "roomy_arena" in prepared:
            _add_trace(contents, entry, job, prepared["roomy_arena"])
        for output in (prepared, *stages):
            contents.add("problems", output.get("problems", []))
        for name in (allocator["name"] for allocator in plan.allocators):
            files = [stage["results"][name] for stage in stages if name in stage["results"]]
            _add_run(contents, entry["name"], name, files, machines)
    finished = (read_output("study", key) for key in plan.study if paths.output_of("study", key).exists())
    studied = merge(*(read_tables(Path(output["result"])) for output in finished if output))
    machines += studied.pop("machines", [])
    for table, rows in (studied | judge(studied.get("study_measurements", []))).items():
        contents.add(table, rows)
    contents.add("machines", list({json.dumps(machine): machine for machine in machines}.values()))
    rebuild(paths.DATABASE, contents)
    for earlier in paths.output_of("database", "*").parent.glob("*.json"):
        earlier.unlink()  # so that going back to an earlier config builds it again
    return {"inode": paths.DATABASE.stat().st_ino}
