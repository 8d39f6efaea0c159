-- What this file is.
CREATE TABLE format (
    format_version INTEGER, -- Version of these tables' layout.
    alloclab_version VARCHAR -- The release that built them.
);

-- One row for each trace that was read. Rejected files are in problems.
CREATE TABLE traces (
    trace VARCHAR, -- The file's name without extensions, or the generator's name in config.yaml.
    file VARCHAR, -- Its path in the project; NULL for a generator.
    format VARCHAR, -- The format recognised, or 'generator'.
    command VARCHAR, -- The recorded command, if the file names it.
    generator VARCHAR, -- A generator's settings, as JSON.
    arena_bytes BIGINT, -- The arena that every allocator was given.
    arena_is_fixed BOOLEAN, -- Whether config.yaml set that arena; if not, it is a roomy one derived from the peak.
    events BIGINT, -- Allocs, frees and reallocs in the trace.
    allocs BIGINT, -- Alloc events.
    frees BIGINT, -- Free events.
    reallocs BIGINT, -- Realloc events.
    peak_live_bytes BIGINT, -- Largest sum of requested sizes held at once, if no request fails.
    peak_event BIGINT, -- The first event, from 0, after which that peak is held.
    peak_live_blocks BIGINT, -- Most blocks held at once.
    total_bytes HUGEINT, -- Sum of all requested sizes.
    min_size BIGINT, -- Smallest request, in bytes.
    max_size BIGINT, -- Largest request, in bytes.
    max_align BIGINT, -- Largest alignment asked for; 1 if none.
    leaked_blocks BIGINT, -- Blocks still live at the end.
    leaked_bytes BIGINT, -- Bytes still live at the end.
    threads INTEGER, -- Threads seen in the file; replay uses one.
    duration_ns BIGINT, -- From the first time stamp to the last.
    target VARCHAR, -- The target that its allocators are laid out for; NULL if there is none, and each has its own defaults.
    word_bytes INTEGER, -- The target's word size.
    align_bytes INTEGER, -- The target's alignment of payloads.
    processor VARCHAR, -- The processor whose instructions are counted, if the target names one.
    floor_bytes BIGINT, -- The peak with sizes rounded up to the target's alignment, or to 8 with no target. No heap that gives that alignment is smaller.
    peak_block_bytes BIGINT, -- For a log whose sizes are whole blocks: their peak, headers included.
    reading VARCHAR, -- The settings with which the file was read, as JSON; NULL if it has none.
    doubts VARCHAR[], -- Why the file may not be the program's whole history, a sentence each. With any, the answer is doubtful.
    failed_requests BIGINT, -- Requests that failed in the recorded program, absurd ones aside. They are not among the events.
    largest_failed_bytes BIGINT, -- The largest of them.
    failed_assumption VARCHAR, -- The lifetime that runs.heap_with_failed_bytes assumes for them.
    limit_heap_bytes BIGINT, -- The most heap that config.yaml allows.
    limit_worst_call BIGINT, -- The most instructions in one alloc or free that config.yaml allows. A realloc copies, so it is not limited.
    limit_flash_bytes BIGINT -- The most code that config.yaml allows.
);

-- Requests by size, in power-of-two buckets.
CREATE TABLE trace_sizes (
    trace VARCHAR,
    low BIGINT, -- Smallest size in the bucket, in bytes.
    high BIGINT, -- Largest size in the bucket, in bytes.
    requests BIGINT, -- Allocs and reallocs in the bucket.
    bytes HUGEINT -- Sum of their sizes.
);

-- Freed blocks by lifetime, in power-of-two buckets.
CREATE TABLE trace_lifetimes (
    trace VARCHAR,
    low BIGINT, -- Shortest lifetime in the bucket, in events.
    high BIGINT, -- Longest lifetime in the bucket, in events.
    blocks BIGINT -- Blocks in the bucket.
);

-- The 20 commonest request sizes.
CREATE TABLE trace_common_sizes (
    trace VARCHAR,
    size BIGINT, -- Bytes requested.
    requests BIGINT -- Allocs and reallocs of that size.
);

