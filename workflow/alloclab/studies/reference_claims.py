"""The published figures, and what would count as reproducing each."""

from collections.abc import Callable

from alloclab.studies.catalogue import FOUR_FITS
from alloclab.studies.claim import Check, Claim, Sample, figure, near, ratio

COURSE = "A course report"
MODEL = "An independent model, not a publication"
PAPER = "Sineglazov, Yurchenko, Tupitsin and Kozlov (2015)"
# Ratios of times move with the machine, so a published range is widened by this factor on both sides.
SLACK = 2
WITHIN_SLACK = f"Within a factor of {SLACK} of the published figure."
BUDDY_BY_HAND = (0, 256, 384, 512, 256, 256, 128, 640, 256, 768)  # four offsets, then size and offset of each hole
SATURATED = {"best_fit": 0.927, "first_fit": 0.899, "next_fit": 0.878, "worst_fit": 0.820}


def _fill(key: str, source: str, allocator: str, settings: str, percent: float) -> Claim:
    return Claim(
        key=key,
        study="fill",
        source=source,
        statement=f"Requests of 1 to 128 bytes fill {percent:.2f}% of 4 MiB under {allocator} ({settings}).",
        published=f"{percent:.2f}%" + (", a model's figure" if source == MODEL else ""),
        basis="model" if source == MODEL else "published",
        measure="Utilization, %",
        criterion="Equal to two decimal places.",
        checks=[near(figure(allocator, "utilization", 100), percent, 0.005)],
        style="{:.2f}% utilization",
    )


def _pair_ratio(allocator: str, rival: str) -> Callable[[Sample], float]:
    def total(sample: Sample, name: str) -> float:
        return sample[name, "alloc_ns"] + sample[name, "free_ns"]

    return lambda sample: total(sample, allocator) / total(sample, rival)


def _holes_to_rule(fit: str) -> Callable[[Sample], float]:
    return lambda sample: sample[fit, "holes"] / (sample[fit, "p_split"] * sample[fit, "blocks"] / 2)


def _estimate_to_measured(fit: str, part: str, metric: str) -> Callable[[Sample], float]:
    return lambda sample: sample[fit, part] / sample[fit, metric]


def _loss_estimate(part: str, name: str, formula: str, metric: str, meaning: str) -> Claim:
    return Claim(
        key=f"estimate_{part}",
        study="saturation",
        source=PAPER,
        statement=f"The {name} loss of a saturated heap is {formula}.",
        published="a formula, with no measurements",
        measure=f"Estimate / measured share of the arena {meaning}",
        criterion="Within 10%.",
        checks=[near(_estimate_to_measured(fit, part, metric), 1, 0.1, fit) for fit in FOUR_FITS],
    )


MALLOCS = {"glibc": "malloc returning memory", "glibc keeping memory": "malloc keeping memory"}
SEARCHES = {"mckusick_karels scan": "page_search=scan", "mckusick_karels": "page_search=partial"}

