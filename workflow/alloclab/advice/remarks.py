"""Which sentences apply to a result. The commands, the API and the reports share these."""

from collections.abc import Iterable, Iterator, Sequence

from alloclab import units
from alloclab.advice.wording import Remark, remark, words
from alloclab.devices.remarks import TITLES
from alloclab.records.details import CAUSES, FirstFailure
from alloclab.records.runs import Metrics, Sizing
from alloclab.records.traces import TraceFacts
from alloclab.records.tuning import TunedHeap, Variation

Remarks = Iterator[Remark]
FAR_TIMES = 1000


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
    if run.no_threaded_time_cause:
        yield remark("no_threaded_time", cause=run.no_threaded_time_cause)
    if run.no_resident_cause:
        yield remark("no_resident", cause=run.no_resident_cause)


def about_threads(run: Metrics) -> Remarks:
    """What a threaded program's figures are worth."""
    if run.threaded_cores:
        yield remark(
            "threaded_time", threads=run.program_threads, cores=run.threaded_cores, ns=run.threaded_ns_per_event
        )
    elif run.program_threads and run.arena_bytes and run.ns_per_event:
        yield remark("no_lock", threads=run.program_threads)
    if run.sharing_threads:
        yield remark("sharing_threads", count=run.sharing_threads)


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


def _time_of(calls: float, trace: TraceFacts) -> str:
    return (
        f" (about {units.duration(calls * trace.duration_ns / trace.events)})"
        if trace.duration_ns and trace.events
        else ""
    )


def about_leak(trace: TraceFacts, allocator: str | None = None, run: Metrics | None = None) -> Remarks:
    """For a growing trace. With no heap given, it shows how little one twice as large would help."""
    hourly = f", {units.size(trace.growth_bytes_per_hour)} an hour" if trace.growth_bytes_per_hour else ""
    sizes, calls = (
        " or ".join(f"{size:,}" for size in trace.leaked_sizes or ()),
        1 / (trace.growth_blocks_per_event or 1),
    )
    yield remark("leak", trace=trace.trace, rate=trace.growth_bytes_per_event, hourly=hourly, calls=calls, sizes=sizes)
    yield remark("no_advice")
    if run and (need := run.safe_heap_bytes) and run.leak_heap_bytes_per_event:
        heap = trace.limit_heap_bytes or 2 * need
        calls = (trace.events or 0) + (heap - need) / run.leak_heap_bytes_per_event
        when = f"{units.rounded(calls)} calls{_time_of(calls, trace).replace('about ', '')}"
        yield remark("runs_out" if heap >= need else "ran_out", allocator=allocator, need=need, heap=heap, when=when)


def about_other_runs(trace: TraceFacts, run: Metrics, traces: int = 1) -> Remarks:
    """What the heap to ship is worth beyond the run that was logged, unless that is growing."""
    if run.forecast_heap_bytes and run.horizon_times:
        horizon, calls = run.horizon or "", run.horizon_times * (trace.events or 0)
        is_time = not horizon.endswith("x")
        times = units.rounded(run.horizon_times) if is_time else units.number(run.horizon_times)
        longer = f"{times} times as long{_time_of(calls, trace) if traces == 1 else ''}"
        these = "This run needs" if traces == 1 else "These runs need"
        yield remark("forecast", these=these, need=run.safe_heap_bytes, longer=longer)
        if run.horizon_times > FAR_TIMES:
            yield remark("far")
        if is_time and not trace.duration_ns:
            yield remark("no_stamps", horizon=horizon)
    elif trace.growth:
        yield remark(trace.growth_cause or "no_forecast")


def about_the_end(trace: TraceFacts) -> Remarks:
    blocks = trace.leaked_blocks
    if trace.growth == "steady":
        live = f": what is live at the end, {units.plural(blocks, 'block')}, is not piling up" if blocks else ""
        yield remark("steady", live=live)


def _about_changing(tuned: TunedHeap, shipped: int) -> Remarks:
    """A gain within the spread of runs is no reason to change. The log's own allocator is the one to beat."""
    own, stock, spread = tuned.own_heap_bytes, tuned.stock_forecast_heap_bytes, tuned.run_spread_bytes
    spread = None if tuned.preference == "speed" else spread  # then a smaller heap is not the reason to change
    title = TITLES.get(tuned.own_algorithm or "")
    if own and spread and own - shipped < spread:
        yield remark("keep_own", title=title, heap=own, spread=spread)
        yield remark("tuned_instead", allocator=tuned.algorithm, heap=shipped)
        return
    yield remark("tuned_heap", allocator=tuned.algorithm, heap=shipped)
    if own:
        yield remark(
            "own_gain", saved=units.percent(1 - shipped / own) if shipped < own else "no", heap=own, title=title
        )
    elif stock and spread and stock - shipped < spread:
        saved = max(stock - shipped, 0)
        yield remark("keep_stock", allocator=tuned.stock_algorithm, heap=stock, saved=saved, spread=spread)


def about_tuning(tuned: TunedHeap, facts: TraceFacts, traces: int = 1) -> Remarks:
    """The heap to ship, and the winner beside the best stock allocator; or why there is no winner."""
    run = Metrics.of(tuned) | Metrics(safe_heap_bytes=tuned.heap_bytes)
    if facts.growth == "growing":
        yield from about_leak(facts, tuned.algorithm, run)
    if tuned.status != "ok" or not (heap := tuned.heap_bytes):
        yield remark("not_tuned", cause=tuned.stop_cause or stop(tuned.status, None, None))
        return
    if facts.growth != "growing":
        yield from _about_changing(tuned, tuned.forecast_heap_bytes or heap + (tuned.margin_bytes or 0))
        yield from about_other_runs(facts, run, traces)
    yield remark("tuned", allocator=tuned.algorithm, heap=heap, over_floor=heap / (tuned.floor_bytes or heap))
    if stock := tuned.stock_heap_bytes:
        saved_share = units.percent(1 - heap / stock) if heap < stock else "no"
        yield remark("tuned_gain", saved=saved_share, allocator=tuned.stock_algorithm, heap=stock)
    share, smallest, quick = tuned.quickest_steps_share, tuned.smallest_algorithm, tuned.quickest_algorithm
    if quick != smallest or tuned.quickest_heap_bytes != tuned.smallest_heap_bytes or (share or 1) < 1:
        heaps = {"quick_heap": tuned.quickest_heap_bytes, "heap": tuned.smallest_heap_bytes}
        yield remark("quicker", quick=quick, smallest=smallest, **heaps)
        yield from [remark("fewer_steps", saved=units.percent(1 - share))] if share else []
        yield from [remark("caches")] if not share and (tuned.quickest_settings or {}).get("cache") else []
        yield from [remark("prefer_speed")] if tuned.preference != "speed" else []
    elif tuned.preference == "speed":
        yield remark("no_quicker")


def about_copies(variations: Sequence[Variation]) -> Remarks:
    heaps, copies = [each.needed_heap_bytes for each in variations if each.needed_heap_bytes], len(variations)
    if heaps:
        yield remark("copies", copies=copies, trace=variations[0].trace, least=min(heaps), most=max(heaps))
    if len(heaps) < copies:
        yield remark("unserved_copies", count=copies - len(heaps), copies=copies)


def in_c(shipped: int, needed: int | None, horizon: str | None) -> str:
    """A comment for the lines of C that make the heap."""
    return f"/* {words('c_exact' if shipped == needed else 'c_forecast', need=needed, horizon=horizon)} */\n"
