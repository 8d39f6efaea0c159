"""What `replay` and `size` answer, for the commands and the API alike. Nothing here prints."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from allocators.core.algorithm import Algorithm
from allocators.core.kernel import Params
from allocators.core.names import MODELS
from allocators.core.regions import Regions
from allocators.core.target import Target
from alloclab import units
from alloclab.advice import remarks
from alloclab.advice.wording import Remark, remark
from alloclab.devices import remarks as device_remarks
from alloclab.emulation.run import not_runnable
from alloclab.emulation.toolchain import Toolchain
from alloclab.errors import InputError
from alloclab.forecast.horizon import Horizon
from alloclab.measuring import Wanted, facts_of, measure
from alloclab.records.declaring import Row, column
from alloclab.records.details import FirstFailure
from alloclab.records.devices import Device
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.records.traces import TraceFacts
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.program import program_of
from alloclab.replay.run import Run

if TYPE_CHECKING:
    import polars as pl

GROWTH = ("growth", "growth_cause", "growth_bytes_per_event", "growth_bytes_per_hour", "leaked_sizes")
DEVICE = ("device_allocator", "device_allocators", "addresses_matched", "addresses_total")


class Answer(Metrics):
    """The columns of `runs`, and what must be said beside them."""

    trace: str = column()
    allocator: str = column()
    doubts: list[str] = column()
    growth_cause: str | None = column()
    growth_bytes_per_hour: float | None = column()
    leaked_sizes: list[int] | None = column()
    device_allocator: str | None = column()
    device_allocators: list[str] | None = column()
    addresses_matched: int | None = column()
    addresses_total: int | None = column()
    first_mismatch_event: int | None = column("The first at which the log's addresses contradict this allocator.")
    setting_to_ship: int | None = column("The value of `setting` that gives the heap to ship.")

    def __init__(
        self, allocator: str | None, measured: Measurement, not_emulated: str | None = None, traces: int = 1
    ) -> None:
        self._traces = traces
        self.measured, self.facts, self._not_emulated = measured, measured.one(TraceFacts), not_emulated
        told = {name: getattr(self.facts, name) for name in ("trace", *GROWTH)}
        vars(self).update(vars(measured.run), **told, allocator=allocator, doubts=self.facts.doubts or [])
        self.device, self.alike = measured.one(Device), list[Answer]()  # for the other allocators that fit the log
        self.holders, self.is_unasked = list[Remark](), False  # where the user named no allocator
        vars(self).update({name: getattr(self.device, name) for name in DEVICE})
        self.first_mismatch_event = (self.device.mismatches or {}).get(self.allocator, [None])[0]
        self.setting_to_ship = self.heap_to_ship and device_remarks.value_for(self, self.heap_to_ship)

    def frame(self, table: str) -> "pl.DataFrame":
        """This run's rows of a table of results.duckdb, such as timeline, latency or failure_curve."""
        return self.measured.frame(table)

    @property
    def heap_to_ship(self) -> int | None:
        """The forecast or, with none, what the traces need. None if they leak."""
        return None if self.growth == "growing" else self.forecast_heap_bytes or self.needed_heap

    @property
    def needed_heap(self) -> int | None:
        """Control bytes included. If no size is known to be safe, it is the smallest that was found."""
        return self.safe_heap_bytes or (
            self.min_arena_bytes and self.min_arena_bytes + (self.min_arena_control_bytes or 0)
        )

    @property
    def is_whole(self) -> bool:
        """Whether all that was asked for was found."""
        if self.measured.sizing.status:
            return self.status == "ok" and self.min_arena_bytes is not None
        is_counted = self.emulation_status in ("ok", "unsupported", None)
        return self.status == "ok" and self.timing_status in ("ok", None) and is_counted

    @property
    def is_clean(self) -> bool:
        """Whether there is no doubt and no leak, and no request was refused, here or when it was recorded."""
        return self.growth != "growing" and not (
            self.doubts or self.failed_allocs or self.emulated_failed_allocs or self.facts.failed_requests
        )

    @property
    def advice(self) -> list[Remark]:
        """The answer first."""
        return list(self._advice())

    def _advice(self) -> Iterator[Remark]:
        sizing, facts, heap = self.measured.sizing, self.facts, self.heap_to_ship
        is_own = self.allocator in (self.device_allocators or ())
        is_set = bool(self.setting) and (is_own or self.allocator in MODELS)
        device = device_remarks.about_device(self.device, self.trace) if self.device_allocators else iter(())
        if self.status != "ok" or self.growth != "growing":  # a leak comes before all else
            yield from device
        if self.status == "unrecognised":
            yield from device_remarks.about_device(self.device, self.trace)
            yield remark("name_one")
            yield from remarks.about_leak(facts, None, self) if self.growth == "growing" else ()
            yield from device_remarks.about_setting(self, None, "", self.device)
        elif self.status != "ok":
            stop = remarks.stop(self.status, self.stopped_at_event, self.stop_cause)
            yield remark("stopped", allocator=self.allocator, trace=self.trace, stop=stop)
        elif self.growth == "growing":
            yield from remarks.about_leak(facts, self.allocator, device_remarks.as_set(self) if is_set else self)
            yield from (*self.holders, *device)
        elif heap:
            arena = self.forecast_arena_bytes or self.safe_arena_bytes or self.min_arena_bytes or 0
            yield from self._about_the_heap(heap, is_set)
            yield remark("assumes" if self.forecast_heap_bytes else "no_guarantee")
            yield from remarks.about_the_end(facts)
            yield from self.holders
            if not is_set:
                yield remark("control", heap=heap, arena=arena, control=heap - arena)
            is_tunable = self.is_unasked and not self.regions
            yield remark("try_tuning") if is_tunable else remark("floor", floor=facts.floor_bytes)
        yield from (remark("doubt", doubt=doubt) for doubt in self.doubts)
        if self.status != "ok":
            return
        yield from device_remarks.about_mismatch(self.device, self.allocator)
        yield from remarks.about_sizing(self, sizing)
        yield from map(remarks.about_refusal, self.measured.all(FirstFailure))
        if heap and facts.failed_requests:
            yield from remarks.about_failed_requests(facts, heap, [(self.allocator, self.heap_with_failed_bytes)])
            yield remark("assumption", words=facts.failed_assumption)
        yield from remarks.about_alignment(self, facts.align_bytes if self.arena_bytes and not is_own else None)
        yield from self._about_cost()
        if facts.peak_block_bytes:
            yield remark("whole_blocks", peak=facts.peak_block_bytes)
        if self.guaranteed_heap_bytes and self.growth != "growing":
            yield remark("bound", allocator=self.allocator, heap=self.guaranteed_heap_bytes)
        if heap and sizing.export_command and not is_set:
            if json.loads(self.settings or "{}").get("arena_align") == facts.max_align:
                yield remark("aligned_export", align=facts.max_align)
            yield remark("export", command=sizing.export_command)

    def _about_the_heap(self, heap: int, is_set: bool) -> Iterator[Remark]:
        """Whoever has the original needs only the value to type."""
        if not is_set:
            yield remark("heap", allocator=self.allocator, heap=f"{heap:,} bytes")
        for each in (*self.alike, self):
            titled = bool(self.alike) or not is_set
            yield from device_remarks.about_setting(each, each.heap_to_ship, each.allocator, self.device, titled)
        yield from remarks.about_other_runs(self.facts, device_remarks.as_set(self) if is_set else self, self._traces)

    def _about_cost(self) -> Iterator[Remark]:
        """A heap size does not rest on the host's times, so they are left out beside one."""
        if self._not_emulated:
            yield remark("not_emulated", allocator=self.allocator, cause=self._not_emulated)
        if (mean := self.advised_instructions_per_event) is not None:
            yield remark("instructions", mean=mean, worst=self.advised_worst_call, flash=self.code_bytes)
            yield remark("not_cycles")
        yield from remarks.about_missing_cost(self)
        if not self.measured.sizing.status:
            yield from remarks.about_threads(self)
            yield from remarks.about_disturbance(self)

    def as_json(self) -> Row:
        named = {"trace": self.trace, "allocator": self.allocator}
        return named | self.as_dict() | {"advice": [each._asdict() for each in self.advice]}


