"""The user's own allocator in the reports: what it needs, and the others against it."""

from collections.abc import Iterator, Sequence

from alloclab.advice.wording import Remark
from alloclab.devices import remarks
from alloclab.records.devices import common_device
from alloclab.records.runs import Metrics
from alloclab.reports.results import Results, Row


def about_own_heap(
    results: Results, kind: str, name: str, traces: Sequence[Row], advised: str | None
) -> Iterator[Remark]:
    """That the addresses fit no allocator is usual on a host, so only the trace's own page says so."""
    device = common_device([results.devices[trace["trace"]] for trace in traces])
    own = device.device_allocators or []
    yield from remarks.about_device(device, name) if own else ()
    for run in results.runs_on[name] if kind == "trace" else results.program_runs[name]:
        if run["allocator"] in (*own, advised) and run["growth"] != "growing":
            heap = run["forecast_heap_bytes"] or run["safe_heap_bytes"]
            yield from remarks.about_setting(Metrics.of(run), heap, run["allocator"], device, titled=True)