-- Live bytes over time if no request fails, sampled, with the peak.
CREATE TABLE trace_live (
    trace VARCHAR,
    event BIGINT, -- The sample follows this event, counted from 0.
    live_bytes BIGINT, -- Sum of the requested sizes held.
    live_blocks BIGINT -- Blocks held.
);

-- One row for each allocator that could be run.
CREATE TABLE allocators (
    allocator VARCHAR, -- The allocator's name in config.yaml.
    algorithm VARCHAR, -- The built-in it is, or the user's file.
    family VARCHAR, -- sequential fit, compacting, indexed fit, buddy, size class, system or user.
    league VARCHAR, -- What it is ranked among: non-moving, moving (needs handles) or system (has no arena).
    summary VARCHAR, -- The idea in one sentence.
    description VARCHAR, -- How it works, in paragraphs; the first is the summary.
    settings VARCHAR, -- The value of every parameter, as a JSON object; null means unused, or derived from the trace or target: see runs.settings.
    parameters VARCHAR, -- The name, default and description of every parameter, as a JSON list.
    parameter_count INTEGER, -- Parameters that there are to choose.
    moving BOOLEAN, -- Whether blocks move, so that the program must hold handles and not raw pointers.
    worst_case VARCHAR, -- Cost of the worst alloc or free; n is the number of free blocks.
    limits VARCHAR, -- Limits on requests or on the arena, where there are any to know of.
    code_lines INTEGER -- Lines of code in its file and the mechanisms it imports, heap walk and checks included.
);

