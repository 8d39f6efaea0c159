"""From measurements to a verdict on each claim."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from alloclab.records.declaring import Row
from alloclab.records.measurement import Tables
from alloclab.studies.claim import Bounds, Claim, Samples
from alloclab.studies.policy_claims import POLICY_CLAIMS
from alloclab.studies.reference_claims import REFERENCE_CLAIMS

CLAIMS = [*REFERENCE_CLAIMS, *POLICY_CLAIMS]
STUDENT_T_95 = {2: 12.706, 3: 4.303, 4: 3.182, 5: 2.776}  # by number of samples
MOST_LISTED = 4
STATED = ("study", "source", "statement", "published", "basis", "measure", "criterion")


def interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The mean, and the ends of its 95% confidence interval. Most values are ratios, so it is taken in logarithms."""
    if min(values) == max(values) or min(values) <= 0:
        return statistics.mean(values), min(values), max(values)
    logs = [math.log(value) for value in values]
    mean, margin = statistics.mean(logs), STUDENT_T_95[len(logs)] * statistics.stdev(logs) / math.sqrt(len(logs))
    return math.exp(mean), math.exp(mean - margin), math.exp(mean + margin)


def outcome(mean: float, low: float, high: float, accept: Bounds) -> str:
    """A range is met by the mean. One bound says "better than", which the whole interval must show."""
    least, most = (-math.inf if accept[0] is None else accept[0]), (math.inf if accept[1] is None else accept[1])
    if None not in accept:
        return "holds" if least <= mean <= most else "fails"
    if least < low and high < most:
        return "holds"
    return "fails" if high < least or low > most else "tie"


def _cases(claim: Claim, samples: Samples) -> Iterator[Row]:
    for (workload, condition), seeds in samples.items():
        for check in claim.checks:
            if not workload.startswith(check.workload) or check.condition not in (None, condition):
                continue
            with suppress(KeyError, ZeroDivisionError):  # this workload did not measure what the check needs
                value, low, high = interval([float(check.value(sample)) for sample in seeds])
                yield {
                    "claim": claim.key,
                    "workload": workload,
                    "condition": ", ".join(filter(None, (condition, check.label))) or None,
                    "value": value,
                    "low": low,
                    "high": high,
                    "samples": len(seeds),
                    "published_value": check.published,
                    "accept_low": check.accept[0],
                    "accept_high": check.accept[1],
                    "outcome": outcome(value, low, high, check.accept),
                }


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return "; ".join(names[:MOST_LISTED]) + more


def depends_on(cases: Sequence[Row]) -> str:
    """The one thing that decides the outcome, if one does, and where the claim holds, ties and fails."""
    for varied in ("condition", "workload"):
        held = {(case[varied], case["outcome"] == "holds") for case in cases}
        if len(held) == len({case[varied] for case in cases}):
            cause, labels = f"the {varied}", [case[varied] for case in cases]
            break
    else:
        cause, labels = "the workload and the condition", [f"{case['workload']}, {case['condition']}" for case in cases]
    parts = [f"On {cause}."]
    for result, words in (("holds", "Holds"), ("tie", "Too close to call"), ("fails", "Fails")):
        if names := list(
            dict.fromkeys(label for label, case in zip(labels, cases, strict=True) if case["outcome"] == result)
        ):
            parts.append(f"{words}: {_listed(names)}.")
    return " ".join(parts)


def _labelled_values(claim: Claim, cases: Sequence[Row]) -> str:
    """Each value with the case that gave it; of many, the least and the greatest."""
    one_workload = len({case["workload"] for case in cases}) == 1

    def labelled(case: Row) -> str:
        workload = None if one_workload and case["condition"] else case["workload"]
        return f"{claim.style.format(case['value'])} ({', '.join(filter(None, (workload, case['condition'])))})"

    if len(cases) <= MOST_LISTED:
        return "; ".join(map(labelled, cases))
    ordered = sorted(cases, key=lambda case: case["value"])
    if (least := claim.style.format(ordered[0]["value"])) == claim.style.format(ordered[-1]["value"]):
        return f"{least} (all {len(cases)} cases)"
    return f"from {labelled(ordered[0])} to {labelled(ordered[-1])}"


def verdict_of(outcomes: set[str]) -> str:
    if "holds" in outcomes:
        return "holds" if len(outcomes) == 1 else "depends"
    return "does not hold" if "fails" in outcomes else "inconclusive"


def _verdict(claim: Claim, cases: Sequence[Row], samples: Samples) -> Row:
    measured, verdict = _labelled_values(claim, cases), verdict_of({case["outcome"] for case in cases})
    return {
        "claim": claim.key,
        **{name: getattr(claim, name) for name in STATED},
        "measured": f"{measured}. {claim.remark(samples)}" if claim.remark else measured,
        "verdict": verdict,
        "depends_on": depends_on(cases) if verdict == "depends" else None,
    }


def _samples(measurements: Sequence[Row], study: str) -> Samples:
    found: dict[tuple[str, str | None], dict[int, dict[tuple[str, str], float]]] = defaultdict(
        lambda: defaultdict(dict)
    )
    for row in measurements:
        if row["study"] == study:
            found[row["workload"], row["condition"]][row["seed"]][row["allocator"], row["metric"]] = row["value"]
    return {place: list(seeds.values()) for place, seeds in found.items()}


def judge(measurements: Sequence[Row]) -> Tables:
    """A claim for which nothing was measured gets no row."""
    tables: Tables = {"claims": [], "claim_cases": []}
    by_study = {study: _samples(measurements, study) for study in {claim.study for claim in CLAIMS}}
    for position, claim in enumerate(CLAIMS, 1):
        if cases := list(_cases(claim, by_study[claim.study])):
            tables["claims"].append(_verdict(claim, cases, by_study[claim.study]) | {"position": position})
            tables["claim_cases"] += cases
    return tables
