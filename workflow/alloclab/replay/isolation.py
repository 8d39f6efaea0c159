"""Running a measurement in a child process, where a crash or a hang is a result and not the end of the job."""

import ctypes
import mmap
import os
import re
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

import numpy as np

from allocators.core.errors import AllocatorError
from allocators.core.instance import Build
from allocators.core.native import load_library
from alloclab.replay import libraries, progress
from alloclab.replay.events import Trace
from alloclab.replay.stopped import Stopped
from alloclab.replay.turns import Result, Turns, complete

MFD_CLOEXEC = 1
POLL_SECONDS = 0.25
START_SECONDS = 300  # for imports on a busy machine
PR_SET_PDEATHSIG = 1
MALLOC_SETTING = re.compile(r"(MI|TC)?MALLOC_.*|GLIBC_TUNABLES|LD_PRELOAD")


def environment_for(build: Build) -> dict[str, str]:
    """A system malloc has the settings that it was given, and none of this shell's."""
    inherited = {name: text for name, text in os.environ.items() if build.uses_arena or not MALLOC_SETTING.match(name)}
    return inherited | build.environment | ({"LD_PRELOAD": build.file} if build.preload else {})


def _in_one_turn(build: Build, measure: Callable[..., Result], *arguments: Any) -> Turns[Result]:
    yield from ()
    return measure(build, *arguments)


def run_safely(build: Build, seconds: float, measure: Callable[..., Result], *arguments: Any) -> Result:
    """`measure(build, *arguments)`, with `seconds` for each pass if it runs in a child."""
    return complete(take_turns_safely(build, seconds, _in_one_turn, measure, *arguments))


def take_turns_safely(
    build: Build, seconds: float, measure: Callable[..., Turns[Result]], *arguments: Any
) -> Turns[Result]:
    """The first two turns measure nothing: children start side by side in one, and are waited for in the other."""
    if not build.needs_child:
        yield from (None, None)
        return (yield from measure(build, *arguments))
    with _child(build) as child:
        yield
        child.tell((measure, (build, *arguments)))
        child.hear(START_SECONDS)
        yield
        while (answer := child.ask(None, seconds)) is None:
            yield
    if isinstance(answer, Exception):
        raise answer
    return answer.result


class _Finished:
    def __init__(self, result: Any) -> None:
        self.result = result


class _Child:
    def __init__(self, build: Build, process: subprocess.Popen[bytes], line: Connection, shared: mmap.mmap) -> None:
        self.build, self.process, self.line, self.shared = build, process, line, shared

    def _position(self) -> tuple[int | None, int]:
        event, passes = np.frombuffer(self.shared[:], np.int64).tolist()
        return None if event == progress.NO_EVENT else event, passes

    def tell(self, message: Any) -> None:
        with suppress(ConnectionError):  # `hear` says how it died
            self.line.send(message)

    def ask(self, message: Any, seconds: float) -> Any:
        self.tell(message)
        return self.hear(seconds)

    def hear(self, seconds: float) -> Any:
        """Each pass that the child starts gives it `seconds` again."""
        passes, deadline = self._position()[1], time.monotonic() + seconds
        try:
            while not self.line.poll(POLL_SECONDS):
                event, started = self._position()
                if started != passes:
                    passes, deadline = started, time.monotonic() + seconds
                elif time.monotonic() > deadline:
                    cause = f"a pass did not finish within its time budget of {seconds:.3g} s"
                    raise Stopped("over_budget", event, cause, by_clock=True)
            return self.line.recv()
        except (EOFError, ConnectionError):
            raise self._death() from None

    def _death(self) -> Exception:
        status, (event, passes) = self.process.wait(), self._position()
        how = f"killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
        if passes == 0:
            return AllocatorError(f"{self.build.name}: the process for its replay did not start: {how}")
        return Stopped("crashed", event, how if event is not None else f"{how}, outside the checked calls")


@contextmanager
def _child(build: Build) -> Iterator[_Child]:
    libraries.compile_all()  # here, outside any time budget
    environment = environment_for(build) | {"OPENBLAS_NUM_THREADS": "1"}
    with ExitStack() as stack:
        # Python's portable builds, such as conda's and uv's, have no os.memfd_create.
        shared = ctypes.CDLL(None).memfd_create(b"progress", MFD_CLOEXEC)
        memory = stack.enter_context(open(shared, "r+b", buffering=0))  # noqa: PTH123
        memory.write(np.array([progress.NO_EVENT, 0], np.int64).tobytes())
        line, far_end = map(stack.enter_context, Pipe())
        passed = (far_end.fileno(), memory.fileno())
        serve = f"from alloclab.replay.isolation import serve; serve{passed}"
        # Whatever foreign code prints must not end up in our JSON.
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", serve], stdin=subprocess.DEVNULL, stdout=2, env=environment, pass_fds=passed
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        far_end.close()
        yield _Child(build, process, line, stack.enter_context(mmap.mmap(memory.fileno(), 0)))


def _warm_up(arguments: tuple[Any, ...]) -> None:
    """Do what is no part of a pass, before the time budget starts."""
    libraries.compile_all()
    for argument in arguments:
        if isinstance(argument, Trace):
            _ = argument.events
        elif isinstance(argument, Build) and argument.convention == "kernel":
            load_library(argument.file)


def serve(line_descriptor: int, memory_descriptor: int) -> None:
    """The child: takes a measurement, then runs one turn of it for each message."""
    libc, line = ctypes.CDLL(None), Connection(line_descriptor)
    libc.prctl(PR_SET_PDEATHSIG, signal.SIGKILL)  # a hang must not outlive a killed job
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    progress.words = np.frombuffer(mmap.mmap(memory_descriptor, 0), np.int64)
    measure, arguments = line.recv()
    _warm_up(arguments)
    turns = measure(*arguments)
    answer: _Finished | Exception | None = None
    progress.start_pass()
    while answer is None:
        line.send(None)
        line.recv()
        try:
            next(turns)
        except StopIteration as end:
            answer = _Finished(end.value)
        except (Stopped, AllocatorError, OSError) as error:
            answer = error
    libc.fflush(None)
    line.send(answer)
    os._exit(0)
