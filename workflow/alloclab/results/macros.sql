-- The sign of a difference, or 0 if it is within the tolerance.
CREATE MACRO beyond_tie(difference, tolerance) AS
CASE WHEN abs(difference) <= tolerance + 1e-9 THEN 0 ELSE sign(difference) END;

-- Generalized fragmentation from E, M0, t and T.
CREATE MACRO phi(lost, arena, call_ns, useful_ns) AS
(lost::DOUBLE * useful_ns + arena::DOUBLE * call_ns) / (arena::DOUBLE * (useful_ns + call_ns));

-- T* from E1, t1, E2, t2 and M0, where E1 > E2: above it the second allocator has the lower phi.
CREATE MACRO t_star(lost_1, call_ns_1, lost_2, call_ns_2, arena) AS
((arena - lost_1)::DOUBLE * call_ns_2 - (arena - lost_2)::DOUBLE * call_ns_1) / (lost_1 - lost_2);

-- The weighted mean of a group's figures; NULL unless every row has one.
CREATE MACRO mean_of_all(figure, weight) AS
CASE WHEN count(figure) = count(*) THEN sum(figure * weight) / sum(weight) END;

-- Whether a figure keeps a limit. It does if there is no limit, or if none of the rivals has the figure.
CREATE MACRO keeps_limit(figure, most, rivals_with_figure) AS
most IS NULL OR rivals_with_figure = 0 OR coalesce(figure <= most, false);

-- How many times as fast a rival must be to have a clear lead. Times wander, so they need steps to agree or a wide gap.
CREATE MACRO clear_lead(by_instructions, own_steps, rival_steps, rival_has_worse_bound) AS
greatest(
    -- The 2 stands for the work of a call that no step counts.
    CASE WHEN by_instructions THEN 1.25 WHEN own_steps + 2 >= 2 * (rival_steps + 2) THEN 1.5 ELSE 3 END,
    CASE WHEN rival_has_worse_bound THEN 2 ELSE 1 END
);

-- By how much one size exceeds another, in words: in percent, or in bytes if that is under 0.1%.
CREATE MACRO size_excess(larger, smaller) AS
CASE WHEN larger < 1.001 * smaller THEN format('{:,} bytes', larger - smaller) ELSE format('{:.1f}%', 100 * (larger / smaller - 1)) END;

-- A reason code in words. `said` is a struct of the texts that they name.
CREATE MACRO ranking_reason(code, said) AS CASE code $REASONS END;
