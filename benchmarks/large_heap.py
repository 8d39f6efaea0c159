"""A trace with a peak of 80 GB in 50,000 blocks, through the whole workflow with every allocator."""

import random
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from allocators.core.files import cache_folder
from benchmarks.figure import Figure
from benchmarks.projects import ROOT, Project

BLOCKS, PEAK_BYTES, REPLACED = 50_000, 80 * 10**9, 2_500
SAMPLE_SECONDS = 0.1


def write_trace(path: Path) -> None:
    """Tensors of up to some hundred MB in multiples of 512 bytes: fill, replace some at random, and free all."""
    draw = random.Random(1)
    weights = [draw.lognormvariate(0, 1.5) for _ in range(BLOCKS)]
    scale = PEAK_BYTES / sum(weights)
    sizes = [-(-int(weight * scale) // 512) * 512 for weight in weights]
    rows = [f"alloc,{key},{size}" for key, size in enumerate(sizes)]
    for _ in range(REPLACED // 50):
        keys = draw.sample(range(BLOCKS), 50)
        rows += [f"free,{key}," for key in keys] + [f"alloc,{key},{sizes[key]}" for key in sorted(keys)]
    path.write_text("\n".join(["op,id,size", *rows, *(f"free,{key}," for key in range(BLOCKS)), ""]))


def resident_below(process: Path) -> int:
    """Bytes, with page tables, of a process's descendants together."""
    total = 0
    with suppress(OSError):  # it has ended
        for children in process.glob("task/*/children"):
            for child in (Path("/proc", number) for number in children.read_text().split()):
                lines = (child / "status").read_text().splitlines()
                total += sum(1024 * int(line.split()[1]) for line in lines if line.startswith(("VmRSS", "VmPTE")))
                total += resident_below(child)
    return total


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        project, samples, done = Project(Path(name, "project"), code=ROOT).create(), [0], threading.Event()
        for shipped in (project.folder / "traces").iterdir():
            shipped.unlink()
        (project.folder / "config.yaml").write_text("")
        (project.folder / "cache").symlink_to(cache_folder())  # compiling does not depend on the trace
        write_trace(project.folder / "traces" / "large.csv")

        def watch() -> None:
            while not done.wait(SAMPLE_SECONDS):
                samples.append(resident_below(Path("/proc/self")))

        threading.Thread(target=watch, daemon=True).start()
        seconds = project.run()[0]
        done.set()
        yield Figure(
            "peak of the trace", project.query("SELECT peak_live_bytes FROM traces")[0][0] / 1e9, "GB", None, 80
        )
        yield Figure("resident memory of all its processes, with page tables", max(samples) / 2**30, "GiB", 4)
        yield Figure("allocators with a heap size", project.query("SELECT count(min_arena_bytes) FROM runs")[0][0])
        yield Figure("left out, with a reason", len(project.query("FROM problems WHERE kind = 'left_out'")))
        yield Figure("errors", len(project.query("FROM problems WHERE severity = 'error'")), "", 0)
        yield Figure("time", seconds, "s")
