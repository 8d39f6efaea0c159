"""Which files in a folder are traces, and what they are called."""

import os
import re
from pathlib import Path

EXTENSIONS = re.compile(r"(?<=.)(\.[A-Za-z][^.]*)+$")
NOT_A_TRACE = re.compile(
    r"""
      \..* | readme.* | .*\.md
    | ~\$.* | .*~ | \#.*\# | .*\.sw[op]                         # Office and editor locks and backups
    | thumbs\.db | desktop\.ini | .*:zone\.identifier  # left by file managers
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def trace_name(path: Path) -> str:
    """The file's name without its trailing extensions. An extension starts with a letter, so python3.11 stays whole."""
    return EXTENSIONS.sub("", path.name)


def trace_files(folder: Path) -> list[Path]:
    """Every trace under `folder`, sorted. Links are followed; a broken one is listed, so that reading it says so."""
    found: list[Path] = []
    visited: set[Path] = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        found += [Path(parent, name) for name in files if not NOT_A_TRACE.fullmatch(name)]
    return sorted(found)
