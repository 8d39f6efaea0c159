"""Which files in a folder are traces, and what they are called."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

EXTENSIONS = re.compile(r"(?<=.)(\.[A-Za-z][^.]*)+$")
LAST_EXTENSION = re.compile(r"(?<=.)(\.[A-Za-z][^.]*?)?(\.(gz|zstd?|lz4|zip))?$")
NOT_A_TRACE = re.compile(
    r"""
      \..* | .*\.md
    | readme([._-][a-z]{2}){0,2}(\.txt)? | (?-i:README)[^.]*(\.txt)? | readme.*\.(rst|adoc|org|html?|pdf|rtf|docx?|1st)
    | ~\$.* | .*~ | \#.*\# | .*\.sw[op]                         # Office and editor locks and backups
    | thumbs\.db | desktop\.ini | .*:zone\.identifier  # left by file managers
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
PART = re.compile(r"(part[-._]\d.*|data_\d+|\d{8})\.parquet")  # as Spark, Arrow, Dask, DuckDB and polars name them


def trace_name(path: Path) -> str:
    """The file's name without its trailing extensions. An extension starts with a letter, so python3.11 stays whole."""
    return EXTENSIONS.sub("", path.name)


def trace_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Each trace's name. Those that would share one lose only their last extension: app.O2 and app.O3."""
    names = {path: trace_name(path) for path in paths}
    uses = Counter(names.values())
    return {path: name if uses[name] == 1 else LAST_EXTENSION.sub("", path.name) for path, name in names.items()}


def files_of(trace: Path) -> list[Path]:
    """The files that hold a trace: itself, or a folder's parts in the order of their numbers."""
    if not trace.is_dir():
        return [trace]
    parts = (path for path in trace.rglob("*") if not path.is_dir())
    return sorted(
        (path for path in parts if all(map(_holds_data, path.relative_to(trace).parts))),
        key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)),
    )


def _holds_data(name: str) -> bool:
    return not (name.startswith("_") or NOT_A_TRACE.fullmatch(name))


def is_parts_folder(folder: Path) -> bool:
    """Whether this is one Parquet table that was written as several files."""
    try:
        names = [path.name for path in folder.iterdir()]
    except OSError:
        return False
    parts = list(filter(_holds_data, names))
    if folder.suffix.lower() == ".parquet" or ("_SUCCESS" in names and any(".parquet" in name for name in parts)):
        return bool(parts)
    return bool(parts) and all(map(PART.fullmatch, parts))


def trace_files(folder: Path) -> list[Path]:
    """Every trace under `folder`, sorted: files, and folders of Parquet parts.

    Links are followed; a broken one is listed, so that reading it says so.
    """
    found: list[Path] = []
    visited: set[Path] = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in visited:
            folders.clear()
            continue
        visited.add(real)
        shown = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        tables = [name for name in shown if is_parts_folder(Path(parent, name))]
        folders[:] = [name for name in shown if name not in tables]
        found += [Path(parent, name) for name in files + tables if not NOT_A_TRACE.fullmatch(name)]
    return sorted(found)
