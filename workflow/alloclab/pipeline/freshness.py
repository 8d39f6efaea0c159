"""Forgetting outputs that exist but no longer hold, so that Snakemake makes them again."""

import json

from alloclab.pipeline import paths
from alloclab.pipeline.records import Plan, read_output

REPORT_FILES = paths.REPORTS / ".alloclab-files.json"


def _worth_another_try(step: str, key: str) -> bool:
    """An allocator's error may be a missing library or too little memory, and a stop by the clock a busy machine."""
    output = read_output(step, key) if paths.output_of(step, key).exists() else {}
    return bool(output.get("unfinished")) or any(found["severity"] == "error" for found in output.get("problems", []))


def _database_is_ours(key: str) -> bool:
    """results.duckdb is no rule's output: after a failure Snakemake would copy a backup over it, in place."""
    built = paths.output_of("database", key).exists()
    return built and tuple(read_output("database", key)["stamp"]) == paths.stamp(paths.DATABASE)


def _reports_are_whole() -> bool:
    try:
        return all((paths.REPORTS / name).exists() for name in json.loads(REPORT_FILES.read_bytes())["written"])
    except (OSError, ValueError, KeyError, TypeError):
        return False


def forget_stale(plan: Plan, key: str) -> None:
    jobs = [(step, job) for step in paths.REPLAYING_STEPS for job in getattr(plan, step)]
    stale = [job for job in jobs if _worth_another_try(*job)]
    if stale or not _database_is_ours(key):
        stale += [(step, key) for step in paths.CLOSING_STEPS]
    elif not _reports_are_whole():
        stale.append(("reports", key))
    for job in stale:
        paths.output_of(*job).unlink(missing_ok=True)