-- One row for each trace and allocator. A metric that an allocator cannot give is NULL.
CREATE TABLE runs (
    trace VARCHAR,
    allocator VARCHAR,
    status VARCHAR, -- ok, over_budget, crashed or invalid. A run can be ok and have failed requests, or no times: see timing_status.
    events BIGINT, -- Events in the trace.
    failed_allocs BIGINT, -- Allocs and reallocs that the allocator refused.
    arena_bytes BIGINT, -- The arena it was given.
    control_bytes BIGINT, -- What it needs outside that arena: bin heads, side tables and padding, or a C allocator's writable globals.
    stopped_at_event BIGINT, -- If status or timing_status is not ok: the event at fault or reached, counted from 0.
    stop_cause VARCHAR, -- If status or timing_status is not ok: why.
    peak_live_bytes BIGINT, -- Largest sum of requested sizes held at once in this run.
    peak_event BIGINT, -- The first event after which that peak was held.
    utilization DOUBLE, -- At the peak: requested bytes / (arena - bytes in free blocks).
    internal_fragmentation DOUBLE, -- At the peak: internal_bytes as a share of the arena.
    external_fragmentation DOUBLE, -- At the peak: free_bytes as a share of the arena; a roomy arena makes it large.
    internal_bytes BIGINT, -- At the peak: bytes in used blocks beyond the requests, headers included.
    free_bytes BIGINT, -- At the peak: bytes in free blocks.
    overhead_bytes BIGINT, -- At the peak: arena bytes in no block, such as page headers and odd ends.
    largest_free_bytes BIGINT, -- At the peak: the largest free block.
    holes BIGINT, -- At the peak: the number of free blocks.
    footprint_bytes BIGINT, -- End of the highest payload ever handed out, plus control_bytes.
    min_arena_bytes BIGINT, -- Smallest arena found in which no request of this trace fails; no worst-case guarantee.
    min_arena_control_bytes BIGINT, -- Control bytes for an arena of that size.
    safe_arena_bytes BIGINT, -- The size from which every arena tried succeeded. It leaves out the control bytes: see safe_heap_bytes.
    heap_efficiency DOUBLE, -- The trace's peak live bytes / (min_arena_bytes + min_arena_control_bytes).
    ns_per_event DOUBLE, -- Best whole-trace pass, with no clock inside it.
    ns_per_event_spread DOUBLE, -- Median minus least of each repeat's best pass; a run slower by less than this is a tie.
    alloc_p50_ns DOUBLE, -- Median latency of allocs that succeeded.
    alloc_p99_ns DOUBLE, -- 99th percentile latency of allocs that succeeded.
    alloc_max_ns DOUBLE, -- Slowest alloc that succeeded.
    free_p50_ns DOUBLE, -- Median latency of frees.
    free_p99_ns DOUBLE, -- 99th percentile latency of frees.
    free_max_ns DOUBLE, -- Slowest free.
    realloc_p50_ns DOUBLE, -- Median latency of reallocs that succeeded, copying included.
    realloc_p99_ns DOUBLE, -- 99th percentile latency of reallocs that succeeded.
    realloc_max_ns DOUBLE, -- Slowest realloc that succeeded.
    failed_p50_ns DOUBLE, -- Median latency of failed requests.
    failed_p99_ns DOUBLE, -- 99th percentile latency of failed requests.
    failed_max_ns DOUBLE, -- Slowest failed request.
    p99_ns DOUBLE, -- The larger of alloc_p99_ns and free_p99_ns.
    p99_spread_ns DOUBLE, -- Median minus least p99_ns of single passes, or the clock's resolution if that is more.
    repeats INTEGER, -- Latency passes, retakes aside; each event's latency is its minimum over them all.
    clock_overhead_ns DOUBLE, -- Cost of reading the clock, already subtracted from latencies.
    clock_resolution_ns DOUBLE, -- The clock's step. A call too quick to see is given half a step.
    steps BIGINT, -- List nodes, bin look-ups, splits and merges in the whole run.
    steps_per_event DOUBLE, -- steps / events.
    alloc_steps_mean DOUBLE, -- Mean steps of an alloc, failed ones included.
    alloc_steps_max BIGINT, -- Most steps in one alloc.
    free_steps_mean DOUBLE, -- Mean steps of a free.
    free_steps_max BIGINT, -- Most steps in one free.
    realloc_steps_mean DOUBLE, -- Mean steps of a realloc.
    realloc_steps_max BIGINT, -- Most steps in one realloc.
    host VARCHAR, -- The machine that took the timings.
    cpu_model VARCHAR, -- Its processor. Timings from different models are never ranked together.
    target VARCHAR,
    word_bytes INTEGER, -- The word size of the build that the memory figures are from.
    align_bytes INTEGER, -- The alignment that it gives every payload, which a setting can make weaker than the target's.
    settings VARCHAR, -- The value of every parameter in this run, derived ones included, as a JSON object.
    unranked_reason VARCHAR, -- Why its heap cannot be compared with the others', if it cannot.
    safe_control_bytes BIGINT, -- Control bytes for an arena of safe_arena_bytes.
    safe_heap_bytes BIGINT, -- safe_arena_bytes plus safe_control_bytes: the heap to give it.
    heap_with_failed_bytes BIGINT, -- The safe heap that would also have served the requests that failed in the recorded program.
    guaranteed_heap_bytes BIGINT, -- Robson's bound, control bytes included: enough for any order of calls with these peaks of bytes and of blocks, and this range of sizes.
    peak_resident_bytes BIGINT, -- For a system malloc with its default settings: the growth in resident memory, with every payload page written.
    timing_status VARCHAR, -- ok, or over_budget if its list scan passed the step budget. It then has memory figures, but no times or steps.
    stopped_by_clock BOOLEAN, -- Whether the time budget stopped it. The next run then tries again.
    ns_disturbed BOOLEAN, -- Whether other work on the machine disturbed the times, even after retakes.
    ns_retakes INTEGER, -- Repeats that were taken again because they were disturbed.
    emulation_status VARCHAR, -- ok, over_budget, crashed, invalid or unsupported; NULL if it was not emulated.
    emulation_stopped_at_event BIGINT, -- If that is not ok: the event at fault or reached.
    emulation_cause VARCHAR, -- If that is not ok: why.
    emulated_arena_bytes BIGINT, -- The arena in which instructions were counted: the safe one, unless config.yaml fixes one.
    emulated_failed_allocs BIGINT, -- Requests refused there; their cost is included.
    compiler VARCHAR, -- The cross-compiler, its version and its flags.
    code_bytes BIGINT, -- Its size in flash on the target.
    alloc_mean_instructions DOUBLE, -- Mean instructions in one alloc.
    alloc_p50_instructions BIGINT, -- Median instructions in one alloc.
    alloc_p99_instructions BIGINT, -- 99th percentile of instructions in one alloc.
    alloc_max_instructions BIGINT, -- Most instructions seen in one alloc; no bound.
    alloc_max_event BIGINT, -- The event of that alloc.
    free_mean_instructions DOUBLE, -- Mean instructions in one free.
    free_p50_instructions BIGINT, -- Median instructions in one free.
    free_p99_instructions BIGINT, -- 99th percentile of instructions in one free.
    free_max_instructions BIGINT, -- Most instructions seen in one free; no bound.
    free_max_event BIGINT, -- The event of that free.
    realloc_mean_instructions DOUBLE, -- Mean instructions in one realloc.
    realloc_p50_instructions BIGINT, -- Median instructions in one realloc.
    realloc_p99_instructions BIGINT, -- 99th percentile of instructions in one realloc.
    realloc_max_instructions BIGINT, -- Most instructions seen in one realloc; no bound.
    realloc_max_event BIGINT, -- The event of that realloc.
    instructions_per_event DOUBLE -- Instructions inside its calls on the target's processor, per event. They are not cycles.
);

