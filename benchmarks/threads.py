"""Resident memory of threaded programs on each system malloc: what a replay says, over what the program takes."""

import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from allocators.core.catalogue import MALLOCS
from allocators.core.cc import compile_program, compile_shared
from alloclab.replay.events import Trace, prepared
from alloclab.replay.run import Run
from alloclab.traces.reading import Reading
from alloclab.traces.record.recording import record
from benchmarks.figure import Figure

WORKLOADS = Path(__file__).with_name("workloads")
OWN_RUNS = 3
# Perl gives each thread an interpreter of its own, and takes all its memory from malloc.
WORK = 'sub work { for (1 .. 3) { my %seen; $seen{"key $_"} = [$_, "x" x ($_ % 300)] for 1 .. $_[0] } } '
ON_THREADS = r"use threads; for (1 .. 2) { $_->join for map { threads->create(\&work, 15000) } 1 .. 4 }"
ON_ONE = "work(60000)"  # as much as the four hold. A program's own figure also has its code: nearly 3 MB of perl


def own_growth(command: list[str], library: str) -> float:
    environment = os.environ | {"LD_PRELOAD": f"{library} {compile_shared(WORKLOADS / 'resident_growth.c')}"}
    runs = (subprocess.run(command, env=environment, capture_output=True, check=True) for _ in range(OWN_RUNS))
    return statistics.median(int(run.stderr.split()[-1]) for run in runs)


def recorded(command: list[str], folder: Path) -> Trace:
    record(command, folder / "recorded.parquet")
    return prepared(folder / "recorded.parquet", folder / "prepared.parquet", Reading())


def figures() -> Iterator[Figure]:
    flags = ["-pthread", "-fno-builtin"]
    programs = {name: [str(compile_program(WORKLOADS / f"{name}.c", flags))] for name in ("turns", "hand_over")}
    programs |= {"perl": ["perl", "-e", WORK + ON_THREADS], "perl, one thread": ["perl", "-e", WORK + ON_ONE]}
    for name, command in programs.items():
        with tempfile.TemporaryDirectory() as folder:
            trace = recorded(command, Path(folder))
            for malloc in MALLOCS:
                run = Run(trace, malloc, malloc.validate({}))
                own, replayed = own_growth(command, run.counted.file), run.account().run.peak_resident_bytes or 0
                label = f"{name} on {malloc.name}: {replayed / 1e6:.1f} MB for {own / 1e6:.1f}"
                yield Figure(label, replayed / own, "× its own", 1.25, 0.75)
