"""Adding real programs' traces, of up to 4 million events, to a project that has compiled its kernels."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.projects import ROOT, Project
from benchmarks.workloads.large import record_compiler, record_long_run

UNSIZED = """
SELECT count(*) FROM runs JOIN allocators USING (allocator) LEFT JOIN sizing USING (trace, allocator)
WHERE league <> 'system' AND min_arena_bytes IS NULL AND sizing.status IS DISTINCT FROM 'not_found'
"""


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        project = Project(Path(name), code=ROOT).create()
        project.run()
        for program, record in (("clang", record_compiler), ("CPython", record_long_run)):
            record(project.folder / "traces" / f"{program}.parquet")
            seconds, by_rule = project.run()
            yield Figure(f"adding the trace of {program}", seconds, "s")
            yield from (Figure(f"  {rule}", share, "s") for rule, share in by_rule.most_common())
        yield Figure("allocators that can serve it and have no heap size", project.query(UNSIZED)[0][0], "", 0)
