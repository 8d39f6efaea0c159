-- Each run that may win: it finished, no request failed, and no smaller arena broke it.
-- heap_bytes: min_arena_bytes plus its control bytes.
-- max_ns: The slower of the slowest alloc and the slowest free.
-- heap_rank: By heap_bytes in its trace, league and CPU model: 1 + the rivals that are more than 0.5% smaller.
-- speed_rank: By ns_per_event: 1 + the rivals that are faster by more than their own spread.
-- p99_rank: By p99_ns: 1 + the rivals that are lower by more than their own spread.
-- rivals: Runs ranked together, this one included.
-- on_pareto_front: No rival is better in one of heap, speed and p99 and at least tied in the others.
CREATE VIEW standings AS
WITH eligible AS (
    SELECT trace, league, cpu_model, allocator, min_arena_bytes, heap_efficiency,
        min_arena_bytes + min_arena_control_bytes AS heap_bytes,
        ns_per_event, ns_per_event_spread, p99_ns, p99_spread_ns, greatest(alloc_max_ns, free_max_ns) AS max_ns
    FROM runs JOIN allocators USING (allocator) LEFT JOIN sizing USING (trace, allocator)
    WHERE runs.status = 'ok' AND failed_allocs = 0 AND ns_per_event IS NOT NULL
        AND coalesce(sizing.status, 'ok') NOT IN ('crashed', 'invalid')
),
-- -1 where the rival is better, 0 for a tie, 1 where it is worse. Noise only adds time, so the spread that counts is
-- the faster one's: a slow run does not tie by being noisy.
compared AS (
    SELECT own.trace, own.allocator,
        CASE WHEN own.heap_bytes IS NULL THEN -(rival.heap_bytes IS NOT NULL)::INTEGER
            WHEN rival.heap_bytes IS NULL THEN 1
            ELSE beyond_tie(rival.heap_bytes - own.heap_bytes, 0.005 * least(rival.heap_bytes, own.heap_bytes))
        END AS heap,
        beyond_tie(rival.ns_per_event - own.ns_per_event,
            CASE WHEN rival.ns_per_event < own.ns_per_event THEN rival.ns_per_event_spread ELSE own.ns_per_event_spread END
        ) AS speed,
        beyond_tie(rival.p99_ns - own.p99_ns,
            CASE WHEN rival.p99_ns < own.p99_ns THEN rival.p99_spread_ns ELSE own.p99_spread_ns END
        ) AS tail,
        -- Ties are not transitive. Asking for a smaller product too keeps runs from beating each other in a circle.
        coalesce(rival.heap_bytes, 1e18) * rival.ns_per_event * rival.p99_ns
            < coalesce(own.heap_bytes, 1e18) * own.ns_per_event * own.p99_ns AS better_overall
    FROM eligible own JOIN eligible rival USING (trace, league, cpu_model)
),
ranks AS (
    SELECT trace, allocator,
        1 + count(*) FILTER (WHERE heap < 0) AS heap_rank,
        1 + count(*) FILTER (WHERE speed < 0) AS speed_rank,
        1 + count(*) FILTER (WHERE tail < 0) AS p99_rank,
        count(*) AS rivals,
        NOT bool_or(greatest(heap, speed, tail) <= 0 AND least(heap, speed, tail) < 0 AND better_overall) AS on_pareto_front
    FROM compared GROUP BY trace, allocator
)
SELECT trace, league, cpu_model, allocator, min_arena_bytes, heap_bytes, heap_efficiency,
    ns_per_event, ns_per_event_spread, p99_ns, max_ns,
    CASE WHEN heap_bytes IS NOT NULL THEN heap_rank END AS heap_rank, speed_rank, p99_rank, rivals, on_pareto_front
FROM eligible JOIN ranks USING (trace, allocator);

