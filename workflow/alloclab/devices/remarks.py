"""Which sentences apply to the device's own heap. The commands, the API and the reports share these."""

from collections.abc import Iterator

from allocators.core.regions import parse_regions, region_sizes
from allocators.core.target import parse_target
from allocators.models.originals import ORIGINALS
from alloclab.advice.wording import Remark, remark
from alloclab.records.devices import Device
from alloclab.records.runs import Metrics
from alloclab.traces.prepared import Summary

TITLES = {"freertos_heap4": "FreeRTOS heap_4", "tlsf": "Conte's TLSF"} | {
    name: original.title for name, original in ORIGINALS.items()
}
CONTE_CONTROL_BYTES = 3188


def about_device(device: Device, trace: str) -> Iterator[Remark]:
    """Nothing for a trace without addresses."""
    names, total = device.device_allocators, device.addresses_total
    if names and (logged := device.layout):
        titles, bits = " or ".join(TITLES[name] for name in names), 8 * logged.word
        yield remark("device" if len(names) == 1 else "devices", trace=trace, titles=titles, bits=bits, total=total)
    elif total:
        yield remark("unknown_device", trace=trace, matched=device.addresses_matched, total=total)


def about_mismatch(device: Device, allocator: str) -> Iterator[Remark]:
    """To name another allocator than the one recognised is a fair question. Where none fits, it may be an error."""
    if parting := (device.mismatches or {}).get(allocator):
        event, size, address = parting
        code = "other_device" if device.device_allocators or allocator == "tlsf" else "not_the_device"
        yield remark(
            code, title=TITLES[allocator], call=event + 1, size=size, address=f"{address:#x}" if address else "NULL"
        )


def value_for(run: Metrics, heap_bytes: int) -> int | None:
    """What to type for a heap of this size. For the safe heap, it is the least value that serves."""
    if not run.setting_value or heap_bytes == run.safe_heap_bytes:
        return run.setting_value
    control = 0 if run.regions else run.safe_control_bytes or 0
    return max(-(-(heap_bytes - control) // 8) * 8, run.setting_value)


def as_set(run: Metrics) -> Metrics:
    """For sentences that give what the run needs beside the value to type."""
    return Metrics.of(run) | Metrics(safe_heap_bytes=run.setting_value)


def doubts_in_regions(summary: Summary) -> list[str]:
    """Without the doubt that blocks far apart were replayed on one heap."""
    met = tuple(problem.message[1:30] for problem in summary.problems if problem.kind == "several_regions")
    return [doubt for doubt in summary.doubts if not doubt[1:].startswith(met)]


def about_setting(
    run: Metrics, heap_bytes: int | None, allocator: str, device: Device, titled: bool = False
) -> Iterator[Remark]:
    """How to get a heap of this size, and where it goes if there are regions. `titled` names the allocator too."""
    is_own = allocator in (device.device_allocators or ())
    if heap_bytes and (value := value_for(run, heap_bytes)):
        yield remark(
            "set_for" if titled else "set", title=TITLES.get(allocator, allocator), setting=run.setting, value=value
        )
        heap_bytes = value
    elif heap_bytes and is_own and allocator == "tlsf" and not run.regions:
        yield remark("conte", pool=heap_bytes - (run.safe_control_bytes or 0) + CONTE_CONTROL_BYTES)
    if heap_bytes and run.regions:
        sizes = region_sizes(parse_regions(run.regions), heap_bytes)
        yield remark("regions", sizes=" + ".join(f"{size:,}" for size in sizes))
    if is_own and run.regions and run.regions == device.device_regions:
        yield remark("least_regions")
    elif device.device_regions and not run.regions:
        yield remark("suggested_regions", regions=device.device_regions)
    if is_own and allocator not in ORIGINALS and device.device_target:
        logged = parse_target(device.device_target)
        if (logged.word, logged.align) != (run.word_bytes, run.align_bytes):
            yield remark("other_layout", logged=device.device_target, target=run.target)
