"""The timed passes: throughput with no clock inside, and latency call by call."""

import statistics
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from allocators.core import layout
from allocators.core.files import cache_folder
from allocators.core.instance import Build, Words
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.replay import libraries, progress
from alloclab.replay import records as r
from alloclab.replay.clock import calibrate
from alloclab.replay.disturbance import Lookout
from alloclab.replay.events import Chunk, Events, Trace
from alloclab.replay.latency import Histogram, Minima, Ticks, headline, tail_of, total_ns
from alloclab.replay.sampling import sample_blocks
from alloclab.replay.turns import Turns

USUAL_REPEATS, LEAST_REPEATS, REPEATS_NS = 7, 2, 200e6  # slow runs repeat less, unless told otherwise
BURST_NS, BURST_PASSES = 5e6, 10  # short passes are run several times for each repeat
SLOW_EVENT_NS = 300  # reading the clock adds little to a call this slow, so one pass gives throughput and latency
CALM_RATIO, CALM_PASS_NS = 1.5, 200  # a repeat further behind the best could have changed the ranking
SLOW_WARM_UP_NS, MOST_COPIED_BYTES = 2e6, 2**28
MAPPED_EVENTS = 25_000  # each of mmap's blocks is on its own, and costs microseconds: a sample of them is timed
RETAKES_NS = 100e6  # of passes; and never more retakes than could make the timing calm


def _throughput_ns(arguments: tuple[int, ...]) -> float:
    clock = calibrate(USUAL_REPEATS)
    return max(libraries.timed().call("throughput", *arguments) - clock.overhead_ticks, 1) * clock.ns_per_tick


class Stopwatch:
    """Timed passes over the same events, each on an empty heap in the same, warm, memory."""

    def __init__(self, build: Build, events: Events, arena_bytes: int) -> None:
        self.instance, self.events = build.open(arena_bytes), events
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
        slots = max(events.slots, 1)
        self._handles = self.instance.handles(slots) if self._mode == r.WITH_FALLBACKS else Words(slots * self._stride)

    def _pass(self) -> Iterator[tuple[Chunk, tuple[int, ...]]]:
        progress.start_pass()
        calls, handles = self.instance.calls.address, self._handles.address
        for number, (is_reset, chunk) in enumerate(self.events.by_run()):
            if number == 0 or (is_reset and self.instance.build.uses_arena):
                self.instance.start()
                self._handles.words.fill(0)
            yield chunk, (self._mode, calls, handles, chunk.ctypes.data, len(chunk))
        if not self.instance.build.uses_arena:
            libraries.timed().call("free_all", calls, handles, self.events.slots, self._stride)

    def chunk_ns(self) -> list[float]:
        """One throughput pass: the time that each chunk took."""
        return [_throughput_ns(arguments) for _, arguments in self._pass()]

    def second_chunk_ns(self, passes: int) -> list[float]:
        """For events that are a warm-up and what is measured. A slow warm-up is run once, and its heap is copied."""
        (_, warm_up), (_, measured) = self._pass()
        # Foreign state may lie elsewhere, and a copy of a large arena would write all its pages.
        can_copy = not self.instance.build.foreign and self.instance.arena_bytes <= MOST_COPIED_BYTES
        if not can_copy or _throughput_ns(warm_up) < SLOW_WARM_UP_NS:
            return [self.chunk_ns()[1] for _ in range(passes)]
        saved, times = [(part, part.copy()) for part in [*self.instance.memory(), self._handles.words]], []
        for _ in range(passes):
            for part, copy in saved:
                part[:] = copy
            times.append(_throughput_ns(measured))
        return times

    def ns_per_event(self) -> float:
        return sum(self.chunk_ns()) / self.events.count

    def latencies(self) -> Iterator[tuple[Chunk, Ticks]]:
        for chunk, arguments in self._pass():
            ticks = np.full(len(chunk), 0, np.uint32)  # written now, so that no page faults among the calls
            libraries.timed().call("latencies", *arguments, ticks.ctypes.data)
            yield chunk, ticks


class Repeat(NamedTuple):
    ns_per_event: float
    tail_ticks: int | None
    disturbed: bool


