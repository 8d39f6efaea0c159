-- The sign of a difference, or 0 if it is within the tolerance.
CREATE MACRO beyond_tie(difference, tolerance) AS
CASE WHEN abs(difference) <= tolerance + 1e-9 THEN 0 ELSE sign(difference) END;

-- Generalized fragmentation from E, M0, t and T.
CREATE MACRO phi(lost, arena, call_ns, useful_ns) AS
(lost::DOUBLE * useful_ns + arena::DOUBLE * call_ns) / (arena::DOUBLE * (useful_ns + call_ns));

-- T* from E1, t1, E2, t2 and M0, where E1 > E2: above it the second allocator has the lower phi.
CREATE MACRO t_star(lost_1, call_ns_1, lost_2, call_ns_2, arena) AS
((arena - lost_1)::DOUBLE * call_ns_2 - (arena - lost_2)::DOUBLE * call_ns_1) / (lost_1 - lost_2);
