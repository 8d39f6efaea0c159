"""A kernel on the emulated processor: its exported C is counted, and must place every block as the kernel does."""

import tempfile
from pathlib import Path

import numpy as np

from allocators.core.files import cache_folder
from allocators.core.instance import Build, Instance
from alloclab.emulation.bridge import NONE
from alloclab.emulation.counting import Numbers, count_instructions
from alloclab.emulation.heaps import EmulatedHeap
from alloclab.emulation.program import Program
from alloclab.records.measurement import Measurement
from alloclab.replay.events import Chunk, Trace
from alloclab.replay.isolation import run_safely
from alloclab.replay.limits import Limits
from alloclab.replay.passes import Pass
from alloclab.replay.sizing import control_bytes
from alloclab.replay.stopped import Stopped

NO_STEP_BUDGET = 2**62  # the emulated pass did the same work, and finished


def count_kernel(program: Program, kernel: Build, trace: Trace, arena_bytes: int, budget: int) -> Measurement:
    """`kernel` is the host's build for the same target. Raises Stopped if the two place a block differently."""
    seconds = Limits().seconds(trace.summary) + budget / 1e8
    heap = EmulatedHeap(program, budget, arena_bytes, run_safely(kernel, seconds, control_bytes, arena_bytes))
    with tempfile.NamedTemporaryFile(dir=cache_folder()) as offsets:  # so that memory does not grow with the trace
        counted = count_instructions(heap, trace.events, lambda found: offsets.write(found.data))
        offsets.flush()
        run_safely(kernel, seconds, _compare_placements, trace, arena_bytes, Path(offsets.name))
    return counted


def _compare_placements(kernel: Build, trace: Trace, arena_bytes: int, emulated: Path) -> None:
    instance = Instance(kernel, arena_bytes)
    instance.start()

    def compare(first_event: int, events: Chunk, addresses: Numbers) -> None:
        expected = np.where(addresses == 0, NONE, addresses - instance.arena.address)
        found = np.fromfile(emulated, np.int64, len(events), offset=first_event * expected.itemsize)
        if len(differing := np.flatnonzero(found != expected)):
            row = int(differing[0])
            cause = f"the exported C gave {_place(found[row])} where the kernel gives {_place(expected[row])}"
            raise Stopped("invalid", first_event + row, cause)

    Pass(instance, trace.events, NO_STEP_BUDGET, placed=compare).finish()


def _place(offset: int) -> str:
    return "NULL" if offset == NONE else f"offset {offset:,}"