REFERENCE_CLAIMS = [
    _fill("fill_buddy", COURSE, "buddy", "header=16", 55.61),
    _fill("fill_mckusick_karels", COURSE, "mckusick_karels", "page_header=48, reserved_pages=1", 72.82),
    _fill("fill_best_fit", MODEL, "best_fit", "header=32, align=8", 64.50),
    _fill(
        "fill_best_fit_course",
        f"{COURSE}, whose program loses a header at each split",
        "best_fit",
        "header=32, align=8",
        48.82,
    ),
    Claim(
        key="fill_page_search",
        study="fill",
        source=COURSE,
        statement="In the fill experiment, McKusick–Karels allocs take 43 times buddy's and 61 times best fit's time.",
        published="43 and 61 times",
        measure="Time of a served alloc, as a multiple of the rival's",
        criterion=WITHIN_SLACK,
        checks=[
            Check(ratio("alloc_ns", pages, rival), (times / SLACK, times * SLACK), f"{search} against {rival}", times)
            for pages, search in SEARCHES.items()
            for rival, times in (("buddy", 43), ("best_fit", 61))
        ],
    ),
    Claim(
        key="buddy_by_hand",
        study="buddy",
        source="A worked example",
        statement="In 1024 bytes, allocs of 256, 128, 64 and 128 land at 0, 256, 384 and 512. "
        "Freeing the middle two leaves 256 at 256, 128 at 640 and 256 at 768.",
        published="10 figures",
        measure="Figures that agree",
        criterion="All agree.",
        checks=[
            near(
                lambda sample: sum(
                    sample.get(("buddy", f"figure_{index}")) == value for index, value in enumerate(BUDDY_BY_HAND)
                ),
                len(BUDDY_BY_HAND),
                0,
            )
        ],
        style="{:.0f} figures agree",
    ),
    Claim(
        key="slab_objects",
        study="slab",
        source=COURSE,
        statement="One 4 MiB slab with a 40-byte header holds 262,141 objects of 16 bytes.",
        published="262,141",
        measure="Objects in the slab",
        criterion="Equal.",
        checks=[near(figure("slab", "objects"), 262_141, 0)],
        style="{:,.0f} objects",
    ),
    Claim(
        key="slab_allocs",
        study="slab",
        source=COURSE,
        statement="With 10,000 objects of one size, slab allocs are about level with malloc.",
        published="about 1",
        measure="Time of malloc / time of a slab alloc",
        criterion=WITHIN_SLACK,
        checks=[
            Check(ratio("alloc_ns", name, "slab"), (1 / SLACK, SLACK), label, 1) for name, label in MALLOCS.items()
        ],
    ),
    Claim(
        key="slab_frees",
        study="slab",
        source=COURSE,
        statement="With 10,000 objects of one size, slab frees are 10 to 140 times faster than the C library's.",
        published="10 to 140 times",
        measure="Time of free / time of a slab free",
        criterion=WITHIN_SLACK,
        checks=[
            Check(ratio("free_ns", name, "slab"), (10 / SLACK, 140 * SLACK), label) for name, label in MALLOCS.items()
        ],
    ),
    Claim(
        key="mmap",
        study="mmap",
        source=COURSE,
        statement="A mapping per request is 8 to 18 times slower than power-of-two lists and buddy.",
        published="8 to 18 times",
        measure="Time of an alloc and its free, as a multiple of the rival's",
        criterion=WITHIN_SLACK,
        checks=[
            Check(_pair_ratio("mmap", rival), (8 / SLACK, 18 * SLACK), rival) for rival in ("power_of_two", "buddy")
        ],
    ),
    Claim(
        key="fifty_percent",
        study="saturation",
        source="Knuth",
        statement="In equilibrium there are p·N/2 holes, for N used blocks and p the share of allocs that split.",
        published="1",
        measure="Holes / (p·N/2)",
        criterion="Within 3%.",
        checks=[near(_holes_to_rule(fit), 1, 0.03, fit) for fit in FOUR_FITS],
        style="{:.3f}×",
    ),
    Claim(
        key="saturation",
        study="saturation",
        source=MODEL,
        statement="A saturated heap is fullest under best fit, then first, next and worst fit.",
        published="; ".join(f"{share:.3f} ({fit})" for fit, share in SATURATED.items()) + ": a model's figures",
        basis="model",
        measure="Mean live bytes / arena",
        criterion="Within 0.02. The model has no headers; ours are 8 bytes.",
        checks=[near(figure(fit, "utilization"), share, 0.02, fit) for fit, share in SATURATED.items()],
        style="{:.3f}",
    ),
    _loss_estimate("f", "total", "f = (M0 − N·S0) / M0", "measured_f", "that holds no payload"),
    _loss_estimate("f_i", "internal", "f_i = N(1 − p)·Δl_min / (2·M0)", "unsplit", "in remainders left unsplit"),
    _loss_estimate("f_e", "external", "f_e = f − f_i", "measured_f_e", "in free blocks"),
]
