"""`snakemake --cores 8` in a new project with nothing compiled, then with nothing to do, then with one more trace."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.projects import ROOT, Project

REPEATS = 5
TIMINGS = "SELECT trace, allocator, ns_per_event FROM runs"


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        project, bare = Project(Path(name, "project"), code=ROOT).create(), Project(Path(name, "bare"))
        seconds, by_rule = project.run()
        yield Figure("first run", seconds, "s", 180)
        for rule, share in by_rule.most_common():
            yield Figure(f"  {rule}", share, "s")

        bare.folder.mkdir()
        (bare.folder / "Snakefile").write_text('rule all:\n    input: "Snakefile"\n')
        idle = [[each.run()[0] for each in (project, bare)] for _ in range(REPEATS)]
        ours, snakemakes = map(min, zip(*idle, strict=True))
        yield Figure(f"nothing to do ({ours:.2f} s)", ours / snakemakes, "× bare", 2)

        before = set(project.query(TIMINGS))
        rows = "".join(f"alloc,{key},{key}\n" for key in range(1000))
        (project.folder / "traces" / "new.csv").write_text("op,id,size\n" + rows)
        yield Figure("one more trace, of 1,000 events", project.run()[0], "s")
        yield Figure("other runs that it timed again", len(before - set(project.query(TIMINGS))), "", 0)
