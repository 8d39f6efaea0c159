-- Each allocator that could be recommended for a trace or for a program, with the figures that decide.
-- kind: trace or program.
-- subject: The name of that trace or program.
-- memory_bytes: advised_heap_bytes or, for a system allocator, which has no heap size, peak_resident_bytes.
-- ns_per_event: The time that decides: for the system allocators on a trace with threads, threaded_ns_per_event.
-- heap_to_ship_bytes: forecast_heap_bytes or, with no forecast, advised_heap_bytes. NULL if it leaks.
CREATE VIEW ranking_candidates AS
WITH limits AS (
    SELECT 'trace' AS kind, trace AS subject, limit_heap_bytes, limit_worst_call, limit_flash_bytes FROM traces
    UNION ALL
    SELECT 'program', program, min(limit_heap_bytes), min(limit_worst_call), min(limit_flash_bytes)
    FROM program_traces JOIN traces USING (trace) GROUP BY program
),
candidates AS (
    SELECT 'trace' AS kind, trace AS subject, league, measured_on, allocator, advised_heap_bytes, advised_arena_bytes,
        if(count(threaded_ns_per_event) OVER (PARTITION BY trace, league, measured_on) > 0, threaded_ns_per_event, ns_per_event) AS ns_per_event,
        ns_disturbed, steps_per_event, advised_instructions_per_event AS instructions_per_event,
        advised_worst_call AS worst_call_instructions, code_bytes,
        if(league = 'system', peak_resident_bytes, advised_heap_bytes) AS memory_bytes, growth, horizon, forecast_heap_bytes
    FROM ranking_runs WHERE comparable_memory OR league = 'system'
    UNION ALL
    -- A program's costs are those of its own build in its own heap, so refusals in a trace's arena do not count.
    SELECT 'program', program, league, '', allocator, heap.heap_bytes, heap.arena_bytes, ns_per_event, ns_disturbed,
        steps_per_event, advised_instructions_per_event, advised_worst_call, code_bytes, heap.heap_bytes,
        growth, horizon, forecast_heap_bytes
    FROM program_heaps heap JOIN allocators USING (allocator) LEFT JOIN program_runs run USING (program, allocator)
    WHERE heap.status = 'ok' AND coalesce(run.status, 'ok') = 'ok'
        AND coalesce(emulation_status NOT IN ('crashed', 'invalid'), true) AND (program, allocator) IN (
            SELECT (program, allocator) FROM program_traces JOIN ranking_eligibility USING (trace) GROUP BY program, allocator
            HAVING bool_and(comparable_memory AND coalesce(obstacle = 'refused requests', true))
        )
)
SELECT candidates.* EXCLUDE (growth, horizon, forecast_heap_bytes), worst_case, limit_heap_bytes, limit_worst_call, limit_flash_bytes,
    growth, horizon, forecast_heap_bytes,
    if(growth = 'growing', NULL, coalesce(forecast_heap_bytes, advised_heap_bytes)) AS heap_to_ship_bytes
FROM candidates JOIN allocators USING (allocator) LEFT JOIN limits USING (kind, subject);

