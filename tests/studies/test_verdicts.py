import numpy as np
import pytest

from alloclab.replay.events import Events
from alloclab.studies.catalogue import FIFTEEN
from alloclab.studies.notebook import build, chunk_of, measured
from alloclab.studies.policy_claims import overtaking_point
from alloclab.studies.references import NO_HEADER, block_for
from alloclab.studies.remainders import unsplit_share
from alloclab.studies.running import measure
from alloclab.studies.verdicts import CLAIMS, interval, judge
from alloclab.traces.prepared import ALLOC, FREE


def claim_on_a4_time(**ratios_by_workload):
    rows = [
        row
        for workload, ratios in ratios_by_workload.items()
        for seed, ratio in enumerate(ratios)
        for name, time in (("segregated_best_fit", 100 * ratio), ("best_fit", 100))
        for row in measured("policies", workload, name, {"t_ns": time}, seed)
    ]
    (claim,) = judge(rows)["claims"]
    return claim


def verdict_on_a4_time(**ratios_by_workload):
    claim = claim_on_a4_time(**ratios_by_workload)
    return claim["verdict"], claim["depends_on"]


def test_interval_worked_by_hand():
    # The standard error of the exponents 1..5 is 0.7071, and Student's t for 4 degrees of freedom is 2.776.
    assert interval([2, 4, 8, 16, 32]) == pytest.approx((2**3, 2 ** (3 - 1.963), 2 ** (3 + 1.963)), rel=0.001)


def test_the_verdict_follows_the_data():
    faster, slower, unclear = [0.5, 0.52, 0.48], [1.5, 1.52, 1.48], [0.7, 1.2, 0.9]
    assert verdict_on_a4_time(a=faster, b=faster) == ("holds", None)
    assert verdict_on_a4_time(a=slower, b=unclear) == ("does not hold", None)
    assert verdict_on_a4_time(a=[1, 1, 1], b=unclear) == ("inconclusive", None)
    assert verdict_on_a4_time(a=faster, b=slower, c=unclear) == (
        "depends",
        "On the workload. Holds: a. Too close to call: c. Fails: b.",
    )


def test_each_measured_number_names_its_case():
    assert claim_on_a4_time(a=[0.5], b=[2])["measured"] == "0.5× (a); 2× (b)"
    assert claim_on_a4_time(a=[1], b=[3], c=[0.25], d=[2], e=[1])["measured"] == "from 0.25× (c) to 3× (b)"


def test_unsplit_remainders_leave_out_headers_and_rounding():
    # Requests of 100 and 81 bytes need blocks of 112 and 96. In the hole of 112, the second leaves 16 unsplit.
    start = np.concatenate([chunk_of(ALLOC, [0, 1], 100), chunk_of(FREE, [0]), chunk_of(ALLOC, [0], 5000)])
    calls = Events([start, chunk_of(ALLOC, [0], 81)], 5, 2)
    assert unsplit_share(build("first_fit", False, **NO_HEADER), calls, 1024, block_for) == 16 / 1024


def test_overtaking_point_is_the_last_crossing():
    assert overtaking_point([(0, 0.9), (1, 1.2), (3, 0.8), (5, 0.5)]) == pytest.approx(2)
    assert overtaking_point([(0, 0.9), (1, 1.2)]) is None


def test_studies_give_every_claim_a_verdict(make_trace):
    named = ("app", make_trace(allocs=3000, lifetimes={"mean": 300}))
    jobs = [measure("reference results"), measure("policy claims"), measure("policy claims", named)]
    rows = [row for job in jobs for row in job["study_measurements"]]
    verdicts = {claim["claim"]: claim["verdict"] for claim in judge(rows)["claims"]}
    assert list(verdicts) == [claim.key for claim in CLAIMS]
    assert len({row["allocator"] for row in rows if row["study"] == "policies"}) == len(FIFTEEN) == 15
    # The claims that no timing enters.
    holding = ["fill_buddy", "fill_mckusick_karels", "fill_best_fit", "buddy_by_hand", "slab_objects"]
    assert {verdicts[key] for key in [*holding, "fifty_percent", "saturation", "a4_fragments_as_best_fit"]} == {"holds"}
    assert verdicts["fill_best_fit_course"] == verdicts["printed_crossover"] == "does not hold"
    unpublished = {claim.key: claim.basis for claim in CLAIMS if claim.basis != "published"}
    assert unpublished == {"fill_best_fit": "model", "saturation": "model", "printed_crossover": "algebra"}
