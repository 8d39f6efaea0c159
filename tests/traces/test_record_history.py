"""The recorder and the valgrind reader must both give the history written in programs/history.cpp."""

import shutil
import subprocess
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from alloclab.traces.prepare import convert
from alloclab.traces.record import record

# (op, the block's first size, size, alignment, thread)
HISTORY = [
    ("alloc", 200001, 200001, None, 1),
    ("alloc", 200002, 200002, None, 1),
    ("alloc", 200003, 200003, None, 2),
    ("realloc", 200002, 900004, None, 2),
    ("free", 200001, None, None, 2),
    ("alloc", 204800, 204800, 256, 2),
    ("alloc", 200005, 200005, None, 3),
    ("free", 200003, None, None, 3),
    ("alloc", 200006, 200006, 4096, 3),
    ("realloc", 200002, 200007, None, 3),
    ("free", 204800, None, None, 3),
    ("alloc", 200008, 200008, None, 1),
    ("free", 200005, None, None, 1),
    ("free", 200002, None, None, 1),
    ("free", 200006, None, None, 1),
    ("free", 200008, None, None, 1),
]

pytestmark = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("programs") / "history"
    source = Path(__file__).parent / "programs" / "history.cpp"
    subprocess.run(["g++", "-std=c++17", "-O0", "-pthread", source, "-o", path], check=True)
    return str(path)


def history_in(trace, converted):
    summary = convert(trace, converted)
    assert {problem.kind for problem in summary.problems} <= {"live_at_end", "null_free"}
    first_sizes, history = {}, []
    for row in pq.read_table(converted).to_pylist():
        first_size = row["size"] if row["op"] == "alloc" else first_sizes.pop(row["id"])
        if row["op"] != "free":
            first_sizes[row["id"]] = first_size
        if first_size >= 200000:
            history.append((row["op"], first_size, row["size"], row["align"], row["thread"]))
    return history


def test_the_recorder_gives_the_known_history(program, tmp_path):
    record([program], tmp_path / "recorded.parquet")
    assert history_in(tmp_path / "recorded.parquet", tmp_path / "converted.parquet") == HISTORY


@pytest.mark.skipif(not shutil.which("valgrind"), reason="needs valgrind")
def test_the_valgrind_reader_gives_the_known_history(program, tmp_path):
    subprocess.run(["valgrind", "--trace-malloc=yes", "--log-file=valgrind.log", program], cwd=tmp_path, check=True)
    history = history_in(tmp_path / "valgrind.log", tmp_path / "converted.parquet")
    assert [event[:-1] for event in history] == [event[:-1] for event in HISTORY]  # valgrind names no threads
