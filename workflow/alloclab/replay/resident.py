"""How much resident memory a system malloc takes for a trace.

A Python process has a heap full of other things, so the replay is a small C program.
"""

import math
import mmap
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from allocators.core.arena import require_memory
from allocators.core.cc import CompileError, compile_program
from allocators.core.errors import ArenaTooLarge
from allocators.core.instance import Build
from alloclab.records.details import HeapState
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay.accounting import sampled_events
from alloclab.replay.events import Trace
from alloclab.replay.stopped import Stopped

LOOKS_PER_PEAK = 200
MALLOC_SETTING = re.compile(r"(MI|TC)?MALLOC_.*|GLIBC_TUNABLES|LD_PRELOAD")


def _program() -> Path:
    return compile_program(Path(__file__).with_suffix(".c"), ["-ldl"])


def why_not_measured() -> str | None:
    try:
        _program()
    except CompileError as error:
        return f"peak_resident_bytes is not measured: {error}"
    return None


def account_resident(build: Build, trace: Trace, seconds: float) -> Measurement | None:
    """All that the accounting pass gives for a system malloc, and its resident memory. None if it cannot be had."""
    summary, is_malloc = trace.summary, build.convention == "malloc"
    try:
        program = _program()
        require_memory(
            2 * summary.peak_live_bytes + summary.peak_live_blocks * (64 if is_malloc else mmap.PAGESIZE), ""
        )
    except (CompileError, ArenaTooLarge):
        return None
    environment = {name: value for name, value in os.environ.items() if not MALLOC_SETTING.fullmatch(name)}
    symbols = [build.symbols[role] if is_malloc else "mmap" for role in ("alloc", "free", "realloc", "aligned_alloc")]
    events = sampled_events(trace)
    arguments = [math.ceil(seconds), summary.slots, summary.peak_live_bytes // LOOKS_PER_PEAK, *symbols, *events]
    with subprocess.Popen(
        [program, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | ({"LD_PRELOAD": build.file} if is_malloc else {}),
    ) as replay:
        assert replay.stdin is not None
        with suppress(BrokenPipeError):
            for chunk in trace.events.chunks:
                replay.stdin.write(chunk.data)
        printed = replay.communicate()[0]
    if replay.returncode == -signal.SIGALRM:
        raise Stopped("over_budget", None, f"a pass did not finish within its time budget of {seconds:.3g} s", True)
    if replay.returncode:
        return None
    *live, resident = map(int, printed.split())
    run = Metrics(failed_allocs=0, peak_live_bytes=summary.peak_live_bytes, peak_event=summary.peak_event)
    timeline = (
        HeapState(event=event, live_bytes=live_bytes, live_blocks=blocks)
        for event, live_bytes, blocks in zip(events, live[::2], live[1::2], strict=True)
    )
    return Measurement(run, Metrics(peak_resident_bytes=resident), *timeline)
