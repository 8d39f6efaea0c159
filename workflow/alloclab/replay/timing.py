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
from alloclab.replay.latency import Histogram, Minima, Ticks, headline, tail_of
from alloclab.replay.turns import Turns
from alloclab.tables import Tables

USUAL_REPEATS, LEAST_REPEATS, REPEATS_NS = 7, 2, 200e6  # slow runs repeat less, unless told otherwise
BURST_NS, BURST_PASSES = 5e6, 10  # short passes are run several times for each repeat
SLOW_EVENT_NS = 1000  # page faults are nothing to a pass this slow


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


def _best_of_a_burst(watch: Stopwatch, is_first: bool) -> float:
    """The first pass of a turn warms the caches, and that of the first turn takes the page faults."""
    passes = [watch.ns_per_event()]
    needs_warm_pass = is_first and passes[0] < SLOW_EVENT_NS
    while len(passes) < 1 + needs_warm_pass or (
        len(passes) < BURST_PASSES and sum(passes) * watch.events.count < BURST_NS
    ):
        passes.append(watch.ns_per_event())
    return min(passes)


def time_run(build: Build, trace: Trace, arena_bytes: int, repeats: int | None) -> Turns[Tables]:
    """Each repeat is a turn: a few throughput passes, then a latency pass."""
    watch = Stopwatch(build, trace.events, arena_bytes)
    bests, tails, least = [_best_of_a_burst(watch, is_first=True)], [], Histogram()
    repeats = repeats or min(max(int(REPEATS_NS / (bests[0] * trace.summary.events)), LEAST_REPEATS), USUAL_REPEATS)
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        minima = Minima(file)
        for repeat in range(1, repeats + 1):
            position = 0
            for chunk, ticks in watch.latencies():
                if position == 0:
                    tails.append(tail_of(chunk, ticks))
                lowest, position = minima.lower(position, ticks), position + len(chunk)
                if repeat == repeats:
                    least.add(chunk, lowest)
            if repeat < repeats:
                yield
                bests.append(_best_of_a_burst(watch, is_first=False))
    watch.instance.destroy()
    clock = calibrate(repeats)
    latency, tail_spread = least.rows(clock), max(statistics.median(tails) - min(tails), clock.resolution_ticks)
    run = {
        **headline(latency),
        "ns_per_event": min(bests),
        "ns_per_event_spread": statistics.median(bests) - min(bests),
        "p99_spread_ns": round(tail_spread * clock.ns_per_tick, 1),
        "repeats": repeats,
        "clock_overhead_ns": round(clock.overhead_ticks * clock.ns_per_tick, 1),
        "clock_resolution_ns": round(clock.resolution_ticks * clock.ns_per_tick, 1),
    }
    return {"runs": [run], "latency": latency}
