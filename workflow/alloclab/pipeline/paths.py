"""Where things are in a project. Intermediates are named by a digest of all that they depend on.

So a file that exists is up to date, and no name that the user chose reaches a shell or a wildcard.
"""

from pathlib import Path

CONFIG = Path("config.yaml")
TRACES = Path("traces")
DATABASE = Path("results.duckdb")
REPORTS = Path("reports")

WORK = Path(".alloclab")
CACHE = WORK / "cache"  # compiled code
RESULTS = WORK / "results"  # one file for each trace, allocator and stage; they outlive the jobs that made them
SUMMARY = WORK / "summary.txt"
STEPS = ("plan", "compile", "prepare", "analyse", "time", "study", "database", "check")


def output_of(step: str, key: str) -> Path:
    return WORK / step / f"{key}.json"


def log_of(step: str, key: str) -> Path:
    return WORK / "logs" / f"{step}-{key}.log"


def prepared_trace(key: str) -> Path:
    return WORK / "prepare" / f"{key}.parquet"