-- The choices for each trace, league and CPU model. A trace on which every run failed a request has no row.
-- recommended: The fastest of those whose heap is within 10% of the smallest; among ties, the one with the lowest p99_ns.
-- recommended_arena_bytes: Its min_arena_bytes.
-- recommended_heap_bytes: That arena plus its control bytes.
-- recommended_ns_per_event: Its time per event.
-- smallest: The allocator with the smallest heap.
-- smallest_heap_bytes: That heap, control bytes included.
-- smallest_ties: All that tie for the smallest heap, the winner included.
-- fastest: The allocator with the least time per event.
-- fastest_ns_per_event: That time.
-- fastest_ties: All that tie for the fastest, the winner included.
-- most_predictable: The allocator with the lowest p99_ns and, among equals, the lowest maximum.
-- most_predictable_p99_ns: That latency.
-- most_predictable_ties: All that tie for the lowest p99_ns, the winner included.
-- pareto_front: The allocators on the Pareto front, smallest heap first.
CREATE VIEW recommendations AS
WITH sized AS (
    SELECT *, coalesce(heap_bytes <= 1.1 * min(heap_bytes) OVER (PARTITION BY trace, league, cpu_model), false) AS compact
    FROM standings
),
marked AS (
    SELECT *, ns_per_event <= min(ns_per_event + ns_per_event_spread) OVER (PARTITION BY trace, league, cpu_model, compact) AS quick
    FROM sized
)
SELECT trace, league, cpu_model,
    first(allocator ORDER BY compact DESC, quick DESC, p99_ns, ns_per_event, allocator) AS recommended,
    first(min_arena_bytes ORDER BY compact DESC, quick DESC, p99_ns, ns_per_event, allocator) AS recommended_arena_bytes,
    first(heap_bytes ORDER BY compact DESC, quick DESC, p99_ns, ns_per_event, allocator) AS recommended_heap_bytes,
    first(ns_per_event ORDER BY compact DESC, quick DESC, p99_ns, ns_per_event, allocator) AS recommended_ns_per_event,
    first(allocator ORDER BY heap_bytes, allocator) FILTER (WHERE heap_rank = 1) AS smallest,
    min(heap_bytes) AS smallest_heap_bytes,
    list(allocator ORDER BY heap_bytes, allocator) FILTER (WHERE heap_rank = 1) AS smallest_ties,
    first(allocator ORDER BY ns_per_event, allocator) AS fastest,
    min(ns_per_event) AS fastest_ns_per_event,
    list(allocator ORDER BY ns_per_event, allocator) FILTER (WHERE speed_rank = 1) AS fastest_ties,
    first(allocator ORDER BY p99_ns, max_ns, allocator) AS most_predictable,
    min(p99_ns) AS most_predictable_p99_ns,
    list(allocator ORDER BY p99_ns, max_ns, allocator) FILTER (WHERE p99_rank = 1) AS most_predictable_ties,
    list(allocator ORDER BY heap_bytes, ns_per_event, allocator) FILTER (WHERE on_pareto_front) AS pareto_front
FROM marked GROUP BY trace, league, cpu_model;

-- The saturated runs that are ranked by generalized fragmentation: those that served every request.
-- arena_bytes: M0.
CREATE VIEW phi_inputs AS
SELECT trace, league, saturated.cpu_model, allocator, saturated.arena_bytes, lost_bytes, t_ns
FROM saturated JOIN allocators USING (allocator) JOIN runs USING (trace, allocator)
WHERE saturated.status = 'ok' AND runs.status = 'ok' AND unserved = 0 AND t_ns IS NOT NULL;

-- Generalized fragmentation for T from 10 ns to 100 ms. phi_at(T) gives it for any other.
-- useful_ns: T: the mean useful time per block.
-- phi: (E*T + M0*t) / (M0*(T + t)). Lower is better.
CREATE VIEW phi_curves AS
SELECT trace, league, cpu_model, allocator, useful_ns, phi(lost_bytes, arena_bytes, t_ns, useful_ns) AS phi
FROM phi_inputs, (SELECT pow(10, quarter / 4) AS useful_ns FROM range(4, 33) quarters(quarter));

