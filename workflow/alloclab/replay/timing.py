"""The timed passes: throughput with no clock inside, and latency call by call."""

import statistics
import tempfile
from collections.abc import Iterator

import numpy as np

from allocators.core import layout
from allocators.core.files import cache_folder
from allocators.core.instance import Build, Instance, Words
from alloclab.replay import libraries, progress
from alloclab.replay import records as r
from alloclab.replay.clock import calibrate
from alloclab.replay.events import Chunk, Events, Trace
from alloclab.replay.latency import Histogram, Minima, Ticks, headline
from alloclab.tables import Tables

USUAL_REPEATS, LEAST_REPEATS, REPEATS_NS = 5, 2, 300e6  # slow runs repeat less, unless told otherwise
BURST_NS, BURST_PASSES = 5e6, 10  # short passes are run several times for each repeat


class Stopwatch:
    """Timed passes over the same events, each on an empty heap in the same, warm, memory."""

    def __init__(self, build: Build, events: Events, arena_bytes: int) -> None:
        self.instance, self.events = Instance(build, arena_bytes), events
        functions, served_align = self.instance.functions, max(build.align, self.instance.calls[layout.NATIVE_ALIGN])
        if (
            "realloc" not in functions
            or "adopt" in functions
            or events.aligned_reallocs
            or events.max_align > served_align
        ):
            self._mode, self._stride = r.WITH_FALLBACKS, layout.HANDLE_BYTES
        else:
            self._mode, self._stride = r.DIRECT_MALLOC if build.convention == "malloc" else r.DIRECT, 8
        self._handles = Words(max(events.slots, 1) * self._stride)

    def _pass(self) -> Iterator[tuple[Chunk, tuple[int, ...]]]:
        progress.start_pass()
        self.instance.start()
        self._handles.words.fill(0)
        calls, handles = self.instance.calls.address, self._handles.address
        for chunk in self.events.chunks:
            yield chunk, (self._mode, calls, handles, chunk.ctypes.data, len(chunk))
        if not self.instance.build.uses_arena:
            libraries.timed().call("free_all", calls, handles, self.events.slots, self._stride)

    def chunk_ns(self) -> list[float]:
        """One throughput pass: the time that each chunk took."""
        clock = calibrate(USUAL_REPEATS)
        ticks = [libraries.timed().call("throughput", *arguments) for _, arguments in self._pass()]
        return [max(elapsed - clock.overhead_ticks, 1) * clock.ns_per_tick for elapsed in ticks]

    def ns_per_event(self) -> float:
        return sum(self.chunk_ns()) / self.events.count

    def latencies(self) -> Iterator[tuple[Chunk, Ticks]]:
        for chunk, arguments in self._pass():
            ticks = np.full(len(chunk), 0, np.uint32)  # written now, so that no page faults among the calls
            libraries.timed().call("latencies", *arguments, ticks.ctypes.data)
            yield chunk, ticks


def time_run(build: Build, trace: Trace, arena_bytes: int, repeats: int | None) -> Tables:
    watch = Stopwatch(build, trace.events, arena_bytes)
    watch.chunk_ns()  # takes the page faults
    passes = [watch.ns_per_event()]
    first_ns = passes[0] * trace.summary.events
    repeats = repeats or min(max(int(REPEATS_NS / first_ns), LEAST_REPEATS), USUAL_REPEATS)
    burst = min(max(int(BURST_NS / first_ns), 1), BURST_PASSES)
    clock, least, tails = calibrate(repeats), Histogram(), []
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        minima = Minima(file)
        for repeat in range(1, repeats + 1):
            this_pass, position = Histogram(), 0
            for chunk, ticks in watch.latencies():
                this_pass.add(chunk, ticks, by_size=False)
                lowest, position = minima.lower(position, ticks), position + len(chunk)
                if repeat == repeats:
                    least.add(chunk, lowest, by_size=True)
            tails.append(headline(this_pass.rows(clock))["p99_ns"] or 0.0)
            while len(passes) < repeat * burst:
                passes.append(watch.ns_per_event())
    watch.instance.destroy()
    latency, resolution = least.rows(clock), round(clock.resolution_ticks * clock.ns_per_tick, 1)
    run = {
        **headline(latency),
        "ns_per_event": min(passes),
        "ns_per_event_spread": statistics.median(passes) - min(passes),
        "p99_spread_ns": max(round(statistics.median(tails) - min(tails), 1), resolution),
        "repeats": repeats,
        "clock_overhead_ns": round(clock.overhead_ticks * clock.ns_per_tick, 1),
        "clock_resolution_ns": resolution,
    }
    return {"runs": [run], "latency": latency}
