"""The published claims that one policy beats another."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise

from alloclab.studies.catalogue import EXPONENTIAL, FIFTEEN, FOUR_FITS, GUARD_ARENAS, MOVING, TRACE_PREFIX, UNIFORM
from alloclab.studies.claim import ABOVE_ONE, BELOW_ONE, Check, Claim, Sample, Samples, near, ratio
from alloclab.studies.reference_claims import COURSE, PAPER

A3, A4, A5, A6, A7 = (
    "partial_compacting_fit",
    "segregated_best_fit",
    "lazy_split_fit",
    "max_guard_fit",
    "adaptive_guard_fit",
)
FULL = ("compacting_first_fit", "compacting_best_fit")
USEFUL_NS = {"T = 1 µs": 1e3, "T = 100 µs": 1e5, "T = 10 ms": 1e7}
LOST, TIME = "measured_f", "t_ns"
SHEN_PETERSON = "Shen and Peterson (1974)"
IS_LOWER, IS_HIGHER = "The whole 95% interval is below 1.", "The whole 95% interval is above 1."
FOLLOWING = 1.15


def _lost_share(sample: Sample, allocator: str) -> float:
    """With control bytes, as Φ counts it. Measurements stored by the first release lack them."""
    return sample.get((allocator, "lost_share"), sample[allocator, LOST])


def phi(sample: Sample, allocator: str, useful_ns: float) -> float:
    lost, call_ns = _lost_share(sample, allocator), sample[allocator, TIME]
    return (lost * useful_ns + call_ns) / (useful_ns + call_ns)


def _lowest_phi(champions: Sequence[str], rivals: Sequence[str]) -> list[Check]:
    def at(useful_ns: float) -> Callable[[Sample], float]:
        def best(sample: Sample, names: Sequence[str]) -> float:
            # One that could not serve the workload is no rival; if none could, the test does not apply.
            present = [name for name in names if (name, TIME) in sample] or names
            return min(phi(sample, name, useful_ns) for name in present)

        return lambda sample: best(sample, champions) / best(sample, [name for name in rivals if name not in champions])

    return [Check(at(useful_ns), BELOW_ONE, label) for label, useful_ns in USEFUL_NS.items()]


def _printed_to_true_crossover(sample: Sample) -> float:
    """The two formulas share their numerator."""
    loose, tight = sample["buddy", LOST], sample["best_fit", LOST]
    return (loose - tight) / (loose + tight)


def _best_to_worst_other(metric: str) -> Callable[[Sample], float]:
    return lambda sample: (
        sample["best_fit", metric] / max(sample[fit, metric] for fit in FOUR_FITS if fit != "best_fit")
    )


def _a7_to_better(sample: Sample) -> float:
    return sample[A7, "ns_per_event"] / min(sample[name, "ns_per_event"] for name in ("first_fit", A6))


def overtaking_point(points: Sequence[tuple[float, float]]) -> float | None:
    """From (P_fail, time ratio): the P_fail beyond which the ratio stays below 1, interpolated, if any."""
    ordered = sorted(points)
    if ordered[-1][1] >= 1:
        return None
    for (low, slower), (high, faster) in reversed(list(pairwise(ordered))):
        if slower >= 1:
            return low + (high - low) * (slower - 1) / (slower - faster)
    return ordered[0][0]


def _where_a6_overtakes(samples: Samples) -> str:
    curves, a6_to_first = defaultdict(list), ratio("ns_per_event", A6, "first_fit")
    for (workload, _), seeds in samples.items():
        p_fail = statistics.fmean(sample[A6, "p_fail"] for sample in seeds)
        curves[workload].append((p_fail, statistics.fmean(map(a6_to_first, seeds))))
    found = {workload: overtaking_point(curve) for workload, curve in curves.items()}
    listed = [f"{'never' if at is None else f'{at:.2g}'} ({workload})" for workload, at in found.items()]
    return "A6 overtakes at P_fail " + ", ".join(listed)


def _claim(
    key: str, statement: str, measure: str, checks: list[Check], criterion: str = IS_LOWER, source: str = PAPER
) -> Claim:
    return Claim(
        key=key,
        study="policies",
        source=source,
        statement=statement,
        published="no figure",
        measure=measure,
        criterion=criterion,
        checks=checks,
    )


POLICY_CLAIMS = [
    _claim(
        "a4_fragments_as_best_fit",
        "A4, segregated best fit, fragments as best fit does.",
        "Bytes lost by A4 / by best fit",
        [near(ratio(LOST, A4, "best_fit"), 1, 0.01)],
        "Within 1%.",
    ),
    _claim(
        "a4_costs_less",
        "A4 costs less time than best fit.",
        "t of A4 / t of best fit",
        [Check(ratio(TIME, A4, "best_fit"), BELOW_ONE)],
    ),
    _claim(
        "a4_lowest_phi",
        "A4 has the lowest Φ of the algorithms that do not move blocks.",
        "Φ of A4 / lowest Φ of the other eleven",
        _lowest_phi([A4], [name for name in FIFTEEN if name not in MOVING]),
    ),
    _claim(
        "a5_wastes_less",
        "A5, lazy splitting, wastes less memory than buddy.",
        "Bytes lost by A5 / by buddy",
        [Check(ratio(LOST, A5, "buddy"), BELOW_ONE)],
    ),
    _claim(
        "a5_is_faster",
        "A5 is faster than first fit.",
        "t of A5 / t of first fit",
        [Check(ratio(TIME, A5, "first_fit"), BELOW_ONE)],
    ),
    Claim(
        key="a6_overtakes",
        study="guard",
        source=PAPER,
        statement="A6, first fit with a guard, is faster than first fit once P_fail is high enough.",
        published="no figure",
        measure="Time of A6 / time of first fit; P_fail rises as the arena shrinks",
        criterion=IS_LOWER,
        checks=[Check(ratio("ns_per_event", A6, "first_fit"), BELOW_ONE, condition=list(GUARD_ARENAS)[-1])],
        remark=_where_a6_overtakes,
    ),
    Claim(
        key="a7_follows",
        study="guard",
        source=PAPER,
        statement="A7, which guards only a nearly full heap, follows the better of first fit and A6.",
        published="no figure",
        measure="Time of A7 / time of the better of the two",
        criterion=f"At most {FOLLOWING}.",
        checks=[Check(_a7_to_better, (0, FOLLOWING))],
    ),
    _claim(
        "compaction_lowest_phi",
        "Full compaction has the lowest Φ of all fifteen algorithms.",
        "Lower Φ of A1 and A2 / lowest Φ of the other thirteen",
        _lowest_phi(FULL, FIFTEEN),
    ),
    _claim(
        "full_beats_partial",
        "Full compaction has a lower Φ than partial compaction.",
        "Φ of A1 / Φ of A3, both first fit",
        _lowest_phi(FULL[:1], [A3]),
    ),
    Claim(
        key="printed_crossover",
        study="policies",
        source=PAPER,
        statement="Two allocators tie at T* = ((M0 − E1)·t2 − (M0 − E2)·t1) / (E1 + E2), as printed.",
        published="a formula, settled by algebra: equating the two Φ gives E1 − E2 as the divisor",
        basis="algebra",
        measure="Printed T* / the T at which buddy and best fit tie",
        criterion="Within 1%. The algebra decides; the figures only show how far off the printed formula is.",
        checks=[near(_printed_to_true_crossover, 1, 0.01)],
    ),
    _claim(
        "buddy_on_uniform_sizes",
        "On uniform sizes, binary buddy has less total fragmentation than weighted buddy.",
        "Bytes lost by binary / by weighted buddy",
        [Check(ratio(LOST, "buddy", "weighted_buddy"), BELOW_ONE, workload=UNIFORM)],
        source=SHEN_PETERSON,
    ),
    _claim(
        "buddy_on_exponential_sizes",
        "On exponential sizes, binary buddy has more total fragmentation than weighted buddy.",
        "Bytes lost by binary / by weighted buddy",
        [Check(ratio(LOST, "buddy", "weighted_buddy"), ABOVE_ONE, workload=EXPONENTIAL)],
        IS_HIGHER,
        SHEN_PETERSON,
    ),
    _claim(
        "weighted_buddy_on_traces",
        "Real programs ask mostly for small blocks, so there too weighted buddy should lose less than binary.",
        "Bytes lost by binary / by weighted buddy",
        [Check(ratio(LOST, "buddy", "weighted_buddy"), ABOVE_ONE, workload=TRACE_PREFIX)],
        IS_HIGHER,
        f"Our extension of {SHEN_PETERSON}",
    ),
    _claim(
        "best_fit_is_worst",
        "Best fit is usually the worst of the four fits.",
        "Best fit / the worst of first, next and worst fit",
        [
            Check(_best_to_worst_other(metric), ABOVE_ONE, label)
            for metric, label in ((LOST, "bytes lost"), (TIME, "time"))
        ],
        IS_HIGHER,
        COURSE,
    ),
]