-- Each pair in which one allocator is faster and the other tighter, and the T at which they tie.
-- faster: It has the lower phi below t_star_ns.
-- tighter: It has the lower phi above t_star_ns.
-- t_star_ns: T*; not above 0 if the tighter one wins at every T.
CREATE VIEW phi_crossovers AS
SELECT trace, league, cpu_model, quick.allocator AS faster, tight.allocator AS tighter,
    t_star(quick.lost_bytes, quick.t_ns, tight.lost_bytes, tight.t_ns, arena_bytes) AS t_star_ns
FROM phi_inputs quick JOIN phi_inputs tight USING (trace, league, cpu_model, arena_bytes)
WHERE quick.lost_bytes > tight.lost_bytes AND quick.t_ns < tight.t_ns;

-- The allocator with the lowest phi in each range of T.
-- from_ns: The range starts at this T.
-- to_ns: The range ends at this T; NULL if it has no end.
CREATE VIEW phi_winners AS
WITH bounds AS (
    SELECT trace, league, cpu_model, own.allocator,
        greatest(0, max(t_star(rival.lost_bytes, rival.t_ns, own.lost_bytes, own.t_ns, arena_bytes))
            FILTER (WHERE rival.lost_bytes > own.lost_bytes)) AS from_ns,
        min(t_star(own.lost_bytes, own.t_ns, rival.lost_bytes, rival.t_ns, arena_bytes))
            FILTER (WHERE rival.lost_bytes < own.lost_bytes) AS to_ns,
        bool_or(rival.lost_bytes = own.lost_bytes AND rival.t_ns < own.t_ns) AS outrun
    FROM phi_inputs own JOIN phi_inputs rival USING (trace, league, cpu_model, arena_bytes)
    GROUP BY trace, league, cpu_model, own.allocator
)
SELECT trace, league, cpu_model, allocator, from_ns, to_ns FROM bounds
WHERE NOT outrun AND (to_ns IS NULL OR from_ns < to_ns);

-- The fifteen algorithms of Sineglazov et al. by generalized fragmentation, on each workload of the policies study.
-- phi: Mean over the seeds. Lower is better.
-- low: Least over the seeds.
-- high: Greatest over the seeds.
CREATE VIEW study_phi AS
WITH measured AS (
    SELECT workload, allocator, seed,
        max(value) FILTER (WHERE metric = 'measured_f') AS lost, max(value) FILTER (WHERE metric = 't_ns') AS t_ns
    FROM study_measurements WHERE study = 'policies' GROUP BY workload, allocator, seed
)
SELECT workload, allocator, useful_ns, avg(phi(lost, 1, t_ns, useful_ns)) AS phi,
    min(phi(lost, 1, t_ns, useful_ns)) AS low, max(phi(lost, 1, t_ns, useful_ns)) AS high
FROM measured, (SELECT pow(10, half / 2) AS useful_ns FROM range(2, 17) halves(half))
GROUP BY workload, allocator, useful_ns;

-- Time per event of first fit, A6 and A7 as the arena shrinks and more searches fail.
-- ns_per_event: Mean over the seeds.
-- low: Least over the seeds.
-- high: Greatest over the seeds.
CREATE VIEW study_guard AS
SELECT workload, allocator, avg(value) FILTER (WHERE metric = 'p_fail') AS p_fail,
    avg(value) FILTER (WHERE metric = 'ns_per_event') AS ns_per_event,
    min(value) FILTER (WHERE metric = 'ns_per_event') AS low, max(value) FILTER (WHERE metric = 'ns_per_event') AS high
FROM study_measurements WHERE study = 'guard' GROUP BY workload, allocator, condition;

-- Generalized fragmentation of every ranked run at the T given, in ns.
CREATE MACRO phi_at(useful_ns) AS TABLE
SELECT trace, league, cpu_model, allocator, phi(lost_bytes, arena_bytes, t_ns, useful_ns) AS phi FROM phi_inputs;
