-- Published results and claims, each with a verdict computed from claim_cases.
CREATE TABLE claims (
    claim VARCHAR, -- A short key.
    position INTEGER, -- Reading order.
    study VARCHAR, -- The study that measured it.
    source VARCHAR, -- Who published it.
    statement VARCHAR, -- What they say.
    published VARCHAR, -- Their value, in words.
    measured VARCHAR, -- Our values, or their range, each with its case.
    measure VARCHAR, -- What the values in claim_cases are, with their unit.
    criterion VARCHAR, -- What a case must show to hold.
    verdict VARCHAR, -- holds (in every case), depends (in some), inconclusive (every case ties) or does not hold.
    depends_on VARCHAR, -- For depends: on what, and where it holds.
    basis VARCHAR -- What the expected value rests on: published, model (an unpublished simulation) or algebra.
);

-- Each workload and condition under which a claim was tested.
CREATE TABLE claim_cases (
    claim VARCHAR,
    workload VARCHAR, -- A synthetic workload, or 'trace NAME'.
    condition VARCHAR, -- What else was varied; NULL if nothing was.
    value DOUBLE, -- Geometric mean over the seeds or repeats.
    low DOUBLE, -- Lower end of its 95% interval.
    high DOUBLE, -- Upper end of its 95% interval.
    samples INTEGER, -- Seeds or repeats.
    published_value DOUBLE, -- The published figure, if there is a single one.
    accept_low DOUBLE, -- The claim holds from this value; NULL for no bound.
    accept_high DOUBLE, -- The claim holds up to this value; NULL for no bound.
    outcome VARCHAR -- holds or fails, by the mean; with only one bound, by the interval, and tie if that includes the bound.
);

-- Every figure that the studies measured.
CREATE TABLE study_measurements (
    study VARCHAR,
    workload VARCHAR,
    condition VARCHAR,
    seed INTEGER, -- The seed of a random workload, or the repeat of a fixed one.
    allocator VARCHAR, -- The algorithm, and any setting that the study varies.
    metric VARCHAR, -- What was measured; mostly named as in runs and saturated.
    value DOUBLE, -- The figure.
    host VARCHAR,
    cpu_model VARCHAR
);
