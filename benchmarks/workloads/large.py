"""Traces too large to ship, recorded on demand: python -m benchmarks.workloads.large FOLDER"""

import os
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

from alloclab.traces.record import record

WORKLOADS = Path(__file__).resolve().parent


def record_command(command: list[str], output: Path, **environment: str) -> Path:
    if not shutil.which(command[0]):
        raise SystemExit(f"recording {output.name} needs {command[0]} on the PATH")
    output = output.resolve()
    with chdir(WORKLOADS), patch.dict(os.environ, LC_ALL="C", **environment):
        recording = record(command, output)
    if recording.exit_status or recording.notes:
        raise SystemExit(f"{command[0]}: exit status {recording.exit_status}; {'; '.join(recording.notes)}")
    return output


def record_compiler(output: Path) -> Path:
    """Clang compiles a C++ file. Its heap has so many holes that a best fit over a list runs out of steps."""
    return record_command(["clang++", "-std=c++17", "-Os", "-g", "-c", "inventory.cpp", "-o", "/dev/null"], output)


def record_long_run(output: Path) -> Path:
    """CPython writes, parses and summarises a log, in over 4 million events."""
    quietly = "import io, sys, log_report; sys.stdout = io.StringIO(); log_report.main(32_000)"
    command = [sys.executable, "-S", "-B", "-c", quietly]
    return record_command(command, output, PYTHONMALLOC="malloc", PYTHONHASHSEED="0")


if __name__ == "__main__":
    print(record_compiler(Path(sys.argv[1], "clang.parquet")))
    print(record_long_run(Path(sys.argv[1], "long_python.parquet")))
