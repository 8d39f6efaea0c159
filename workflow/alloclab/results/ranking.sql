-- Whether each run may be ranked. Every rank, recommendation and phi starts from this view.
-- obstacle: NULL if it may be ranked; else unfinished, broke in sizing, broke in emulation or refused requests.
-- comparable_memory: Whether its memory figures may be set against the others'. If not, unranked_reason says why.
CREATE VIEW ranking_eligibility AS
SELECT trace, allocator,
    CASE WHEN runs.status <> 'ok' THEN 'unfinished'
        WHEN sizing.status IN ('crashed', 'invalid') THEN 'broke in sizing'
        WHEN emulation_status IN ('crashed', 'invalid') THEN 'broke in emulation'
        WHEN failed_allocs > 0 OR emulated_failed_allocs > 0 THEN 'refused requests'
    END AS obstacle,
    unranked_reason IS NULL AS comparable_memory
FROM runs LEFT JOIN sizing USING (trace, allocator);

-- The figures of each run that may be ranked. Its heap is NULL if it is not comparable.
-- heap_bytes: min_arena_bytes plus its control bytes.
-- advised_heap_bytes: What the traces need: safe_heap_bytes or, if no size is known to be safe, exactly heap_bytes.
-- advised_arena_bytes: The arena within advised_heap_bytes.
-- max_ns: The slower of the slowest alloc and the slowest free.
-- worst_call_instructions: The most instructions seen in one alloc or free. It is no bound, and leaves out realloc, which copies.
-- by_instructions: Whether instructions on the target's processor take the place of times in this ranking.
-- measured_on: That processor, or else the CPU model. Runs are ranked together only if it is the same.
CREATE VIEW ranking_runs AS
WITH eligible AS (
    SELECT runs.*, league, comparable_memory, processor,
        count(instructions_per_event) OVER (PARTITION BY trace, league) > 0 AS by_instructions
    FROM runs JOIN ranking_eligibility USING (trace, allocator) JOIN allocators USING (allocator)
    LEFT JOIN traces USING (trace)
    WHERE obstacle IS NULL
)
SELECT trace, league, cpu_model, allocator, comparable_memory,
    if(comparable_memory, min_arena_bytes, NULL) AS min_arena_bytes,
    if(comparable_memory, min_arena_bytes + min_arena_control_bytes, NULL) AS heap_bytes,
    if(comparable_memory, heap_efficiency, NULL) AS heap_efficiency,
    if(comparable_memory, coalesce(safe_heap_bytes, heap_bytes), NULL) AS advised_heap_bytes,
    if(comparable_memory, if(safe_heap_bytes IS NULL, min_arena_bytes, safe_arena_bytes), NULL) AS advised_arena_bytes,
    events, ns_per_event, ns_per_event_spread, ns_disturbed, p99_ns, p99_spread_ns,
    greatest(alloc_max_ns, free_max_ns) AS max_ns, steps_per_event, instructions_per_event,
    greatest(alloc_max_instructions, free_max_instructions) AS worst_call_instructions, code_bytes, peak_resident_bytes,
    by_instructions, coalesce(if(by_instructions, processor, cpu_model), '') AS measured_on,
    coalesce(advised_instructions_per_event, instructions_per_event) AS advised_instructions_per_event,
    coalesce(advised_worst_call, worst_call_instructions) AS advised_worst_call,
    growth, horizon, if(comparable_memory, forecast_heap_bytes, NULL) AS forecast_heap_bytes, threaded_ns_per_event
FROM eligible;

-- The ranks of each run that may be ranked, within its trace, league and measured_on. An unknown figure has no rank.
-- heap_rank: By heap_bytes: 1 + the rivals that are more than 0.5% smaller.
-- speed_rank: By ns_per_event: 1 + the rivals that are faster by more than their own spread. If by_instructions, by instructions_per_event.
-- p99_rank: By p99_ns: 1 + the rivals that are lower by more than their own spread. NULL if by_instructions.
-- worst_call_rank: By worst_call_instructions.
-- rivals: Runs ranked together, this one included.
-- on_pareto_front: No rival is better in one of heap, speed and p99 (if by_instructions, worst call) and at least tied in the others.
CREATE VIEW standings AS
WITH figures AS MATERIALIZED (
    SELECT *,
        if(by_instructions, instructions_per_event, ns_per_event) AS cost,
        if(by_instructions, 0, ns_per_event_spread) AS cost_spread,
        if(by_instructions, worst_call_instructions, p99_ns) AS tail,
        if(by_instructions, 0, p99_spread_ns) AS tail_spread
    FROM ranking_runs
),
-- -1 where the rival is better, 0 for a tie, 1 where it is worse. Noise only adds time, so the spread that counts is
-- the faster one's: a slow run does not tie by being noisy.
compared AS (
    SELECT own.trace, own.allocator,
        CASE WHEN own.heap_bytes IS NULL THEN -(rival.heap_bytes IS NOT NULL)::INTEGER
            WHEN rival.heap_bytes IS NULL THEN 1
            ELSE beyond_tie(rival.heap_bytes - own.heap_bytes, 0.005 * least(rival.heap_bytes, own.heap_bytes))
        END AS by_heap,
        beyond_tie(rival.cost - own.cost, if(rival.cost < own.cost, rival.cost_spread, own.cost_spread)) AS by_cost,
        beyond_tie(rival.tail - own.tail, if(rival.tail < own.tail, rival.tail_spread, own.tail_spread)) AS by_tail,
        -- Ties are not transitive. Asking for a smaller product too keeps runs from beating each other in a circle.
        coalesce(rival.heap_bytes, 1e18) * rival.cost * rival.tail
            < coalesce(own.heap_bytes, 1e18) * own.cost * own.tail AS better_overall
    FROM figures own JOIN figures rival USING (trace, league, measured_on)
),
ranks AS (
    SELECT trace, allocator,
        1 + count(*) FILTER (WHERE by_heap < 0) AS heap_place,
        1 + count(*) FILTER (WHERE by_cost < 0) AS cost_place,
        1 + count(*) FILTER (WHERE by_tail < 0) AS tail_place,
        count(*) AS rivals,
        bool_or(greatest(by_heap, by_cost, by_tail) <= 0 AND least(by_heap, by_cost, by_tail) < 0 AND better_overall) AS beaten
    FROM compared GROUP BY trace, allocator
)
SELECT trace, league, cpu_model, allocator, min_arena_bytes, heap_bytes, heap_efficiency,
    ns_per_event, ns_per_event_spread, p99_ns, max_ns,
    if(heap_bytes IS NOT NULL, heap_place, NULL) AS heap_rank,
    if(cost IS NOT NULL, cost_place, NULL) AS speed_rank,
    if(tail IS NOT NULL AND NOT by_instructions, tail_place, NULL) AS p99_rank,
    rivals, cost IS NOT NULL AND beaten IS NOT TRUE AS on_pareto_front,
    advised_heap_bytes, ns_disturbed, by_instructions, measured_on, instructions_per_event, worst_call_instructions,
    if(tail IS NOT NULL AND by_instructions, tail_place, NULL) AS worst_call_rank, code_bytes
FROM figures JOIN ranks USING (trace, allocator);
