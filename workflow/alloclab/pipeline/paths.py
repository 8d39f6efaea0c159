"""Where things are in a project. Intermediates are named by a digest of all that they depend on.

So a file that exists is up to date, and no name that the user chose reaches a shell or a wildcard.
"""

from pathlib import Path

import allocators

PACKAGES = (Path(allocators.__file__).parent, Path(__file__).parents[1])

CONFIG = Path("config.yaml")
TRACES = Path("traces")
DATABASE = Path("results.duckdb")
REPORTS = Path("reports")

WORK = Path(".alloclab")
CACHE = WORK / "cache"  # compiled code
RESULTS = WORK / "results"  # one file for each trace, allocator and stage; they outlive the jobs that made them
SUMMARY = WORK / "summary.txt"
LOCK = WORK / "lock"
REPLAYING_STEPS = ("analyse", "time", "program")
CLOSING_STEPS = ("database", "reports", "check")  # their key is the plan's
STEPS = ("plan", "compile", "prepare", *REPLAYING_STEPS, "study", "tune", *CLOSING_STEPS)


def output_of(step: str, key: str) -> Path:
    return WORK / step / f"{key}.json"


def log_of(step: str, key: str) -> Path:
    return WORK / "logs" / f"{step}-{key}.log"


def prepared_trace(key: str) -> Path:
    return WORK / "prepare" / f"{key}.parquet"


def stamp(path: Path) -> tuple[str, ...]:
    """Changes when a file does, even if it is replaced by one with an older time."""
    try:
        status = path.stat()
    except OSError:
        return (str(path),)
    return (str(path), *map(str, (status.st_size, status.st_mtime_ns, status.st_ctime_ns)))