-- The candidates in the order in which they would be recommended. docs/ranking.md explains the rule.
-- cost: instructions_per_event if by_instructions, else ns_per_event.
-- bound: 0 if its worst case is bounded, 1 if that is not known, 2 if it grows with the blocks or the arena.
-- within_limits: Whether it keeps the limits in config.yaml. One that no candidate has a figure for is not applied.
-- cost_known: Whether it has a cost, or no candidate within the limits has one.
-- compact: Whether it is within the limits, its cost is known, and its memory_bytes is within 10% of the least among those.
-- outrun: Whether it is compact, and another compact candidate has a clear lead in cost.
-- place: 1 for the recommendation, if it is within the limits, and 2 for the runner-up.
-- defensible: Whether it would win with times that are up to 1.3 times more or less in its favour.
-- kept: Whether it has place 1 only because it is defensible and was recommended before.
CREATE VIEW ranking_order AS
WITH bounded AS (
    SELECT *, count(instructions_per_event) OVER rivals > 0 AS by_instructions,
        if(by_instructions, instructions_per_event, ns_per_event) AS cost,
        CASE WHEN regexp_matches(worst_case, '^O\((1\)|log|sizes\))') THEN 0 WHEN worst_case IS NULL THEN 1 ELSE 2 END AS bound,
        keeps_limit(advised_heap_bytes, limit_heap_bytes, count(advised_heap_bytes) OVER rivals)
            AND keeps_limit(worst_call_instructions, limit_worst_call, count(worst_call_instructions) OVER rivals)
            AND keeps_limit(code_bytes, limit_flash_bytes, count(code_bytes) OVER rivals) AS within_limits
    FROM ranking_candidates WINDOW rivals AS (PARTITION BY kind, subject, league, measured_on)
),
-- Where some can ship within the limit, those that could only serve the traces in it do not keep it.
limited AS (
    SELECT * REPLACE (within_limits AND (heap_to_ship_bytes <= limit_heap_bytes
        OR NOT bool_or(within_limits AND heap_to_ship_bytes <= limit_heap_bytes) OVER rivals) IS NOT FALSE AS within_limits)
    FROM bounded WINDOW rivals AS (PARTITION BY kind, subject, league, measured_on)
),
costed AS (
    SELECT *, cost IS NOT NULL OR count(cost) OVER (PARTITION BY kind, subject, league, measured_on, within_limits) = 0 AS cost_known
    FROM limited
),
sized AS MATERIALIZED (
    SELECT *, within_limits AND cost_known AND coalesce(
        memory_bytes <= 1.1 * min(memory_bytes) OVER peers, count(memory_bytes) OVER peers = 0
    ) AS compact
    FROM costed WINDOW peers AS (PARTITION BY kind, subject, league, measured_on, within_limits, cost_known)
),
-- How far each is behind its fastest rival: 1 is just a clear lead. Times wander by up to `slack`; instructions do not.
raced AS (
    SELECT kind, subject, own.allocator, if(bool_or(own.by_instructions), 1, 1.3) AS slack,
        max(own.cost / (rival.cost * clear_lead(own.by_instructions, own.steps_per_event, rival.steps_per_event, rival.bound > own.bound)))
            FILTER (WHERE own.cost > rival.cost) AS behind
    FROM sized own JOIN sized rival USING (kind, subject, league, measured_on)
    WHERE own.compact AND rival.compact GROUP BY kind, subject, own.allocator
),
judged AS (
    SELECT sized.*, coalesce(behind >= 1, false) AS outrun, row_number() OVER merit AS by_merit,
        compact AND coalesce(behind < slack, true) AND coalesce(bool_and(coalesce(behind >= 1 / slack, false))
            OVER (merit ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), true) AS defensible
    FROM sized LEFT JOIN raced USING (kind, subject, allocator)
    WINDOW merit AS (PARTITION BY kind, subject, league, measured_on ORDER BY within_limits DESC, cost_known DESC,
        compact DESC, if(compact, bound, 0), memory_bytes, instructions_per_event, steps_per_event, allocator)
)
SELECT judged.* EXCLUDE (by_merit, defensible, growth, horizon, forecast_heap_bytes, heap_to_ship_bytes),
    row_number() OVER (rivals ORDER BY (defensible AND earlier.allocator IS NOT NULL) DESC, compact DESC, outrun, by_merit) AS place,
    defensible, place = 1 AND row_number() OVER (rivals ORDER BY compact DESC, outrun, by_merit) > 1 AS kept,
    growth, horizon, forecast_heap_bytes, heap_to_ship_bytes
FROM judged LEFT JOIN held_recommendations earlier USING (kind, subject, league, measured_on, allocator)
WINDOW rivals AS (PARTITION BY kind, subject, league, measured_on);

-- The recommendation for each trace and each program, by league and measured_on.
-- recommended: Of those within 10% of the smallest heap that nothing clearly outruns: a bounded worst case first, then the smallest heap. NULL if none keeps within the limits.
-- reason: Why it won or, if none did, why not, in one sentence.
-- runner_up: The next in the same order; NULL if no other keeps within the limits.
-- runner_up_heap_bytes: The runner-up's advised heap.
-- reason_code: That reason as a key, such as smallest, faster, better_bound or kept.
-- close_rival: Another allocator that slightly different times would have chosen; NULL if the choice is clear.
CREATE VIEW ranking_choices AS
WITH front AS (
    SELECT kind, subject, league, measured_on, count(*) AS candidates, bool_or(ns_disturbed AND compact) AS disturbed,
        first(allocator ORDER BY place) FILTER (WHERE place > 1 AND defensible) AS close_rival,
        first(ordered) FILTER (WHERE place = 1 AND within_limits) AS won,
        first(ordered) FILTER (WHERE place = 2 AND within_limits) AS lost
    FROM ranking_order ordered GROUP BY kind, subject, league, measured_on
),
reasoned AS (
    SELECT *, CASE WHEN won IS NULL THEN 'over_limits'
            WHEN lost IS NULL THEN if(candidates > 1, 'only_within_limits', 'only_ranked')
            WHEN NOT lost.cost_known THEN 'only_timed'
            WHEN NOT lost.compact THEN if(lost.memory_bytes IS NULL, 'only_sized', 'smallest')
            WHEN won.kept THEN 'kept'
            WHEN lost.outrun THEN if(won.memory_bytes IS NULL, 'faster_unsized', 'faster')
        END AS decisive,
        coalesce(decisive, CASE WHEN won.bound < lost.bound THEN 'better_bound'
            WHEN won.memory_bytes < lost.memory_bytes THEN 'less_memory'
            WHEN won.instructions_per_event < lost.instructions_per_event THEN 'fewer_instructions'
            WHEN won.steps_per_event < lost.steps_per_event THEN 'fewer_steps' ELSE 'first_name'
        END) AS reason_code,
        CASE WHEN decisive IS NOT NULL THEN NULL WHEN won.cost IS NULL THEN 'untimed'
            ELSE if(won.memory_bytes IS NULL, 'level_unsized', 'level') END AS opening,
        {
            rival: lost.allocator, memory: if(league = 'system', 'resident size', 'heap'),
            excess: size_excess(lost.memory_bytes, won.memory_bytes), ratio: format('{:.1f}', lost.cost / won.cost),
            cost: if(won.by_instructions, 'its instructions', 'as long'),
            bound: coalesce(won.worst_case, 'not known'), rival_bound: coalesce(lost.worst_case, 'not known')
        } AS said
    FROM front
)
SELECT kind, subject, league, measured_on, won.allocator AS recommended,
    won.advised_heap_bytes AS advised_heap_bytes, won.advised_arena_bytes AS advised_arena_bytes,
    concat(ranking_reason(opening, said), ranking_reason(reason_code, said)) AS reason,
    lost.allocator AS runner_up, lost.advised_heap_bytes AS runner_up_heap_bytes,
    won.ns_per_event AS ns_per_event, disturbed IS TRUE AND won.by_instructions IS FALSE AS ns_disturbed,
    won.instructions_per_event AS instructions_per_event, won.worst_call_instructions AS worst_call_instructions,
    won.code_bytes AS code_bytes, reason_code, close_rival,
    won.growth AS growth, won.horizon AS horizon, won.forecast_heap_bytes AS forecast_heap_bytes, won.heap_to_ship_bytes AS heap_to_ship_bytes
