"""What is measured of one allocator on a trace, or on all the traces of a program."""

from alloclab.records.declaring import Record, column
from alloclab.units import count, number, percent, size


class Metrics(Record, table="runs"):
    """One row for each trace and allocator. A metric that an allocator cannot give is NULL."""

    is_single = True
    status: str | None = column("ok, over_budget, crashed or invalid; ok may still refuse requests.", "Status")
    events: int | None = column("Events in the trace.", "Events")
    failed_allocs: int | None = column("Allocs and reallocs that the allocator refused.", "Requests refused")
    arena_bytes: int | None = column("The arena it was given.", "Arena", size)
    control_bytes: int | None = column("Outside the arena: bin heads, tables, padding, C globals.", "Control, bytes")
    stopped_at_event: int | None = column("If status or timing_status is not ok: the event reached, counted from 0.")
    stop_cause: str | None = column("If status or timing_status is not ok: why.")
    peak_live_bytes: int | None = column("Largest sum of requested sizes held.", "Live at the peak", size)
    peak_event: int | None = column("The first event after which that peak was held.")
    utilization: float | None = column("At the peak: requested / (arena - free blocks).", "Utilization", percent)
    internal_fragmentation: float | None = column("At the peak: internal_bytes as a share of the arena.")
    external_fragmentation: float | None = column("At the peak: free_bytes as a share of the arena, however roomy.")
    internal_bytes: int | None = column("At the peak: headers and rounding in used blocks.", "Internal", size)
    free_bytes: int | None = column("At the peak: bytes in free blocks.", "Free", size)
    overhead_bytes: int | None = column("At the peak: arena bytes in no block, such as page headers and odd ends.")
    largest_free_bytes: int | None = column("At the peak: the largest free block.", "Largest free, bytes")
    holes: int | None = column("At the peak: the number of free blocks.", "Free blocks")
    footprint_bytes: int | None = column("End of the highest payload ever, plus control bytes.", "Footprint", size)
    min_arena_bytes: int | None = column("Smallest found in which no request fails.", "Smallest arena, bytes")
    min_arena_control_bytes: int | None = column("Control bytes for an arena of that size.")
    safe_arena_bytes: int | None = column("The arena from which every one tried succeeded, without its control bytes.")
    heap_efficiency: float | None = column("Peak live bytes / smallest heap.", "Heap efficiency", percent)
    ns_per_event: float | None = column("Best whole-trace pass, with no clock inside it.", "ns per event")
    ns_per_event_spread: float | None = column("Median minus best repeat; less behind is a tie.", "Its spread")
    alloc_p50_ns: float | None = column("Median of allocs that succeeded.", "Alloc median, ns", count)
    alloc_p99_ns: float | None = column("99th percentile of allocs that succeeded.", "Alloc p99, ns", count)
    alloc_max_ns: float | None = column("Slowest alloc that succeeded.", "Slowest alloc, ns", count)
    free_p50_ns: float | None = column("Median latency of frees.", "Free median, ns", count)
    free_p99_ns: float | None = column("99th percentile latency of frees.", "Free p99, ns", count)
    free_max_ns: float | None = column("Slowest free.", "Slowest free, ns", count)
    realloc_p50_ns: float | None = column("Median latency of reallocs that succeeded, copying included.")
    realloc_p99_ns: float | None = column("99th percentile latency of reallocs that succeeded.")
    realloc_max_ns: float | None = column("Slowest realloc, copying included.", "Slowest realloc, ns", count)
    failed_p50_ns: float | None = column("Median latency of failed requests.")
    failed_p99_ns: float | None = column("99th percentile latency of failed requests.")
    failed_max_ns: float | None = column("Slowest failed request.")
    p99_ns: float | None = column("The larger of alloc_p99_ns and free_p99_ns.", "p99, ns", count)
    p99_spread_ns: float | None = column("Median minus least p99_ns of single passes; at least the clock's step.")
    repeats: int | None = column("Latency passes, retakes aside; an event's latency is its least.", sql="INTEGER")
    clock_overhead_ns: float | None = column("Cost of reading the clock, already subtracted from latencies.")
    clock_resolution_ns: float | None = column("The clock's step. A call too quick to see is given half a step.")
    steps: int | None = column("List nodes, bin look-ups, splits and merges in the whole run.")
    steps_per_event: float | None = column("steps / events.", "Steps per event")
    alloc_steps_mean: float | None = column("Mean steps of an alloc, failed ones included.", "Alloc steps, mean")
    alloc_steps_max: int | None = column("Most steps in one alloc.", "Alloc steps, most")
    free_steps_mean: float | None = column("Mean steps of a free.", "Free steps, mean")
    free_steps_max: int | None = column("Most steps in one free.", "Free steps, most")
    realloc_steps_mean: float | None = column("Mean steps of a realloc.")
    realloc_steps_max: int | None = column("Most steps in one realloc.")
    host: str | None = column("The machine that took the timings.")
    cpu_model: str | None = column("Its processor. Timings from different models are never ranked together.")
    target: str | None = column()
    word_bytes: int | None = column("Of the build that the memory figures are from.", sql="INTEGER")
    align_bytes: int | None = column("Of every payload; a setting can make it weaker than the target's.", sql="INTEGER")
    settings: str | None = column("The value of every parameter in this run, derived ones included, as a JSON object.")
    unranked_reason: str | None = column("Why its heap cannot be compared with the others', if it cannot.")
    safe_control_bytes: int | None = column("Control bytes for an arena of safe_arena_bytes.")
    safe_heap_bytes: int | None = column("safe_arena_bytes plus safe_control_bytes.", "Safe heap, bytes")
    heap_with_failed_bytes: int | None = column(
        "The safe heap that also serves the requests that failed when recorded.", "With the failed requests, bytes"
    )
    guaranteed_heap_bytes: int | None = column(
        "Robson's bound: enough for any order of calls with these peaks and sizes.", "For any order of calls, bytes"
    )
    peak_resident_bytes: int | None = column(
        "For a system malloc: the growth, on the trace's threads, with every payload page written.",
        "Peak resident memory",
        size,
    )
    timing_status: str | None = column("ok, or over_budget if its list scan was; it then has only memory figures.")
    stopped_by_clock: bool | None = column("Whether the time budget stopped it. The next run then tries again.")
    ns_disturbed: bool | None = column("Whether other work on the machine disturbed the times, even after retakes.")
    ns_retakes: int | None = column("Repeats taken again because they were disturbed.", sql="INTEGER")
    emulation_status: str | None = column("ok, over_budget, crashed, invalid or unsupported; NULL if not emulated.")
    emulation_stopped_at_event: int | None = column("If that is not ok: the event at fault or reached.")
    emulation_cause: str | None = column("If that is not ok: why.")
    emulated_arena_bytes: int | None = column("Where instructions were counted: the safe arena, unless one is fixed.")
    emulated_failed_allocs: int | None = column("Requests refused there; their cost is included.")
    compiler: str | None = column("The cross-compiler, its version and its flags.")
    code_bytes: int | None = column("Its size in flash on the target.", "Flash, bytes")
    alloc_mean_instructions: float | None = column("Mean instructions in one alloc.", "Mean alloc")
    alloc_p50_instructions: int | None = column("Median instructions in one alloc.")
    alloc_p99_instructions: int | None = column("99th percentile of instructions in one.", "Alloc p99")
    alloc_max_instructions: int | None = column("Most instructions seen in one; no bound.", "Worst alloc")
    alloc_max_event: int | None = column("The event of that alloc.", "Its event")
    free_mean_instructions: float | None = column("Mean instructions in one free.", "Mean free")
    free_p50_instructions: int | None = column("Median instructions in one free.")
    free_p99_instructions: int | None = column("99th percentile of instructions in one.", "Free p99")
    free_max_instructions: int | None = column("Most instructions seen in one; no bound.", "Worst free")
    free_max_event: int | None = column("The event of that free.", "Its event")
    realloc_mean_instructions: float | None = column("Mean instructions in one realloc.", "Mean realloc")
    realloc_p50_instructions: int | None = column("Median instructions in one realloc.")
    realloc_p99_instructions: int | None = column("99th percentile of instructions in one.", "Realloc p99")
    realloc_max_instructions: int | None = column("Most instructions seen in one; no bound.", "Worst realloc")
    realloc_max_event: int | None = column("The event of that realloc.", "Its event")
    instructions_per_event: float | None = column("On the target; they are not cycles.", "Instructions per event")
    advised_instructions_per_event: float | None = column("instructions_per_event, in the heap that is advised.")
    advised_worst_call: int | None = column("The most instructions seen in one alloc or free in that heap.")
    regions: str | None = column("If it had one heap in each of several regions: their sizes, as for --regions.")
    setting: str | None = column("For an allocator that devices have: what its user sets.", "Setting")
    setting_value: int | None = column("The least value of that from which all tried serve.", "Its least value")
    growth: str | None = column()
    growth_bytes_per_event: float | None = column()
    forecast_heap_bytes: int | None = column("If it is steady: the heap to ship, up to the horizon.", "Forecast, bytes")
    forecast_arena_bytes: int | None = column("The arena within that heap, in which every trace was replayed.")
    horizon: str | None = column("How long a run the forecast is for, as it was asked: 100x, or a time such as 30d.")
    horizon_times: float | None = column("That horizon, with the longest trace as 1.")
    run_spread_bytes: int | None = column("How much more than the safe heap another run of this length may need.")
    leak_heap_bytes_per_event: float | None = column("If it is growing: the heap lost for each call, headers included.")
    program_threads: int | None = column("The threads that made the trace's calls, if several did.", sql="INTEGER")
    sharing_threads: int | None = column("Those that had to share a thread in the replay, if any.", sql="INTEGER")
    threaded_ns_per_event: float | None = column(
        "For a system malloc: elapsed time / events, with the threads running freely.", "With threads, ns per event"
    )
    threaded_cores: int | None = column("The cores that those threads had.", "On cores", sql="INTEGER")
    no_threaded_time_cause: str | None = column("Why a system malloc has no threaded_ns_per_event, if it should.")
    no_resident_cause: str | None = column("Why a system malloc has no peak_resident_bytes, given a C compiler.")


