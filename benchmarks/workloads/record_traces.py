"""Record the shipped traces again: python benchmarks/workloads/record_traces.py [FOLDER]"""

import os
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

from alloclab.traces.record import record

WORKLOADS = Path(__file__).resolve().parent


def ask_gcc(question: str) -> str:
    return subprocess.run(["gcc", question], capture_output=True, text=True, check=True).stdout.strip()


def commands() -> dict[str, list[str]]:
    """Bare program names and relative files, because each command is stored in its trace."""
    multiarch = ask_gcc("-print-multiarch")
    headers = ["-imultiarch", multiarch] if multiarch else []
    return {
        "sqlite": ["sqlite3", "-init", "/dev/null", ":memory:", ".output /dev/null", ".read orders.sql"],
        "compiler": ["cc1", "-quiet", *headers, "-O2", "-g", "-Wall", "word_count.c", "-o", "/dev/null"],
        "python": ["python3", "-S", "log_report.py", "600"],
        "lua": ["lua5.4", "sensor_hub.lua", "3000"],  # the shipped trace is of a 32-bit build
    }


def main(folder: Path) -> None:
    programs = [Path(sys.executable).parent, Path(ask_gcc("-print-prog-name=cc1")).parent, os.environ["PATH"]]
    os.environ.update(PATH=os.pathsep.join(map(str, programs)), PYTHONMALLOC="malloc", PYTHONHASHSEED="0", LC_ALL="C")
    with chdir(WORKLOADS):
        for name, command in commands().items():
            recording = record(command, folder / f"{name}.parquet")
            if recording.exit_status or recording.notes:
                sys.exit(f"{name}: exit status {recording.exit_status}; {'; '.join(recording.notes)}")
            for path, events in recording.traces:
                print(f"{path}: {events:,} events", file=sys.stderr)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else WORKLOADS.parents[1] / "traces")
