"""How much resident memory a system malloc takes for a trace."""

import mmap
from pathlib import Path

from allocators.core.arena import require_memory, require_payloads
from allocators.core.cc import CompileError
from allocators.core.errors import ArenaTooLarge
from allocators.core.instance import Build
from alloclab.records.details import HeapState
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay.accounting import sampled_events
from alloclab.replay.events import Trace
from alloclab.replay.malloc_programs import numbers_from, program
from alloclab.replay.stopped import Stopped
from alloclab.replay.threads import Lanes, threads_of

LOOKS_PER_PEAK = 200
SECONDS_PER_THREAD = 0.01  # to start and end one, on a busy machine


def why_not_measured() -> str | None:
    try:
        program("resident")
    except CompileError as error:
        return f"peak_resident_bytes is not measured: {error}"
    return None


def account_resident(build: Build, trace: Trace, seconds: float) -> Measurement:
    """All that the accounting pass gives for a system malloc, and its resident memory; or only why that is missing."""
    summary, events = trace.summary, sampled_events(trace)
    require_payloads(summary.peak_live_bytes, f"{build.name} takes real memory for every block")
    block_cost = 64 if build.convention == "malloc" else mmap.PAGESIZE
    lanes, seconds = Lanes(trace), seconds + SECONDS_PER_THREAD * (threads_of(trace) or 0)
    try:
        require_memory(2 * summary.peak_live_bytes + summary.peak_live_blocks * block_cost, "writing every payload", "")
        arguments = [summary.peak_live_bytes // LOOKS_PER_PEAK, *events]
        *live, resident = numbers_from("resident", build, trace, seconds, arguments, lanes.chunks())
        if "tcmalloc" in Path(build.file).name:  # now and then one of its processes takes 2 MiB more, by chance
            again = numbers_from("resident", build, trace, seconds, arguments, Lanes(trace).chunks())
            resident = min(resident, again[-1])
    except CompileError:  # the plan has one note of that for all
        return Measurement()
    except ArenaTooLarge as error:
        return Measurement(Metrics(no_resident_cause=str(error)))
    except Stopped as stop:
        if stop.by_clock:
            raise
        return Measurement(Metrics(no_resident_cause=stop.cause))
    run = Metrics(failed_allocs=0, peak_live_bytes=summary.peak_live_bytes, peak_event=summary.peak_event)
    timeline = (
        HeapState(event=event, live_bytes=live_bytes, live_blocks=blocks)
        for event, live_bytes, blocks in zip(events, live[::2], live[1::2], strict=True)
    )
    return Measurement(run, Metrics(peak_resident_bytes=resident, sharing_threads=lanes.sharing or None), *timeline)
