-- What `snakemake tune` found for each program, and for each trace that is in no program.
CREATE TABLE tuned_heaps (
    program VARCHAR, -- The program's name, or that of a trace that is in none.
    status VARCHAR, -- ok, not_found (no allocator serves every trace), over_limits (none keeps within them) or error.
    stop_cause VARCHAR, -- If the status is not ok: why.
    target VARCHAR, -- The target that it was tuned for; NULL for none.
    algorithm VARCHAR, -- The winner. Over the limits, it is the smallest heap that was found.
    settings VARCHAR, -- The value of each of its parameters, as a JSON object.
    arena_bytes BIGINT, -- The size from which every arena tried served every trace.
    control_bytes BIGINT, -- Control bytes for that arena.
    heap_bytes BIGINT, -- Those two together: the safe heap.
    peak_live_bytes BIGINT, -- The highest peak among the traces.
    floor_bytes BIGINT, -- That peak with sizes rounded up to the target's alignment, which no allocator can beat.
    stock_algorithm VARCHAR, -- The non-moving built-in with the smallest safe heap at its defaults, within the limits on calls and flash.
    stock_heap_bytes BIGINT, -- Its safe heap.
    margin_bytes BIGINT, -- What to add to heap_bytes for runs that are like the traces but not the same.
    margin_meaning VARCHAR, -- Where the margin comes from and what it is worth, in words.
    worst_call_instructions BIGINT, -- Its longest alloc or free on the target; NULL unless a limit made it be counted.
    code_bytes BIGINT, -- Its flash on the target; NULL unless a limit made it be counted.
    settings_tried BIGINT, -- How many sets of settings were replayed.
    config_entry VARCHAR, -- The winner as lines for config.yaml.
    source VARCHAR, -- Its heap.c.
    header VARCHAR, -- Its heap.h.
    usage VARCHAR -- A few lines of C that use them, in the heap with its margin.
);

-- The smallest safe heap that tuning confirmed for each algorithm that came close.
CREATE TABLE tuned_rivals (
    program VARCHAR, -- The program's name, or that of a trace that is in none.
    algorithm VARCHAR,
    settings VARCHAR, -- The value of each of its parameters, as a JSON object.
    heap_bytes BIGINT, -- Its safe heap for all the traces.
    is_stock BOOLEAN, -- Whether these are its default settings.
    broken_limit VARCHAR -- The limit that it does not keep, in words; NULL if there is none, or it was not checked.
);

-- How settings that were chosen without a trace do on it. There are no rows for a single trace.
CREATE TABLE tuned_holdouts (
    program VARCHAR, -- The program's name.
    trace VARCHAR, -- The trace that was left out.
    algorithm VARCHAR, -- The one chosen from the other traces.
    settings VARCHAR, -- Its settings, as a JSON object.
    others_heap_bytes BIGINT, -- The heap that it needs for the other traces.
    needed_heap_bytes BIGINT, -- The heap that it needs for this trace; NULL if none serves it.
    tuned_heap_bytes BIGINT -- The heap that the winner, which was chosen with this trace, needs for it.
);

-- The heap that the winner needs on copies of the tightest trace with small seeded changes to order and sizes.
CREATE TABLE tuned_variations (
    program VARCHAR, -- The program's name, or that of a trace that is in none.
    trace VARCHAR, -- The trace that was copied.
    seed BIGINT, -- Of the changes. None of these copies had a say in the choice.
    needed_heap_bytes BIGINT -- NULL if no heap serves the copy.
);
