"""The files that make a folder a project, in a checkout or in an installed package."""

import shutil
from pathlib import Path

from alloclab.errors import InputError

_PACKAGE = Path(__file__).resolve().parent
TEMPLATE = _PACKAGE / "template" if (_PACKAGE / "template").is_dir() else _PACKAGE.parents[1]
RULES = TEMPLATE / "workflow" / "rules"

COPIED = (
    "Snakefile",
    "config.yaml",
    "profiles/default/config.yaml",
    "profiles/slurm/config.yaml",
    "traces/README.md",
    "traces/compiler.parquet",
    "traces/python.parquet",
    "traces/sqlite.parquet",
    "traces/lua.parquet",
    "reports/README.md",
)
IGNORED = "/.alloclab/\n/.snakemake/\n/reports/*\n!/reports/README.md\n/results.duckdb*\n"


def create_project(folder: Path) -> list[str]:
    """Copy the files that are missing, and give the names of those that were already there and are kept."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    kept = [name for name in COPIED if (folder / name).exists()]
    for name in COPIED:
        if name not in kept:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(TEMPLATE / name, folder / name)  # not its mode: site-packages may be read-only
    (folder / "allocators").mkdir(exist_ok=True)
    if not (folder / ".gitignore").exists():
        (folder / ".gitignore").write_text(IGNORED)
    return kept
