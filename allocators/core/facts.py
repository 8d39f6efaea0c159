"""What a kernel tells sizing and tuning about itself. None of it changes where a block is placed."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Layout = Mapping[str, Any]  # a kernel's constants
Settings = Mapping[str, Any]
Sizes = NDArray[np.int64]
FIRST, ONWARD, BEST, WORST = range(4)  # the holes that a twin can choose


@dataclass(frozen=True)
class Demand:
    """What a program asks of its heap. The counts are by size, rounded up to `align`."""

    word: int
    align: int
    requested: Counter[int]
    live: Counter[int]  # at a peak; over several traces, the most in any


Grid = Callable[[Demand, Settings], Sequence[Settings]]


@dataclass(frozen=True, kw_only=True)
class Facts:
    """Only those of built-in kernels are relied on."""

    twin: Callable[[Layout], Settings] | None = None  # how a twin places as it does, beyond their common layout
    least_blocks: Callable[[Layout, Sizes], Sizes] | None = None  # the fewest bytes that each request takes
    smallest_power: Callable[[Layout], int | None] | None = None  # if every block is a power of two: for the bound
    grid: Grid | None = None  # the settings that are worth tuning, given its defaults
    neighbours: Grid | None = None  # the changes that are worth trying, given good settings


def every(**axes: Sequence[Any]) -> list[Settings]:
    """Each combination of these values. None leaves a parameter to its default."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def tight_tags(**axes: Sequence[Any]) -> Grid:
    return lambda demand, _: every(header=[demand.word], align=[demand.align], **axes)


def splitting(demand: Demand, usual: Settings) -> Sequence[Settings]:
    return tight_tags(min_split=[None, *(words * demand.word for words in (6, 8, 16))])(demand, usual)


def tagged_blocks(layout: Layout, sizes: Sizes) -> Sizes:
    return np.maximum((sizes + layout["header"] + layout["align"] - 1) & -layout["align"], layout.get("min_block", 0))


def power_above(sizes: Sizes) -> Sizes:
    return np.int64(1) << np.frexp(sizes - 1)[1]


def power_blocks(layout: Layout, sizes: Sizes) -> Sizes:
    return power_above(sizes + layout["header"])


def fitting(policy: int, grid: Grid | None = None, own: Sequence[str] = (), **fixed: int) -> Facts:
    """Of a fit with boundary tags. `own` names the constants that only it places by."""
    return Facts(
        twin=lambda layout: {"policy": policy, **fixed, **{name: layout[name] for name in own}},
        least_blocks=tagged_blocks,
        grid=grid,
    )
