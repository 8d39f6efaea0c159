"""Adding a real program's trace of over 4 million events to a project that has compiled its kernels."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.against_release import UNSIZED
from benchmarks.figure import Figure
from benchmarks.projects import ROOT, Project
from benchmarks.workloads.large import record_long_run


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        project = Project(Path(name), code=ROOT).create()
        project.run()
        record_long_run(project.folder / "traces" / "large.parquet")
        seconds, by_rule = project.run()
        yield Figure("adding it", seconds, "s")
        for rule, share in by_rule.most_common():
            yield Figure(f"  {rule}", share, "s")
        yield Figure("allocators that can serve it and have no heap size", project.query(UNSIZED)[0][0], "", 0)