-- The heap at about 100 evenly spaced events of each run, and at its peak.
CREATE TABLE timeline (
    trace VARCHAR,
    allocator VARCHAR,
    event BIGINT,
    live_bytes BIGINT,
    live_blocks BIGINT,
    footprint_bytes BIGINT, -- End of the highest payload handed out so far, plus control bytes.
    utilization DOUBLE, -- live_bytes / (arena - free_bytes).
    internal_fragmentation DOUBLE, -- internal_bytes as a share of the arena.
    external_fragmentation DOUBLE, -- free_bytes as a share of the arena.
    internal_bytes BIGINT, -- Bytes in used blocks beyond the requests, headers included.
    free_bytes BIGINT, -- Bytes in free blocks.
    overhead_bytes BIGINT, -- Arena bytes in no block.
    largest_free_bytes BIGINT, -- The largest free block.
    holes BIGINT -- The number of free blocks.
);

-- Where payloads lie, at 64 events of each run, in 48 equal ranges from offset 0 to the highest byte handed out.
CREATE TABLE heap_map (
    trace VARCHAR,
    allocator VARCHAR,
    event BIGINT,
    bucket_bytes BIGINT, -- Width of each range of addresses.
    occupancy UTINYINT[] -- Percent of each range that holds payload, rounded up; lowest addresses first.
);

-- As heap_map, in the smallest heap. The ranges cover the whole arena.
CREATE TABLE smallest_heap_map (
    trace VARCHAR,
    allocator VARCHAR,
    event BIGINT,
    bucket_bytes BIGINT,
    occupancy UTINYINT[]
);

-- The heap when a request was refused: at the run's first failure or, if it has none, at the first in the largest arena tried below its smallest.
CREATE TABLE refusal_maps (
    trace VARCHAR,
    allocator VARCHAR,
    arena_bytes BIGINT, -- The arena in which it happened.
    in_own_arena BOOLEAN, -- Whether that is the run's own arena, and not one tried in sizing.
    event BIGINT, -- The request's event, counted from 0.
    size_bytes BIGINT, -- Bytes asked for.
    live_bytes BIGINT,
    bucket_bytes BIGINT,
    occupancy UTINYINT[] -- Percent that holds payload in each of 512 equal ranges of the arena, rounded up; lowest addresses first.
);

-- A few live blocks without which that request is served, as a replay confirmed. There are none if no 8 neighbours were found to do.
CREATE TABLE refusal_blockers (
    trace VARCHAR,
    allocator VARCHAR,
    offset_bytes BIGINT, -- Where the block's payload starts in the arena.
    size_bytes BIGINT, -- Its requested size.
    event BIGINT -- The event that placed it, counted from 0.
);

