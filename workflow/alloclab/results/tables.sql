-- What this file is.
CREATE TABLE format (
    format_version INTEGER, -- Version of these tables' layout.
    alloclab_version VARCHAR -- The release that built them.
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

-- The traces of each program in config.yaml.
CREATE TABLE program_traces (
    program VARCHAR, -- The program's name in config.yaml. In tuning, a trace that is in none is a program.
    trace VARCHAR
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
    kind VARCHAR, -- Such as rejected, double_free, live_at_end, leak, not_installed or allocator_error.
    count BIGINT, -- How often it occurred.
    first_place VARCHAR, -- Where it first occurred.
    message VARCHAR -- What was found and how it was treated.
);

-- The recommendations that this file holds to. When it is rebuilt, new times change one only on clear evidence.
CREATE TABLE held_recommendations (
    kind VARCHAR, -- trace or program.
    subject VARCHAR, -- The name of that trace or program.
    league VARCHAR,
    measured_on VARCHAR, -- The processor on which it was ranked.
    allocator VARCHAR
);
