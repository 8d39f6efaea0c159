"""The settings that tuning tries: each algorithm's defaults, a grid around them, and steps from good ones."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from allocators.core import catalogue
from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.facts import Demand, Settings
from allocators.core.kernel import Params, Requests
from allocators.core.names import KERNELS
from allocators.core.target import Target

SHAPING = ("classes", "keep_page", "fill_holes", "cache")


def kernel_named(name: str) -> NumbaKernel:
    kernel = catalogue.find(name)
    assert isinstance(kernel, NumbaKernel)
    return kernel


@functools.cache
def tunable_names() -> tuple[str, ...]:
    """The built-ins that never move a block."""
    return tuple(name for name in KERNELS if not kernel_named(name).moving)


@dataclass(frozen=True)
class Candidate:
    """An algorithm with the value of every parameter, so that it is the same allocator on any trace."""

    name: str
    values: tuple[tuple[str, Any], ...]
    is_stock: bool = field(default=False, compare=False)

    @property
    def algorithm(self) -> NumbaKernel:
        return kernel_named(self.name)

    @property
    def settings(self) -> dict[str, Any]:
        return {key: list(value) if isinstance(value, tuple) else value for key, value in self.values}

    @property
    def params(self) -> Params:
        return self.algorithm.validate(self.settings)

    @property
    def climbs(self) -> bool:
        """Whether its kernel has too many settings for a grid, and is searched step by step."""
        return self.algorithm.facts.neighbours is not None

    @property
    def has_cache(self) -> bool:
        return bool(self.settings.get("cache"))

    @property
    def shape(self) -> tuple[object, ...]:
        """Candidates of one shape have much the same code, and so the same flash and longest call."""
        return self.name, *(bool(value) for key, value in self.values if key in SHAPING)


@dataclass(frozen=True)
class Space:
    """The candidates for one program on one target."""

    names: Sequence[str]
    requests: Requests
    demand: Demand
    target: Target | None

    def candidate(self, name: str, settings: Settings) -> Candidate | None:
        """None if the algorithm refuses these settings, or they would weaken the target's alignment."""
        algorithm = kernel_named(name)
        try:
            params = algorithm.validate(settings)
            align = algorithm.constants(params, self.requests, self.target)["align"]
        except AllocatorError:
            return None
        if self.target and align < self.target.align:
            return None
        values = algorithm.settings(params, self.requests, self.target).items()
        frozen = ((key, tuple(value) if isinstance(value, list) else value) for key, value in values)
        return Candidate(name, tuple((key, value) for key, value in frozen if value is not None), not settings)

    def stock(self) -> list[Candidate]:
        return [found for name in self.names if (found := self.candidate(name, {}))]

    def grids(self, climbing: bool) -> Iterator[Candidate]:
        """The algorithms take turns, so that a small budget reaches each."""
        grids = [
            [(usual.name, settings) for settings in grid(self.demand, usual.settings)]
            for usual in self.stock()
            if usual.climbs == climbing and (grid := usual.algorithm.facts.grid)
        ]
        in_turn = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*grids)))
        return filter(None, itertools.starmap(self.candidate, in_turn))

    def neighbours(self, start: Candidate) -> Iterator[Candidate]:
        """Those that differ from this one in one setting."""
        changes = (
            start.algorithm.facts.neighbours(self.demand, start.settings) if start.algorithm.facts.neighbours else []
        )
        return filter(None, (self.candidate(start.name, {**start.settings, **change}) for change in changes))
