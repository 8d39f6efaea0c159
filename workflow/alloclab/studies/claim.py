"""What a claim is: a statement, and tests that turn measurements into a number with an accepted range."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

# The figures of one seed, by (allocator, metric). A test that misses one does not apply there.
Sample = Mapping[tuple[str, str], float]
Samples = Mapping[tuple[str, str | None], Sequence[Sample]]  # by (workload, condition)
Bounds = tuple[float | None, float | None]
# What the expected value rests on: a publication, an unpublished simulation, or algebra that no run can change.
Basis = Literal["published", "model", "algebra"]

BELOW_ONE: Bounds = (None, 1.0)
ABOVE_ONE: Bounds = (1.0, None)


@dataclass(frozen=True)
class Check:
    value: Callable[[Sample], float]
    accept: Bounds
    label: str | None = None
    published: float | None = None
    workload: str = ""  # only those that start so
    condition: str | None = None  # only this one


@dataclass(frozen=True, kw_only=True)
class Claim:
    key: str
    study: str
    source: str
    statement: str
    published: str
    measure: str
    criterion: str
    checks: Sequence[Check]
    basis: Basis = "published"
    style: str = "{:.3g}×"  # most values are ratios
    remark: Callable[[Samples], str] | None = None


def figure(allocator: str, metric: str, scale: float = 1) -> Callable[[Sample], float]:
    return lambda sample: sample[allocator, metric] * scale


def ratio(metric: str, allocator: str, rival: str) -> Callable[[Sample], float]:
    return lambda sample: sample[allocator, metric] / sample[rival, metric]


def near(value: Callable[[Sample], float], published: float, tolerance: float, label: str | None = None) -> Check:
    return Check(value, (published - tolerance, published + tolerance), label, published)
