"""Each trace's explanation, as rows for results.duckdb. Its replays use the recommendation, so they wait for that."""

from pathlib import Path

import duckdb

from allocators.core.errors import AllocatorError
from allocators.core.files import digest
from alloclab.errors import InputError
from alloclab.explaining.explanation import Subject, explain
from alloclab.explaining.replays import Sizer
from alloclab.pipeline import paths
from alloclab.pipeline.devices import all_allocators
from alloclab.pipeline.records import AllocatorEntry, Plan, problem, was_rejected
from alloclab.pipeline.trace_job import TraceJob
from alloclab.records.measurement import read_tables, write_tables
from alloclab.results.database import Contents

RECOMMENDED = "SELECT trace, min(recommended) FROM recommendations WHERE league = 'non-moving' GROUP BY trace"


def _stored(job: TraceJob, entry: AllocatorEntry | None, elf: str | None) -> Path:
    plan, summary, naming = job.plan, job.trace.summary, job.plan.naming[job.name]
    if "site" not in summary.side_columns or not plan.config["sizing"]:
        entry = None  # savings are worth their replays where there is a site to change
    inputs = (summary.digest, summary.side_digest, summary.doubts, naming, elf, plan.code)
    result = (
        paths.WORK
        / "explained"
        / f"{digest(inputs, entry and (entry, job.job, job.setup.target, plan.config))}.parquet"
    )
    if not result.exists():
        sizer = Sizer(entry["name"], job.run_of(entry), job.toolchain, threads=1) if entry else None
        explanation = explain(Subject(job.trace, Path(elf) if elf else None), naming["wrappers"], sizer)
        write_tables(result, explanation.measured.tables())
    return result


def add_explanations(contents: Contents, plan: Plan, database: duckdb.DuckDBPyConnection) -> Contents:
    recommended = dict(database.execute(RECOMMENDED).fetchall())
    entries = all_allocators(plan)
    for key in (key for key, analysis in plan.analyse.items() if not was_rejected(analysis["prepare"])):
        job = TraceJob(plan, "analyse", key, redo=False)
        try:
            result = _stored(job, entries.get(recommended.get(job.name, "")), plan.naming[job.name]["elf"])
        except (InputError, AllocatorError) as error:
            contents.add("problems", [dict(problem("warning", "not_explained", error, job.name))])
            result = _stored(job, None, None)
        for table, rows in read_tables(result).items():
            contents.add(table, rows, trace=job.name)
    return contents
