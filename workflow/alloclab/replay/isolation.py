"""Running a measurement in a child process, where a crash or a hang is a result and not the end of the job."""

import ctypes
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from allocators.core.errors import AllocatorError
from allocators.core.instance import Build
from alloclab.replay import progress
from alloclab.replay.stopped import Stopped

Result = TypeVar("Result")
POLL_SECONDS = 0.25
START_SECONDS = 300  # before the first pass: imports on a busy machine, or compiling the driver
PR_SET_PDEATHSIG = 1


def run_safely(build: Build, seconds: float, measure: Callable[..., Result], *arguments: Any) -> Result:
    """`measure(build, *arguments)`. Only our own kernels run in this process; a malloc must not inherit its heap."""
    if build.uses_arena and not build.foreign:
        return measure(build, *arguments)
    with tempfile.TemporaryDirectory(prefix="alloclab-") as name:
        folder = Path(name)
        (folder / "task").write_bytes(pickle.dumps((measure, (build, *arguments))))
        (folder / "progress").write_bytes(np.array([progress.NO_EVENT, 0], np.int64).tobytes())
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        if build.preload:
            environment["LD_PRELOAD"] = build.file
        # Whatever foreign code prints must not end up in our JSON.
        command = [sys.executable, "-P", "-m", "alloclab.replay.isolation", name]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=2, env=environment) as child:
            try:
                _watch(child, folder, seconds)
            finally:
                child.kill()
        if not (folder / "answer").exists():
            raise _death(build, child.returncode, folder)
        answer = pickle.loads((folder / "answer").read_bytes())
    if isinstance(answer, Exception):
        raise answer
    return answer


def _position(folder: Path) -> tuple[int | None, int]:
    event, passes = np.frombuffer((folder / "progress").read_bytes(), np.int64).tolist()
    return None if event == progress.NO_EVENT else event, passes


def _watch(child: subprocess.Popen[bytes], folder: Path, seconds: float) -> None:
    passes, deadline = 0, time.monotonic() + START_SECONDS
    while True:
        try:
            child.wait(POLL_SECONDS)
            return
        except subprocess.TimeoutExpired:
            event, started = _position(folder)
        if started != passes:
            passes, deadline = started, time.monotonic() + seconds
        elif time.monotonic() > deadline:
            raise Stopped("over_budget", event, f"a pass did not finish within its time budget of {seconds:.3g} s")


def _death(build: Build, status: int, folder: Path) -> Exception:
    event, passes = _position(folder)
    how = f"killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
    if passes == 0:
        return AllocatorError(f"{build.name}: the process for its replay did not start: {how}")
    return Stopped("crashed", event, how if event is not None else f"{how}, outside the checked calls")


def _serve(folder: Path) -> None:
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)  # a hang must not outlive a killed job
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    progress.words = np.memmap(folder / "progress", np.int64, "r+")
    measure, arguments = pickle.loads((folder / "task").read_bytes())
    progress.start_pass()
    try:
        answer = measure(*arguments)
    except (Stopped, AllocatorError, OSError) as error:
        answer = error
    (folder / "partial").write_bytes(pickle.dumps(answer))
    (folder / "partial").rename(folder / "answer")
    ctypes.CDLL(None).fflush(None)
    os._exit(0)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