class ProgramMetrics(Metrics, table="program_runs", keys=("program", "allocator")):
    """As runs, for all of a program's traces in turn: with the program's settings, and in the heap to ship."""


class Sizing(Record, table="sizing"):
    """How the search for min_arena_bytes went, and where the bytes are at the peak in that smallest heap."""

    is_single = True
    status: str | None = column("ok, not_found (no arena tried sufficed), over_budget, crashed or invalid.")
    stopped_at_event: int | None = column("For crashed or invalid: the event at fault.")
    stop_cause: str | None = column("If the status is not ok: why, and in which arena.")
    probes: int | None = column("Arenas tried.", sql="INTEGER")
    unfinished_probes: int | None = column("Those out of budget; a smaller arena may do.", sql="INTEGER")
    largest_tried_bytes: int | None = column("The largest arena tried.")
    payload_bytes: int | None = column("Requested bytes at the peak.")
    internal_bytes: int | None = column("Bytes in used blocks beyond the requests.")
    free_bytes: int | None = column("Bytes in free blocks: external fragmentation.")
    overhead_bytes: int | None = column("Arena bytes in no block.")
    control_bytes: int | None = column("Bytes outside the arena. These five add up to the whole heap.")
    stopped_by_clock: bool | None = column()
    export_command: str | None = column("For a kernel: the command that writes the C that was sized.")


