"""A generator's settings, as written in config.yaml. docs/generators.md explains them."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from allocators.core.params import Bytes, Strict, parse_size
from alloclab.traces.limits import MAX_ALLOCS, MAX_SIZE


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {value}")
    return value


def _bytes_or_fraction(value: object) -> object:
    return value if isinstance(value, float) else parse_size(value)


Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Real = Annotated[float, BeforeValidator(_not_a_truth_value)]
Count = Annotated[Whole, Field(ge=1, le=MAX_ALLOCS)]
Size = Annotated[Bytes, Field(le=MAX_SIZE)]
TypicalSize = Annotated[float, BeforeValidator(_bytes_or_fraction), Field(ge=1, le=MAX_SIZE)]

REQUIRED = object()


class Choice(Strict):
    """Settings in which one key selects a kind, and the kind decides which other keys apply."""

    SELECTOR: ClassVar[str]
    KEYS: ClassVar[dict[str, dict[str, Any]]]  # per kind: the keys that apply, with their defaults

    @model_validator(mode="before")
    @classmethod
    def _apply_kind(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not data.keys() <= cls.model_fields.keys():
            return data  # reported by the checks that every model has
        kind = data.get(cls.SELECTOR, cls.model_fields[cls.SELECTOR].default)
        if not isinstance(kind, str) or kind not in cls.KEYS:
            return data
        keys = cls.KEYS[kind]
        for key in data:
            if key != cls.SELECTOR and key not in keys:
                raise ValueError(f"{key!r} does not apply to {cls.SELECTOR} {kind!r}, which takes {', '.join(keys)}")
        for key, default in keys.items():
            if default is REQUIRED and key not in data:
                raise ValueError(f"{cls.SELECTOR} {kind!r} needs {key!r}")
        return keys | data

    @model_serializer(mode="wrap")
    def _only_keys_that_apply(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        keys = self.KEYS[getattr(self, self.SELECTOR)]
        return {key: value for key, value in serialize(self).items() if key == self.SELECTOR or key in keys}


class Sizes(Choice):
    SELECTOR = "distribution"
    KEYS: ClassVar = {
        "constant": {"size": REQUIRED},
        "uniform": {"min": 1, "max": REQUIRED},
        "exponential": {"mean": REQUIRED, "min": 1, "max": MAX_SIZE},
        "lognormal": {"median": REQUIRED, "sigma": 1.0, "min": 1, "max": MAX_SIZE},
        "power_law": {"exponent": 2.0, "min": 16, "max": 2**20},
        "weighted": {"values": REQUIRED, "weights": None},
    }

    distribution: Literal["constant", "uniform", "exponential", "lognormal", "power_law", "weighted"] = "uniform"
    size: Size = 1
    min: Size = 1
    max: Size = MAX_SIZE
    mean: TypicalSize = 1
    median: TypicalSize = 1
    sigma: Annotated[Real, Field(gt=0, le=10)] = 1
    exponent: Annotated[Real, Field(gt=0, le=10)] = 2
    values: Annotated[list[Size], Field(min_length=1)] = Field(default_factory=list)
    weights: list[Annotated[Real, Field(ge=0, le=1e18)]] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min {self.min} is above max {self.max}")
        for key in {"mean", "median"} & self.model_fields_set:
            if not self.min <= getattr(self, key) <= self.max:
                raise ValueError(f"{key} {getattr(self, key):g} is not between min {self.min} and max {self.max}")
        if self.distribution == "power_law" and self.min == 0:
            raise ValueError("a power law needs a min of at least 1")
        if self.weights is not None and (len(self.weights) != len(self.values) or not any(self.weights)):
            raise ValueError(f"give one weight for each of the {len(self.values)} values, not all zero")
        return self


class Lifetimes(Choice):
    """Counted in allocs: a block of lifetime 1 is freed just before the next alloc."""

    SELECTOR = "distribution"
    KEYS: ClassVar = {
        "exponential": {"mean": 1000},
        "uniform": {"min": 1, "max": REQUIRED},
        "lifo": {"mean": 1000},
        "fifo": {"mean": 1000},
    }

    distribution: Literal["exponential", "uniform", "lifo", "fifo"] = "exponential"
    mean: Count = 1
    min: Count = 1
    max: Count = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min {self.min} is above max {self.max}")
        return self


DEFAULT_SIZES = {"distribution": "lognormal", "median": 64, "sigma": 1.0, "max": 65536}
DEFAULT_PHASES = [{"sizes": {"min": low, "max": 8 * low}} for low in (16, 512, 64)]
DRAWN = {"allocs": 100_000, "seed": 1, "sizes": DEFAULT_SIZES, "lifetimes": {}}


class Phase(Strict):
    allocs: Count = 20_000
    sizes: Sizes = Field(default_factory=lambda: Sizes.model_validate(DEFAULT_SIZES))
    lifetimes: Lifetimes = Field(default_factory=Lifetimes)


class Generator(Choice):
    SELECTOR = "shape"
    KEYS: ClassVar = {
        "steady": DRAWN,
        "ramp": DRAWN | {"survivors": 0.5},
        "peaks": DRAWN | {"survivors": 0.5, "peaks": 4},
        "phases": {"seed": 1, "survivors": 0.02, "phases": DEFAULT_PHASES},
        "growing": DRAWN | {"reallocs": 4, "growth": 2.0},
        "fragmenting": {"allocs": 100_000, "seed": 1, "rounds": 6, "smallest": 32},
        "fill": {"allocs": 100_000, "seed": 1234567, "skip": 0, "sizes": {"min": 1, "max": 128}},
    }

    shape: Literal["steady", "ramp", "peaks", "phases", "growing", "fragmenting", "fill"] = "steady"
    allocs: Count = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 1
    sizes: Sizes = Field(default_factory=lambda: Sizes.model_validate(DEFAULT_SIZES))
    lifetimes: Lifetimes = Field(default_factory=Lifetimes)
    survivors: Annotated[Real, Field(ge=0, le=1)] = 0
    peaks: Annotated[Count, Field(le=1000)] = 1
    phases: Annotated[list[Phase], Field(min_length=1)] = Field(default_factory=list)
    reallocs: Annotated[Count, Field(le=64)] = 1
    growth: Annotated[Real, Field(gt=1, le=16)] = 2
    rounds: Annotated[Count, Field(ge=2, le=20)] = 2
    smallest: Annotated[Bytes, Field(ge=1, le=2**20)] = 1
    skip: Annotated[Whole, Field(ge=0, le=10**9)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.peaks > self.allocs:
            raise ValueError(f"{self.peaks} peaks need at least as many allocs, not {self.allocs}")
        if self.shape == "fragmenting" and self.allocs < 2**self.rounds:
            raise ValueError(f"{self.rounds} rounds need at least {2**self.rounds} allocs, not {self.allocs}")
        if sum(phase.allocs for phase in self.phases) > MAX_ALLOCS:
            raise ValueError(f"the phases add up to more than {MAX_ALLOCS:,} allocs, the limit")
        if self.skip and not self.uses_glibc_rand:
            raise ValueError("'skip' discards draws of rand(), which only uniform sizes spanning at most 2GiB use")
        return self

    @property
    def uses_glibc_rand(self) -> bool:
        return self.shape == "fill" and self.sizes.distribution == "uniform" and self.sizes.max - self.sizes.min < 2**31
