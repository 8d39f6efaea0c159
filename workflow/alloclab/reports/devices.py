"""The user's own allocator in the reports: what it needs, and whether another is worth the change."""

from collections.abc import Iterator, Sequence

from alloclab.advice.wording import Remark, remark
from alloclab.devices import remarks
from alloclab.records.devices import Device
from alloclab.records.runs import Metrics
from alloclab.reports.results import Row


def about_setting(run: Row, device: Device) -> Iterator[Remark]:
    if run.get("safe_heap_bytes") and run["growth"] != "growing":
        heap = run["forecast_heap_bytes"] or run["safe_heap_bytes"]
        yield from remarks.about_setting(Metrics.of(run), heap, run["allocator"], device, titled=True)


def about_own_heap(device: Device, name: str, runs: Sequence[Row], advised: Row) -> Iterator[Remark]:
    """That the addresses fit no allocator is usual on a host, so only the trace's own page says so."""
    own = [run for run in runs if run["allocator"] in (device.device_allocators or ())]
    if own:
        yield from remarks.about_device(device, name)
    for run in own:
        yield from about_setting(run, device)
    need = max((run["safe_heap_bytes"] or 0 for run in own), default=0)
    if need and advised.get("safe_heap_bytes") and advised not in own and advised["growth"] != "growing":
        saved = need - advised["safe_heap_bytes"]
        code = "own_saved" if saved > (advised["run_spread_bytes"] or 0) else "own_close" if saved > 0 else "own_least"
        yield remark(code, allocator=advised["allocator"], saved=saved)
