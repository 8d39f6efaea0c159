"""Which sentences apply to a result. The commands, the API and the reports share these."""

from collections.abc import Iterable, Iterator, Sequence

from alloclab import units
from alloclab.advice.wording import Remark, remark
from alloclab.records.details import CAUSES, FirstFailure
from alloclab.records.runs import Metrics, Sizing
from alloclab.records.traces import TraceFacts
from alloclab.records.tuning import TunedHeap, Variation

Remarks = Iterator[Remark]


def joined(remarks: Iterable[Remark]) -> str:
    return " ".join(each.text for each in remarks)


def stop(status: str | None, event: int | None, cause: str | None) -> str:
    where = "" if event is None else f" at event {event:,}"
    return (status or "").replace("_", " ") + where + (f": {cause}" if cause else "")


def about_sizing(run: Metrics, sizing: Sizing) -> Remarks:
    """What someone about to use this run's heap must know."""
    if run.unranked_reason:
        yield remark("unranked", cause=run.unranked_reason)
    elif sizing.status == "not_found":
        yield remark("no_heap", cause=sizing.stop_cause or "no arena serves this trace")
    elif sizing.status == "over_budget":
        yield remark("sizing_over_budget")
    elif run.min_arena_bytes:
        smallest = run.min_arena_bytes + (run.min_arena_control_bytes or 0)
        if run.safe_arena_bytes != run.min_arena_bytes:
            yield remark(
                "patchy" if run.safe_heap_bytes else "only_exactly", smallest=smallest, safe=run.safe_heap_bytes
            )
        if sizing.unfinished_probes:
            yield remark("unfinished_probes")


def about_alignment(run: Metrics, wanted: int | None) -> Remarks:
    if run.align_bytes and wanted and run.align_bytes < wanted:
        yield remark("weak_alignment", given=run.align_bytes, wanted=wanted)


def about_missing_cost(run: Metrics) -> Remarks:
    """Why a run that finished has no time, or no instruction counts."""
    if run.emulation_status not in (None, "ok"):
        yield remark(
            "no_instructions", stop=stop(run.emulation_status, run.emulation_stopped_at_event, run.emulation_cause)
        )
    if run.timing_status not in (None, "ok"):
        yield remark("no_times", stop=stop(run.timing_status, run.stopped_at_event, run.stop_cause))


def about_disturbance(run: Metrics) -> Remarks:
    """Where instructions were counted, the host's times decide nothing."""
    if run.ns_disturbed and run.instructions_per_event is None:
        yield remark("disturbed")


def about_refusal(failure: FirstFailure) -> Remark:
    free, largest = failure.free_bytes, failure.largest_free_bytes
    room = "" if free is None else f" with {free:,} free, the largest block {largest:,}"
    cause = f": {CAUSES[failure.cause]}" if failure.cause else ""
    return remark("refused", event=failure.event, size=failure.size_bytes, room=room, cause=cause)


def about_failed_requests(
    trace: TraceFacts, heap_bytes: int | None, needs: Sequence[tuple[str, int | None]]
) -> Remarks:
    """Those that the recorded program was refused. `needs` is what allocators need to serve them, the advised first."""
    if not (count := trace.failed_requests):
        return
    yield remark("failed_many" if count > 1 else "failed_one", count=count, largest=trace.largest_failed_bytes)
    them, limit = "them" if count > 1 else "it", trace.limit_heap_bytes
    each = [
        f"{allocator} needs {units.exact_size(heap)}{', over the limit' if limit and heap > limit else ''}"
        for allocator, heap in needs
        if heap
    ]
    is_served = needs[0][1] is not None and needs[0][1] <= (heap_bytes or 0)
    code = "failed_served" if is_served else "failed_needs" if each else "failed_unserved"
    yield remark(code, them=them, needs=", and ".join(each))


def about_tuning(tuned: TunedHeap) -> Remarks:
    """The winner beside the best stock allocator, or why there is no winner."""
    if tuned.status != "ok" or not (heap := tuned.heap_bytes):
        yield remark("not_tuned", cause=tuned.stop_cause or stop(tuned.status, None, None))
        return
    yield remark("tuned", allocator=tuned.algorithm, heap=heap, over_floor=heap / (tuned.floor_bytes or heap))
    if stock := tuned.stock_heap_bytes:
        saved = units.percent(1 - heap / stock) if heap < stock else "no"
        yield remark("tuned_gain", saved=saved, allocator=tuned.stock_algorithm, heap=stock)
    if tuned.margin_bytes:
        yield remark("margin", heap=heap + tuned.margin_bytes)


def about_copies(variations: Sequence[Variation]) -> Remarks:
    heaps, copies = [each.needed_heap_bytes for each in variations if each.needed_heap_bytes], len(variations)
    if heaps:
        yield remark("copies", copies=copies, trace=variations[0].trace, least=min(heaps), most=max(heaps))
    if len(heaps) < copies:
        yield remark("unserved_copies", count=copies - len(heaps), copies=copies)