-- Percentiles of instructions in one call on the target's processor.
CREATE TABLE instruction_latency (
    trace VARCHAR,
    allocator VARCHAR,
    op VARCHAR, -- alloc, free or realloc. Refused requests are among them.
    calls BIGINT, -- Calls in this group.
    percentile DOUBLE, -- From 10 to 100, the maximum.
    instructions BIGINT -- Instructions at that percentile.
);

-- Percentiles of per-call latency: each event's minimum over the repeats, less the clock's cost.
CREATE TABLE latency (
    trace VARCHAR,
    allocator VARCHAR,
    op VARCHAR, -- alloc, free, realloc, or failed for refused requests.
    size_up_to BIGINT, -- NULL for all sizes; else blocks of at most this many bytes and over a quarter of it (16: all below).
    calls BIGINT, -- Calls in this group.
    percentile DOUBLE, -- From 10 to 100, the maximum.
    ns DOUBLE -- Latency at that percentile.
);

-- Figures peculiar to a kernel: totals over the run, or a slab cache's state at the peak.
CREATE TABLE counters (
    trace VARCHAR,
    allocator VARCHAR,
    counter VARCHAR, -- Such as splits, merges, bytes_moved, slabs or objects_per_slab.
    object_size BIGINT, -- The cache that the figure is about; NULL for a total.
    value BIGINT -- The figure.
);

-- The first refused request of each run that has one.
CREATE TABLE first_failures (
    trace VARCHAR,
    allocator VARCHAR,
    event BIGINT, -- The request's event, counted from 0.
    size_bytes BIGINT, -- Bytes asked for.
    live_bytes BIGINT,
    free_bytes BIGINT, -- Bytes in free blocks.
    largest_free_bytes BIGINT, -- The largest free block.
    cause VARCHAR -- exhausted (too few bytes free), fragmented (enough, in no one block) or overhead (a block was large enough, but not with the header, rounding, alignment or a size limit).
);

-- How the search for min_arena_bytes went, and where the bytes are at the peak in that smallest heap.
CREATE TABLE sizing (
    trace VARCHAR,
    allocator VARCHAR,
    status VARCHAR, -- ok, not_found (no arena tried sufficed), over_budget, crashed or invalid.
    stopped_at_event BIGINT, -- For crashed or invalid: the event at fault.
    stop_cause VARCHAR, -- If the status is not ok: why, and in which arena.
    probes INTEGER, -- Arenas tried.
    unfinished_probes INTEGER, -- Those that ran out of budget. With any, a smaller arena may have been missed.
    largest_tried_bytes BIGINT, -- The largest arena tried.
    payload_bytes BIGINT, -- Requested bytes at the peak.
    internal_bytes BIGINT, -- Bytes in used blocks beyond the requests.
    free_bytes BIGINT, -- Bytes in free blocks: external fragmentation.
    overhead_bytes BIGINT, -- Arena bytes in no block.
    control_bytes BIGINT, -- Bytes outside the arena. These five add up to the whole heap.
    stopped_by_clock BOOLEAN
);

-- Every arena tried in sizing.
CREATE TABLE failure_curve (
    trace VARCHAR,
    allocator VARCHAR,
    arena_bytes BIGINT, -- The arena tried.
    succeeded BOOLEAN, -- Whether no request failed; NULL if it ran out of budget first.
    failed_allocs BIGINT -- Requests refused; NULL if the probe stopped at the first.
);