FROM reasoned;

-- The choices for each trace, league and measured_on. A trace on which no run may be ranked has no row.
-- recommended_arena_bytes: Its min_arena_bytes.
-- recommended_heap_bytes: That arena plus its control bytes. A larger heap can fail: give it heap_to_ship_bytes.
-- recommended_ns_per_event: Its time per event.
-- smallest: The allocator with the smallest heap.
-- smallest_heap_bytes: That heap, control bytes included.
-- smallest_ties: All that tie for the smallest heap, the winner included.
-- fastest: The allocator with the least time per event or, if by_instructions, the fewest instructions.
-- fastest_ns_per_event: Its time.
-- fastest_ties: All that tie for the fastest, the winner included.
-- most_predictable: The allocator with the lowest p99_ns and, among equals, the lowest maximum; if by_instructions, with the shortest worst call.
-- most_predictable_p99_ns: Its p99_ns.
-- most_predictable_ties: All that tie for the most predictable, the winner included.
-- pareto_front: The allocators on the Pareto front, smallest heap first.
-- ns_disturbed: Whether other work on the machine disturbed the time of an allocator within 10% of the smallest heap.
CREATE VIEW recommendations AS
WITH choices AS (SELECT subject AS trace, * FROM ranking_choices WHERE kind = 'trace'),
winners AS (
    SELECT trace, league, measured_on, min(cpu_model) AS cpu_model, bool_or(by_instructions) AS by_instructions,
        first(allocator ORDER BY heap_bytes, allocator) FILTER (WHERE heap_rank = 1) AS smallest,
        min(heap_bytes) AS smallest_heap_bytes,
        list(allocator ORDER BY heap_bytes, allocator) FILTER (WHERE heap_rank = 1) AS smallest_ties,
        list(standings ORDER BY instructions_per_event, ns_per_event, allocator) FILTER (WHERE speed_rank = 1) AS quick,
        list(standings ORDER BY worst_call_instructions, p99_ns, max_ns, allocator)
            FILTER (WHERE 1 IN (p99_rank, worst_call_rank)) AS predictable,
        list(allocator ORDER BY heap_bytes, speed_rank, allocator) FILTER (WHERE on_pareto_front) AS pareto_front
    FROM standings GROUP BY trace, league, measured_on
)
SELECT winners.trace, league, winners.cpu_model, recommended, min_arena_bytes AS recommended_arena_bytes,
    min_arena_bytes + min_arena_control_bytes AS recommended_heap_bytes, choices.ns_per_event AS recommended_ns_per_event,
    smallest, smallest_heap_bytes, smallest_ties,
    quick[1].allocator AS fastest, quick[1].ns_per_event AS fastest_ns_per_event,
    [run.allocator FOR run IN quick] AS fastest_ties,
    predictable[1].allocator AS most_predictable, predictable[1].p99_ns AS most_predictable_p99_ns,
    [run.allocator FOR run IN predictable] AS most_predictable_ties, pareto_front,
    advised_heap_bytes, advised_arena_bytes, coalesce(reason, $NOT_COMPARABLE) AS reason,
    runner_up, runner_up_heap_bytes, choices.ns_disturbed, by_instructions, measured_on,
    choices.instructions_per_event, worst_call_instructions, choices.code_bytes,
    coalesce(reason_code, 'not_comparable') AS reason_code, close_rival,
    choices.growth, choices.horizon, choices.forecast_heap_bytes, heap_to_ship_bytes
FROM winners LEFT JOIN choices USING (trace, league, measured_on)
LEFT JOIN runs ON (runs.trace, runs.allocator) = (winners.trace, recommended);

-- One allocator and one heap for all the traces of each program, by league. Its costs were measured on that build, in that heap.
CREATE VIEW program_recommendations AS
SELECT subject AS program, * EXCLUDE (kind, subject, measured_on) FROM ranking_choices WHERE kind = 'program';
