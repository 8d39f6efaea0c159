"""The readers on what the installed tools write about a program whose history is known."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HISTORY = [
    *[("alloc", 1001), ("alloc", 1002), ("realloc", 1999), ("alloc", 1024), ("free", 1002)],
    *[("alloc", 1004), ("alloc", 1005), ("alloc", 1088), ("free", 1004), ("alloc", 1006)],
    *[("free", size) for size in (1005, 1088, 1006, 1024, 1999)],
]


def run(*command, **environment):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment, timeout=120)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "history"
    run("g++", "-std=c++17", "-pthread", Path(__file__).parent / "inputs/history.cpp", "-o", path)
    return path


def own(trace):
    return [(op, size) for op, size in trace.history if 1000 < size < 2000]


def alignments(trace):
    return {size: align for _, _, size, align in trace.rows if align}


def test_valgrind(load, program, tmp_path):
    run("valgrind", "--trace-malloc=yes", f"--log-file={tmp_path / 'log'}", program)
    trace = load(tmp_path / "log")
    assert (own(trace), alignments(trace), trace.summary.command) == (HISTORY, {1024: 256, 1088: 64}, str(program))
    assert trace.problems.keys() <= {"null_free"}


@pytest.mark.parametrize("options", [["-e", "*alloc*+free+*memalign+_Zn*+_Zd*-@libc.so*"], ["-C", "-tt", "-T", "-i"]])
def test_ltrace(load, program, tmp_path, options):
    run("ltrace", "-f", *options, "-o", tmp_path / "log", program)
    trace = load(tmp_path / "log")
    assert (own(trace), alignments(trace), trace.summary.threads) == (HISTORY, {1024: 256, 1088: 64}, 2)


def test_mtrace(load, program, tmp_path):
    run(program, MALLOC_TRACE=str(tmp_path / "log"), LD_PRELOAD="libc_malloc_debug.so.0")
    if not (tmp_path / "log").exists():
        pytest.skip("this C library has no mtrace")
    assert own(load(tmp_path / "log")) == HISTORY


def test_heaptrack(load, program, tmp_path):
    run("heaptrack", "--raw", "-o", tmp_path / "log", program)
    assert own(load(next(tmp_path.glob("log.*")))) == [*HISTORY[:2], ("free", 1001), ("alloc", 1999), *HISTORY[3:]]


def test_memray(load, refusal, tmp_path):
    memray = pytest.importorskip("memray")

    def capture(option):
        code = f"blocks = [bytes({100_001 - sys.getsizeof(b'')} + n) for n in range(50)]; del blocks"
        run(sys.executable, "-m", "memray", "run", option, "-fo", tmp_path / "capture", "-c", code)
        return tmp_path / "capture"

    trace = load(capture("--quiet"))
    assert [size for op, size in trace.history if op == "alloc" and 100_000 < size < 100_051] == [
        *range(100_001, 100_051)
    ]
    mapped = memray.FileReader(tmp_path / "capture").metadata.peak_memory - trace.summary.peak_live_bytes
    assert mapped >= 0
    assert mapped % 4096 == 0  # memray's own peak also counts mmap
    whole = capture("--no-compress").read_bytes()
    assert "unfinished_capture" not in load(whole).problems
    assert "unfinished_capture" in load(whole[:-40]).problems
    assert "--aggregate" in refusal(capture("--aggregate"))


def test_mtrace_of_a_program_that_forks(refusal, logs, tmp_path):
    run("gcc", "-w", "-fno-builtin", logs / "mtrace-fork.c", "-o", tmp_path / "forks")
    run(tmp_path / "forks", "12", MALLOC_TRACE=str(tmp_path / "log"), LD_PRELOAD="libc_malloc_debug.so.0")
    if not (tmp_path / "log").exists():
        pytest.skip("this C library has no mtrace")
    assert "fork" in refusal(tmp_path / "log").replace(str(tmp_path), "")


def test_memray_as_documented_sees_small_objects(load, tmp_path):
    pytest.importorskip("memray")
    assert "`PYTHONMALLOC=malloc memray run" in (Path(__file__).parents[2] / "docs/traces.md").read_text()
    code = "words = [bytes(300) for _ in range(5000)]"
    run(sys.executable, "-m", "memray", "run", "-qo", tmp_path / "capture", "-c", code, PYTHONMALLOC="malloc")
    assert load(tmp_path / "capture").history.count(("alloc", sys.getsizeof(bytes(300)))) >= 5000