def _best_of_a_burst(watch: Stopwatch) -> float:
    """The first pass of a turn warms the caches."""
    passes = [watch.ns_per_event()]
    while len(passes) < BURST_PASSES and sum(passes) * watch.events.count < BURST_NS:
        passes.append(watch.ns_per_event())
    return min(passes)


def _latency_pass(watch: Stopwatch, minima: Minima) -> tuple[float, int]:
    """Gives the mean ns inside a call, and the tail of the first chunk."""
    position, ns, tail = 0, 0.0, 0
    for chunk, ticks in watch.latencies():
        tail = tail if position else tail_of(chunk, ticks)
        ns += total_ns(ticks, calibrate(USUAL_REPEATS))
        minima.lower(position, ticks)
        position += len(chunk)
    return ns / position, tail


def _take_repeat(watch: Stopwatch, minima: Minima, may_be_slow: bool, with_latency: bool) -> Repeat:
    """A few throughput passes, then a latency pass. In the first repeat, a latency pass takes the page faults."""
    lookout = Lookout()
    ns, tail = _latency_pass(watch, minima) if may_be_slow else (0, None)
    if ns < SLOW_EVENT_NS:
        ns, tail = _best_of_a_burst(watch), _latency_pass(watch, minima)[1] if with_latency else None
    return Repeat(ns, tail, lookout.saw_disturbance())


def is_calm(taken: list[Repeat], repeats: int, events: int) -> bool:
    """Whether half of the repeats that were wanted met no disturbance and came near the best."""
    near = CALM_RATIO * min(repeat.ns_per_event for repeat in taken) + CALM_PASS_NS / events
    return 2 * sum(not repeat.disturbed and repeat.ns_per_event <= near for repeat in taken) >= repeats


def time_run(build: Build, trace: Trace, arena_bytes: int, repeats: int | None) -> Turns[Measurement]:
    """Each repeat is a turn. Disturbed ones are taken again, within a bound."""
    is_mmap = build.convention == "kernel" and not build.uses_arena
    timed = sample_blocks(trace.events, MAPPED_EVENTS) if is_mmap else trace.events
    watch, events, taken, least = Stopwatch(build, timed, arena_bytes), timed.count, list[Repeat](), Histogram()
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        minima, best, wanted = Minima(file), float("inf"), 1
        while True:
            # Each event keeps its least time, so only a disturbance that was seen calls for more latency passes.
            with_latency = len(taken) < wanted or 2 * sum(repeat.disturbed for repeat in taken) > len(taken)
            taken.append(_take_repeat(watch, minima, best >= SLOW_EVENT_NS, with_latency))
            best = min(best, taken[-1].ns_per_event)
            wanted = repeats or min(max(int(REPEATS_NS / (best * events)), LEAST_REPEATS), USUAL_REPEATS)
            retakes, calm = len(taken) - wanted, is_calm(taken, wanted, events)
            if retakes >= (0 if calm else min(max(int(RETAKES_NS / (best * events)), 1), (wanted + 1) // 2)):
                break
            yield
        position = 0
        for chunk in timed.chunks:
            least.add(chunk, minima.read(position, len(chunk)))
            position += len(chunk)
    watch.instance.destroy()
    clock = calibrate(wanted)
    bests = sorted(repeat.ns_per_event for repeat in taken)[:wanted]
    tails = sorted(repeat.tail_ticks for repeat in taken if repeat.tail_ticks is not None)[:wanted]
    latency, tail_spread = least.rows(clock), max(statistics.median(tails) - min(tails), clock.resolution_ticks)
    run = Metrics(
        ns_per_event=best,
        ns_per_event_spread=statistics.median(bests) - best,
        p99_spread_ns=round(tail_spread * clock.ns_per_tick, 1),
        repeats=wanted,
        ns_retakes=retakes,
        ns_disturbed=not calm,
        timing_status="ok",
        clock_overhead_ns=round(clock.overhead_ticks * clock.ns_per_tick, 1),
        clock_resolution_ns=round(clock.resolution_ticks * clock.ns_per_tick, 1),
    )
    return Measurement(headline(latency), run, *latency)
