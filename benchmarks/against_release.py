"""The first run, and adding a compiler's trace, as shares of the time that the first release takes in the same run."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.projects import ROOT, Project
from benchmarks.workloads.large import record_compiler

RELEASE = "18d210a"
UNSIZED = """
SELECT count(*) FROM runs JOIN allocators USING (allocator) LEFT JOIN sizing USING (trace, allocator)
WHERE trace = 'large' AND league <> 'system' AND min_arena_bytes IS NULL AND sizing.status IS DISTINCT FROM 'not_found'
"""


def _released_code(folder: Path) -> Path:
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], check=True, capture_output=True).stdout
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _python_with(folder: Path, *requirement: str | Path) -> Path:
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "install", "-q", *requirement], check=True, capture_output=True)
    return folder / "bin" / "python"


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trace = record_compiler(folder / "large.parquet")
        # As the README installs it: without the emulator, which the release does not have.
        editable, wheel = _python_with(folder / "editable", "-e", ROOT), _python_with(folder / "wheel", ROOT)
        released = Project(folder / "released", editable, _released_code(folder / "code")).create()
        ours, installed = Project(folder / "ours", editable).create(), Project(folder / "installed", wheel).create()
        before = released.run()[0]
        yield Figure("first run of the release", before, "s")
        for source, project in {"the checkout": ours, "a wheel": installed}.items():
            seconds = project.run()[0]
            yield Figure(f"first run from {source} ({seconds:.0f} s)", seconds / before, "× release", 0.7)

        for project in (released, ours):
            shutil.copy(trace, project.folder / "traces")
        before, (seconds, by_rule) = released.run()[0], ours.run()
        yield Figure("adding the compiler's trace to the release", before, "s")
        yield Figure(f"adding it now ({seconds:.0f} s)", seconds / before, "× release", 1 / 3)
        for rule, share in by_rule.most_common():
            yield Figure(f"  {rule}", share, "s")
        yield Figure("allocators that can serve it and have no heap size", ours.query(UNSIZED)[0][0], "", 0)