-- Saturated mode: the trace's sizes and lifetimes in an arena that is always full. Means over the measured requests.
CREATE TABLE saturated (
    trace VARCHAR,
    allocator VARCHAR,
    status VARCHAR, -- ok, over_budget, crashed, invalid, or refused if it does not accept the arena.
    stop_cause VARCHAR, -- For a run that is not ok: why.
    arena_bytes BIGINT, -- M0.
    left_out DOUBLE, -- Share of the trace's requests left out for being over a quarter of the arena.
    served BIGINT, -- Requests measured.
    unserved BIGINT, -- Requests that did not fit even the emptied heap. With any, the run is not ranked.
    utilization DOUBLE, -- Live bytes / arena.
    lost_bytes DOUBLE, -- E: arena - live bytes.
    t_ns DOUBLE, -- t: time of one alloc and one free, with their share of failed searches.
    t_spread_ns DOUBLE, -- Median minus best t of the timed passes.
    p_fail DOUBLE, -- P_fail: failed searches per successful one.
    p_split DOUBLE, -- p: share of allocs that split a block.
    blocks DOUBLE, -- N: used blocks.
    holes DOUBLE, -- Free blocks.
    mean_size_bytes DOUBLE, -- S0: mean request.
    steps_per_request DOUBLE, -- Steps of one alloc and one free, with their share of failed searches.
    f DOUBLE, -- Estimated total loss: (M0 - N*S0) / M0.
    f_i DOUBLE, -- Estimated internal loss: N*(1-p)*min_split / (2*M0). It counts no headers.
    f_e DOUBLE, -- Estimated external loss: f - f_i.
    measured_f DOUBLE, -- E / M0.
    measured_f_i DOUBLE, -- Share of the arena that is neither payload nor free, headers included.
    measured_f_e DOUBLE, -- Share of the arena in free blocks.
    host VARCHAR,
    cpu_model VARCHAR,
    control_bytes BIGINT, -- Its control bytes for that arena.
    stopped_by_clock BOOLEAN
);

-- The traces of each program in config.yaml.
CREATE TABLE program_traces (
    program VARCHAR, -- The program's name in config.yaml.
    trace VARCHAR
);

-- One heap for all of a program's traces, with one set of settings, for each allocator that has an arena.
CREATE TABLE program_heaps (
    program VARCHAR,
    allocator VARCHAR,
    status VARCHAR, -- ok, not_found (no arena tried served every trace), over_budget, crashed, invalid, or unsupported if it does not build for the target.
    stop_cause VARCHAR, -- If the status is not ok: why.
    stopped_by_clock BOOLEAN,
    settings VARCHAR, -- The value of every parameter, derived from all the traces together, as a JSON object.
    arena_bytes BIGINT, -- The size from which every arena tried served every trace. Each was replayed in it.
    control_bytes BIGINT, -- Control bytes for that arena.
    heap_bytes BIGINT -- Those two together: the heap to give it.
);

-- The C files of each recommended kernel, as `alloclab export` writes them.
CREATE TABLE exported_c (
    trace VARCHAR, -- The trace that it is recommended for; NULL if it is for a program.
    program VARCHAR, -- The program that it is recommended for; NULL if it is for a trace.
    allocator VARCHAR,
    source VARCHAR, -- heap.c.
    header VARCHAR, -- heap.h.
    usage VARCHAR -- A few lines of C that use them in the advised heap.
);

-- What was wrong with an input, or left out.
CREATE TABLE problems (
    trace VARCHAR, -- The trace concerned, if one is.
    allocator VARCHAR, -- The allocator concerned, if one is.
    file VARCHAR, -- The file concerned, if one is.
    severity VARCHAR, -- error (there is no result, and the run exits non-zero), warning (mended) or note.
    kind VARCHAR, -- Such as rejected, double_free, leak, not_installed or allocator_error.
    count BIGINT, -- How often it occurred.
    first_place VARCHAR, -- Where it first occurred.
    message VARCHAR -- What was found and how it was treated.
);

-- The machines and versions behind the timings.
CREATE TABLE machines (
    host VARCHAR,
    cpu_model VARCHAR,
    cores INTEGER, -- Logical processors.
    memory_bytes BIGINT, -- Physical memory.
    system VARCHAR, -- Operating system and architecture.
    libc VARCHAR, -- The C library, whose malloc is the glibc baseline.
    python VARCHAR, -- Python's version.
    numba VARCHAR, -- numba's version.
    alloclab VARCHAR -- alloclab's version.
);
