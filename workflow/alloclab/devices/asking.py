"""The heap that a log is from: its allocator, layout and regions stand in for those that were not named."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from allocators.core import catalogue
from allocators.core.regions import parse_regions
from allocators.core.target import Target, parse_target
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


def _as_logged(question: Question, device: Device) -> Question:
    is_own = question.name in (device.device_allocators or ())
    regions = parse_regions(device.device_regions) if is_own and device.device_regions else ()
    target = question.target or (parse_target(device.device_target) if device.device_target else None)
    return replace(question, device=device, target=target, regions=question.regions or regions)


def _holders(question: Question, elf: Path | None, wrappers: Sequence[str]) -> list[Remark]:
    """Who leaks or else holds the peak, if the log says."""
    from alloclab.explaining.explanation import Subject, explain  # polars is slow to load

    trace, *others = question.traces.values()
    if others or "site" not in trace.summary.side_columns or trace.summary.events > MOST_EVENTS_EXPLAINED:
        return []
    found = explain(Subject(trace, elf), wrappers)
    return [remark("holder", finding=found.findings[0].rstrip("."))] if found.findings else []


def own_heap(traces: Sequence[Trace], target: Target | None, limits: Limits, horizon: Horizon) -> TunedHeap:
    """What tuning has to beat. Of several allocators that fit, it is the one that needs most."""
    device = common_device([recognise(trace) for trace in traces])
    logged = parse_target(device.device_target) if device.device_target else None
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
    device = common_device([recognise(trace) for trace in question.traces.values()])
    if question.name:
        return _as_logged(question, device).size(horizon, heap_bytes)
    if not device.addresses_total:
        raise InputError(
            f"{', '.join(question.traces)} has too few addresses to tell its allocator by; name one with --allocator"
        )
    if not device.device_allocators:
        return Answer(None, Measurement(Metrics(status="unrecognised"), question.facts, device))
    found = ((name, catalogue.find(name)) for name in device.device_allocators)
    each = (replace(question, name=name, algorithm=one, params=one.validate({})) for name, one in found)
    answers = [_as_logged(one, device).size(horizon, heap_bytes) for one in each]
    largest = max(answers, key=lambda answer: answer.heap_to_ship or answer.needed_heap or 2**63)
    largest.alike = [answer for answer in answers if answer is not largest]
    largest.holders = _holders(question, elf, wrappers)
    largest.tune_target = str(question.target) if question.target else device.device_target
    return largest
