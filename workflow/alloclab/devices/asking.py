"""The heap that a log is from: its allocator, layout and regions stand in for those that were not named."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from allocators.core import catalogue
from allocators.core.regions import parse_regions
from allocators.core.target import Target
from alloclab.advice.wording import Remark, remark
from alloclab.answers import Answer, Question
from alloclab.devices.recognition import recognise
from alloclab.errors import InputError
from alloclab.forecast.horizon import Horizon
from alloclab.measuring import Wanted, measure
from alloclab.records.devices import Device, common_device
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics
from alloclab.records.tuning import TunedHeap
from alloclab.replay.events import Trace
from alloclab.replay.limits import Limits
from alloclab.replay.program import program_of
from alloclab.replay.run import Run

MOST_EVENTS_EXPLAINED = 2**18  # beside a heap size; more would keep the user waiting


def device_of(traces: Iterable[Trace]) -> Device:
    return common_device([recognise(trace) for trace in traces])


def logged_target(traces: Iterable[Trace]) -> Target | None:
    """The layout for traces that were given none, so that all commands speak of one build."""
    return device_of(traces).layout


def on_its_own_heap(question: Question) -> Question:
    """With no name, it is about the log's own allocator if that is known, and else about tlsf."""
    device = device_of(question.traces.values())
    if not question.name:
        question = _about(question, (device.device_allocators or ["tlsf"])[0])
    return _as_logged(question, device)


def replay(question: Question, arena_bytes: int | None, placements: Path | None) -> Answer:
    if question.target is None and question.algorithm.family != "system":
        question = replace(question, target=logged_target(question.traces.values()))
    return question.replay(arena_bytes, placements)


def _about(question: Question, name: str) -> Question:
    algorithm = catalogue.find(name)
    return replace(question, name=name, algorithm=algorithm, params=algorithm.validate({}))


def _as_logged(question: Question, device: Device) -> Question:
    is_own = question.name in (device.device_allocators or ())
    regions = parse_regions(device.device_regions) if is_own and device.device_regions else ()
    target = question.target or device.layout
    return replace(question, device=device, target=target, regions=question.regions or regions)


def _holders(question: Question, elf: Path | None, wrappers: Sequence[str]) -> list[Remark]:
    """Who leaks or else holds the peak, if the log says."""
    from alloclab.explaining.explanation import Subject, explain  # polars is slow to load

    trace, *others = question.traces.values()
    if others or "site" not in trace.summary.side_columns or trace.summary.events > MOST_EVENTS_EXPLAINED:
        return []
    found = explain(Subject(trace, elf), wrappers)
    return [remark("holder", finding=found.findings[0].rstrip("."))] if found.findings else []


def own_heap(
    traces: Sequence[Trace], device: Device, target: Target | None, limits: Limits, horizon: Horizon
) -> TunedHeap:
    """What tuning has to beat. Of several allocators that fit, it is the one that needs most."""
    logged = device.layout
    if not logged or not target or target.word != logged.word or device.device_regions:
        return TunedHeap()
    wanted, heaps = Wanted(within=None, sizing=True, horizon=horizon), []
    for name in device.device_allocators or ():
        algorithm = catalogue.find(name)
        run = measure(
            Run(program_of(list(traces)), algorithm, algorithm.validate({}), None, limits, logged), wanted
        ).run
        heaps.append((run.forecast_heap_bytes or run.safe_heap_bytes or 0, name))
    heap, name = max(heaps)
    return TunedHeap(own_algorithm=name, own_heap_bytes=heap) if heap else TunedHeap()


def size(
    question: Question,
    horizon: Horizon | None,
    heap_bytes: int | None,
    elf: Path | None = None,
    wrappers: Sequence[str] = (),
) -> Answer:
    """A question with no name is about the log's own allocator.

    Where several fit, the answer is for the one that needs most, and has the others' beside it.
    """
    device = device_of(question.traces.values())
    if question.name:
        return _as_logged(question, device).size(horizon, heap_bytes)
    if not device.addresses_total:
        raise InputError(
            f"{', '.join(question.traces)} has too few addresses to tell its allocator by; name one with --allocator"
        )
    if not device.device_allocators:
        return Answer(None, Measurement(Metrics(status="unrecognised"), question.facts, device))
    named = (_about(question, name) for name in device.device_allocators)
    answers = [_as_logged(one, device).size(horizon, heap_bytes) for one in named]
    largest = max(answers, key=lambda answer: answer.heap_to_ship or answer.needed_heap or 2**63)
    largest.alike = [answer for answer in answers if answer is not largest]
    largest.holders, largest.is_unasked = _holders(question, elf, wrappers), True
    return largest