def checked(horizon: Horizon | None, traces: Mapping[str, Trace]) -> Horizon:
    """A time that the user asks for by name needs time stamps."""
    for name, trace in traces.items():
        if horizon and horizon.unit != "x" and not trace.summary.duration_ns:
            raise InputError(
                f"{name} has no time stamps, so a horizon of {horizon} cannot be used; give one such as 100x"
            )
    return horizon or Horizon()


def doubts_of(traces: Mapping[str, Trace], regions: Regions = ()) -> list[str]:
    """With several traces, each says which is meant."""
    of = device_remarks.doubts_in_regions if regions else lambda summary: summary.doubts
    found = ((name, doubt) for name, trace in traces.items() for doubt in of(trace.summary))
    return [doubt if len(traces) == 1 else f"In {name}: {units.sentence(doubt)}" for name, doubt in found]


@dataclass(frozen=True)
class Question:
    """One allocator, by the name that the user gave it, and one program's traces, by theirs."""

    traces: Mapping[str, Trace]
    name: str
    algorithm: Algorithm
    params: Params
    target: Target | None
    limits: Limits
    toolchain: Toolchain
    regions: Regions = ()
    device: Device = field(default_factory=Device)

    @property
    def facts(self) -> TraceFacts:
        named = TraceFacts(trace=", ".join(self.traces), doubts=doubts_of(self.traces, self.regions))
        return facts_of(program_of(list(self.traces.values())), self.target) | named

    def replay(self, arena_bytes: int | None = None, placements: Path | None = None) -> Answer:
        if self.algorithm.family == "system" and len(self.traces) > 1:
            raise InputError(f"{self.name} cannot start a new heap, so it takes one trace at a time")
        return self._answer(Wanted(times=True, placements=placements), arena_bytes)

    def size(self, horizon: Horizon | None = None, heap_bytes: int | None = None) -> Answer:
        """The other columns are those of a run in the smallest arena. `heap_bytes` is the heap that there is."""
        if self.algorithm.family == "system":
            raise InputError(f"{self.algorithm.name} has no arena to size; it takes memory from the system")
        return self._answer(
            Wanted(within="smallest", sizing=True, horizon=checked(horizon, self.traces), times=True), None, heap_bytes
        )

    def _answer(self, wanted: Wanted, arena_bytes: int | None = None, limit: int | None = None) -> Answer:
        program, obstacle = program_of(list(self.traces.values())), None
        if self.target and self.target.processor:
            obstacle = not_runnable(self.algorithm, self.target, self.toolchain)
            obstacle = obstacle or ("the emulator has one region" if self.regions else None)
            if obstacle and self.toolchain.compiler:
                raise InputError(f"--compiler: {obstacle}")
            wanted = replace(wanted, toolchain=None if obstacle else self.toolchain)
        facts = self.facts | TraceFacts(limit_heap_bytes=limit)
        run = Run(program, self.algorithm, self.params, arena_bytes, self.limits, self.target, regions=self.regions)
        measured = measure(run, wanted) | self.device
        return Answer(
            self.algorithm.name if Path(self.name).is_file() else self.name,
            measured | facts,
            obstacle,
            len(self.traces),
        )