class Saturated(Record, table="saturated"):
    """Saturated mode: the trace's sizes and lifetimes in an arena that is always full. The figures are means."""

    is_single = True
    status: str | None = column("ok, over_budget, crashed, invalid, or refused if it does not accept the arena.")
    stop_cause: str | None = column("For a run that is not ok: why.")
    arena_bytes: int | None = column("M0.", "M₀", size)
    left_out: float | None = column("Share of the trace's requests left out for being over a quarter of the arena.")
    served: int | None = column("Requests measured.")
    unserved: int | None = column("Requests that did not fit even the emptied heap. With any, the run is not ranked.")
    utilization: float | None = column("Live bytes / arena.")
    lost_bytes: float | None = column("E: arena - live bytes.", "E", size)
    t_ns: float | None = column("t: one alloc and one free, with their share of failed searches.", "t, ns")
    t_spread_ns: float | None = column("Median minus best t of the timed passes.")
    p_fail: float | None = column("P_fail: failed searches per successful one.", "P_fail", number)
    p_split: float | None = column("p: share of allocs that split a block.", "p", number)
    blocks: float | None = column("N: used blocks.")
    holes: float | None = column("Free blocks.", "Holes")
    mean_size_bytes: float | None = column("S0: mean request.")
    steps_per_request: float | None = column("Steps of one alloc and one free, with their share of failed searches.")
    f: float | None = column("Estimated total loss: (M0 - N*S0) / M0.", "f estimated", percent)
    f_i: float | None = column("Unsplit remainders, estimated: N*(1-p)*min_split/(2*M0).", "fᵢ estimated", percent)
    f_e: float | None = column("Estimated external loss: f - f_i.", "fₑ estimated", percent)
    measured_f: float | None = column("E / M0.", "f measured", percent)
    measured_f_i: float | None = column("Share that is neither payload nor free.", "Headers and remainders", percent)
    measured_f_e: float | None = column("Share of the arena in free blocks.", "fₑ measured", percent)
    host: str | None = column()
    cpu_model: str | None = column()
    control_bytes: int | None = column("Its control bytes for that arena.", "Control", size)
    stopped_by_clock: bool | None = column()


class ProgramHeap(Record, table="program_heaps", keys=("program", "allocator")):
    """One heap for all of a program's traces, with one set of settings, for each allocator that has an arena."""

    status: str | None = column("ok, not_found (no arena tried serves all), over_budget, crashed or invalid.")
    stop_cause: str | None = column("If the status is not ok: why.")
    stopped_by_clock: bool | None = column()
    settings: str | None = column("Every parameter, derived from all the traces together, as a JSON object.")
    arena_bytes: int | None = column("The size from which every arena tried served every trace.")
    control_bytes: int | None = column("Control bytes for that arena.")
    heap_bytes: int | None = column("Those two together: the heap to give it.")
