"""Running the C programs that replay a trace through a system malloc. A Python process's heap holds other things."""

import math
import signal
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from allocators.core.cc import compile_program
from allocators.core.errors import AllocatorError
from allocators.core.instance import Build
from alloclab.replay.events import Chunk, Trace
from alloclab.replay.isolation import environment_for
from alloclab.replay.stopped import Stopped

ENDINGS = {1: "the malloc refused a request", 2: "the replay could not get its memory or its threads"}
BAD_SETTING = "<jemalloc>: "  # the others say nothing of a setting that they ignore


def program(name: str) -> Path:
    return compile_program(Path(__file__).with_name(f"{name}.c"), ["-pthread", "-ldl"])


def numbers_from(
    name: str, build: Build, trace: Trace, seconds: float, arguments: Sequence[int], chunks: Iterable[Chunk]
) -> list[int]:
    """What the program prints for these events. Raises Stopped if it does not finish."""
    is_malloc = build.convention == "malloc"
    symbols = [build.symbols[role] if is_malloc else "mmap" for role in ("alloc", "free", "realloc", "aligned_alloc")]
    command = map(str, [program(name), math.ceil(seconds), trace.summary.slots, *symbols, *arguments])
    environment = environment_for(build) | ({"LD_PRELOAD": build.file} if is_malloc else {})
    with tempfile.TemporaryFile("w+", errors="replace") as said:
        pipe = subprocess.PIPE
        with subprocess.Popen(list(command), stdin=pipe, stdout=pipe, stderr=said, env=environment) as replay:
            assert replay.stdin is not None
            with suppress(BrokenPipeError):
                for chunk in chunks:
                    replay.stdin.write(chunk.data)
            printed = replay.communicate()[0]
        said.seek(0)
        if build.environment and (complaint := said.readline().strip()).startswith(BAD_SETTING):
            raise AllocatorError(f"{build.name}: environment: {complaint.removeprefix(BAD_SETTING)}")
    if (status := replay.returncode) == -signal.SIGALRM:
        raise Stopped("over_budget", None, f"a pass did not finish within its time budget of {seconds:.3g} s", True)
    if status:
        raise Stopped("crashed", None, ENDINGS.get(status, f"the replay ended with status {status}"))
    return list(map(int, printed.split()))
