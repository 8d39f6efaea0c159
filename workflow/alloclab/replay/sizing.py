"""Sizing by replays on this machine, and what the smallest heap looks like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from allocators.core.instance import Build, Instance
from alloclab.replay import records as r
from alloclab.replay.accounting import heap_state
from alloclab.replay.events import Trace
from alloclab.replay.heap_maps import mapped_pass
from alloclab.replay.passes import Pass
from alloclab.replay.search import GRAIN, Found, Probe, Prober, search_heap
from alloclab.replay.stopped import Stopped
from alloclab.tables import Row, Tables, merge

PROBE_WORK = 10_000  # what starting a probe costs, in steps
OpenHeap = Callable[[int], Instance]  # by arena size; for heaps that are not in this process


class Replayer:
    """A `Prober` for which an arena succeeds if it serves each of the traces."""

    def __init__(
        self, build: Build, traces: Sequence[Trace], step_budget: int, open_heap: OpenHeap | None = None
    ) -> None:
        self.open_heap = open_heap or partial(Instance, build)
        # The largest first, since it is the likeliest to fail.
        self.traces = sorted(traces, key=lambda trace: -trace.summary.peak_live_bytes)
        self.build, self.step_budget = build, step_budget
        self._instance: Instance | None = None

    def empty_heap(self, size: int) -> Instance | None:
        """Probes share a mapping, to spare the page faults. None if the allocator refuses this size."""
        if self._instance is None or self._instance.capacity < size:
            self.close()
            self._instance = self.open_heap(size)
        return self._instance if self._instance.reset(size) else None

    def close(self) -> None:
        if self._instance is not None:
            self._instance.destroy()
        self._instance = None

    def control_bytes(self, size: int) -> int:
        return self.open_heap(size).control_bytes

    def probe(self, size: int, count_failures: bool) -> Probe:
        work = 0
        for trace in self.traces:
            probe = self._replay(trace, size, count_failures)
            if not probe.succeeded:
                return probe
            work += probe.work
        return Probe(True, work, 0)

    def _replay(self, trace: Trace, size: int, count_failures: bool) -> Probe:
        instance = self.empty_heap(size)
        if instance is None:
            return Probe(False)
        events = trace.decoded if self.build.foreign else trace.until_last_request  # a foreign free can do damage
        replay = Pass(instance, events, self.step_budget, stop_at_failure=not count_failures, keeps_accounts=False)
        try:
            finished = replay.finish()
        except Stopped as stop:
            if stop.status != "over_budget":
                cause = f"in an arena of {size:,} bytes that sizing tried, {stop.cause}"
                raise Stopped(stop.status, stop.event, cause) from None
            return Probe(False if replay.record[r.FAILURES] else None)
        failures = replay.record[r.FAILURES]
        steps = instance.counters().get("steps", 0) * self.build.step_weight
        work = (replay.record[r.EVENT] + steps) * trace.summary.events // events.count + size // 512 + PROBE_WORK
        if self.build.foreign:
            work += trace.summary.total_bytes // 8 + size // 16 + PROBE_WORK
        return Probe(failures == 0, work, failures if finished else None)


@dataclass(frozen=True)
class Sized:
    """What sizing finds from placements alone, and so holds for all allocators that place alike."""

    found: Found
    at_peak: Row = field(default_factory=dict)  # where the arena's bytes are in the smallest heap
    heap_map: list[Row] = field(default_factory=list)

    def tables(self, charged: Prober) -> Tables:
        """With the control bytes of `charged`."""
        tables = self.found.tables(charged)
        if self.at_peak:
            tables["sizing"][0] |= self.at_peak | {"control_bytes": tables["runs"][0]["min_arena_control_bytes"]}
        return merge(tables, {"smallest_heap_map": self.heap_map})


def find_heap(
    build: Build,
    traces: Sequence[Trace],
    step_budget: int,
    known_to_run: int = 0,
    curve: bool = False,
    open_heap: OpenHeap | None = None,
    least: int = 0,
) -> Found:
    """One arena for all the traces. Any below `least` is known to fail."""
    peak, largest = max(trace.summary.peak_live_bytes for trace in traces), build.max_arena // GRAIN * GRAIN
    if peak > largest:
        return Found(
            {}, peak, limit=f"its peak is {peak:,} bytes, and {build.name} can manage {build.max_arena:,} at most"
        )
    # The last payload's padding may lie past the arena's end.
    least = max(least, *(trace.floor_bytes(build.align) - build.align for trace in traces))
    replayer = Replayer(build, traces, step_budget, open_heap)
    found = search_heap(replayer, peak, max(trace.roomy_arena for trace in traces), known_to_run, curve, least)
    replayer.close()
    return found


def smallest_heap(
    build: Build,
    trace: Trace,
    step_budget: int,
    known_to_run: int = 0,
    open_heap: OpenHeap | None = None,
    least: int = 0,
) -> Sized:
    """The search, and a pass in a fresh mapping that confirms its result."""
    found, summary = find_heap(build, [trace], step_budget, known_to_run, True, open_heap, least), trace.summary
    if (size := found.smallest) is None:
        return Sized(found)
    instance = open_heap(size) if open_heap else Instance(build, size)
    done, heap_map = (
        mapped_pass(instance, trace, step_budget, summary.peak_event, size) if instance.reset() else (None, [])
    )
    if done is None or done.record[r.FAILURES]:
        raise Stopped("invalid", None, f"an arena of {size:,} bytes sufficed once in sizing, but not when replayed")
    peak = heap_state(instance, done.samples[0])
    instance.destroy()
    parts = {name: peak.get(name) for name in ("internal_bytes", "free_bytes", "overhead_bytes")}
    return Sized(found, {**parts, "payload_bytes": summary.peak_live_bytes}, heap_map)


def size_heap(
    build: Build,
    trace: Trace,
    step_budget: int,
    known_to_run: int = 0,
    open_heap: OpenHeap | None = None,
    least: int = 0,
) -> Tables:
    """`known_to_run` is an arena in which a replay had no failure, if there is one."""
    sized = smallest_heap(build, trace, step_budget, known_to_run, open_heap, least)
    return sized.tables(Replayer(build, [trace], step_budget, open_heap))


def common_heap(
    build: Build, traces: Sequence[Trace], step_budget: int, twin: Build | None = None, least: int = 0
) -> Tables:
    """The tables of a search for one arena that serves all the traces. `twin` is replayed in place of `build`."""
    return find_heap(twin or build, traces, step_budget, least=least).tables(Replayer(build, traces, step_budget))
