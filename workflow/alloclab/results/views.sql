-- The saturated runs that are ranked by generalized fragmentation: those that may be ranked and served every request.
-- arena_bytes: M0.
-- charged_bytes: The E that phi takes: M0 times the share of the whole heap, control bytes included, that holds no payload.
CREATE VIEW phi_inputs AS
SELECT trace, league, saturated.cpu_model, allocator, arena_bytes, lost_bytes, t_ns, control_bytes,
    (lost_bytes + coalesce(control_bytes, 0)) * arena_bytes / (arena_bytes + coalesce(control_bytes, 0)) AS charged_bytes
FROM saturated JOIN allocators USING (allocator) JOIN ranking_eligibility USING (trace, allocator)
WHERE obstacle IS NULL AND comparable_memory AND status = 'ok' AND unserved = 0 AND t_ns IS NOT NULL;

-- Generalized fragmentation for T from 10 ns to 100 ms. phi_at(T) gives it for any other.
-- useful_ns: T: the mean useful time per block.
-- phi: (E*T + M0*t) / (M0*(T + t)). Lower is better.
CREATE VIEW phi_curves AS
SELECT trace, league, cpu_model, allocator, useful_ns, phi(charged_bytes, arena_bytes, t_ns, useful_ns) AS phi
FROM phi_inputs, (SELECT pow(10, quarter / 4) AS useful_ns FROM range(4, 33) quarters(quarter));

-- Each pair in which one allocator is faster and the other tighter, and the T at which they tie.
-- faster: It has the lower phi below t_star_ns.
-- tighter: It has the lower phi above t_star_ns.
-- t_star_ns: T*; not above 0 if the tighter one wins at every T.
CREATE VIEW phi_crossovers AS
SELECT trace, league, cpu_model, quick.allocator AS faster, tight.allocator AS tighter,
    t_star(quick.charged_bytes, quick.t_ns, tight.charged_bytes, tight.t_ns, arena_bytes) AS t_star_ns
FROM phi_inputs quick JOIN phi_inputs tight USING (trace, league, cpu_model, arena_bytes)
WHERE quick.charged_bytes > tight.charged_bytes AND quick.t_ns < tight.t_ns;

-- The allocator with the lowest phi in each range of T.
-- from_ns: The range starts at this T.
-- to_ns: The range ends at this T; NULL if it has no end.
CREATE VIEW phi_winners AS
WITH bounds AS (
    SELECT trace, league, cpu_model, own.allocator,
        greatest(0, max(t_star(rival.charged_bytes, rival.t_ns, own.charged_bytes, own.t_ns, arena_bytes))
            FILTER (WHERE rival.charged_bytes > own.charged_bytes)) AS from_ns,
        min(t_star(own.charged_bytes, own.t_ns, rival.charged_bytes, rival.t_ns, arena_bytes))
            FILTER (WHERE rival.charged_bytes < own.charged_bytes) AS to_ns,
        bool_or(rival.charged_bytes = own.charged_bytes AND rival.t_ns < own.t_ns) AS outrun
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
        coalesce(max(value) FILTER (WHERE metric = 'lost_share'), max(value) FILTER (WHERE metric = 'measured_f')) AS lost,
        max(value) FILTER (WHERE metric = 't_ns') AS t_ns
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
SELECT trace, league, cpu_model, allocator, phi(charged_bytes, arena_bytes, t_ns, useful_ns) AS phi FROM phi_inputs;
