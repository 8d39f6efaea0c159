"""`size` for the heap that a log is from: its allocator, layout and regions stand in for those that were not named."""

from dataclasses import replace

from allocators.core import catalogue
from allocators.core.regions import parse_regions
from allocators.core.target import parse_target
from alloclab.answers import Answer, Question
from alloclab.devices.recognition import recognise
from alloclab.errors import InputError
from alloclab.forecast.horizon import Horizon
from alloclab.records.devices import Device, common_device
from alloclab.records.measurement import Measurement
from alloclab.records.runs import Metrics


def _as_logged(question: Question, device: Device) -> Question:
    is_own = question.name in (device.device_allocators or ())
    regions = parse_regions(device.device_regions) if is_own and device.device_regions else ()
    target = question.target or (parse_target(device.device_target) if device.device_target else None)
    return replace(question, device=device, target=target, regions=question.regions or regions)


def size(question: Question, horizon: Horizon | None, heap_bytes: int | None) -> Answer:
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
    return largest
