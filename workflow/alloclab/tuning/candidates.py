"""The settings that tuning tries: each algorithm's defaults, a grid around them, and steps from a good hybrid."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from allocators.core import catalogue
from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.kernel import Params, Requests
from allocators.core.names import KERNELS
from allocators.core.target import Target
from allocators.mechanisms.class_page_params import MOST_CLASSES
from alloclab.replay.events import ALIGN_WITHOUT_TARGET
from alloclab.tuning.sizes import Sizes

Settings = Mapping[str, Any]
Axes = Mapping[str, Sequence[Any]]  # the values to try for each parameter
LARGEST_CLASSES = (128, 64, 256, 32, 512)
BUSY_SHARE = 0.002  # of all requests: a size that is asked for this often is quicker in a class
SINGLE_CLASS_STEPS = 3
MOST_POOLS, PATTERN_LENGTH = 16, 128  # of fixed_partition
HYBRID_AXES: Axes = {
    "keep_page": (False, True),
    "fill_holes": (False, True),
    "pages_high": (False, True),
    "sl_bits": (0, 1, 2, 3, 4),
    "looks": (1, 2, 8),
}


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
    def shape(self) -> tuple[object, ...]:
        """Candidates of one shape have much the same code, and so the same flash and longest call."""
        return self.name, *(bool(value) for key, value in self.values if key in ("classes", "keep_page", "fill_holes"))


@dataclass(frozen=True)
class Space:
    """The candidates for one program on one target."""

    names: Sequence[str]
    requests: Requests
    sizes: Sizes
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

    def hybrid_grid(self) -> Iterator[Candidate]:
        if "hybrid" not in self.names or not (usual := self.candidate("hybrid", {})):
            return
        page = usual.settings["page_size"]
        grid: list[Settings] = [{"classes": [], "looks": 1}, {"classes": [], "looks": 8, "sl_bits": 2}]
        for page_size, largest, tight in itertools.product(
            (page, page // 2, page * 2, page // 4), LARGEST_CLASSES, (False, True)
        ):
            manner = {"page_size": page_size, "fill_holes": tight, "keep_page": not tight}
            if 2 * largest <= page_size:
                grid += [{**manner, "classes": classes} for classes in self._class_sets(largest, page_size)]
        yield from filter(None, (self.candidate("hybrid", settings) for settings in grid))

    def other_grids(self) -> Iterator[Candidate]:
        """The algorithms take turns, so that a small budget reaches each."""
        grids = [
            [(name, dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]
            for name, axes in self._axes().items()
            if name in self.names
        ]
        in_turn = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*grids)))
        yield from filter(None, itertools.starmap(self.candidate, in_turn))

    def neighbours(self, hybrid: Candidate) -> Iterator[Candidate]:
        """The hybrids that differ from this one in one setting."""
        now = hybrid.settings
        page_size, classes = now["page_size"], now["classes"]
        high_from = [0, *(size for power in range(8, 21, 2) if (size := 2**power) <= self.requests.largest)]
        axes = {**HYBRID_AXES, "page_size": (page_size // 2, page_size * 2), "high_from": high_from}
        changes: list[Settings] = [{key: value} for key, values in axes.items() for value in values]
        changes += [{"classes": changed} for changed in self._class_changes(classes, page_size)]
        yield from filter(None, (self.candidate("hybrid", {**now, **change}) for change in changes))

    def _class_sets(self, largest: int, page_size: int) -> list[list[int]]:
        """The sizes that fill a page at the peak: with those that are asked for often, and without."""
        requested, live = self.sizes.requested, self.sizes.live
        filling = {size for size in live if size <= largest and size * live[size] >= page_size}
        often = BUSY_SHARE * requested.total()
        busy = {size for size in requested if size <= largest and requested[size] >= often}
        return [sorted(filling | busy)[:MOST_CLASSES], sorted(filling)[:MOST_CLASSES]]

    def _class_changes(self, classes: list[int], page_size: int) -> list[list[int]]:
        requested, live = self.sizes.requested, self.sizes.live
        absent = sorted(size for size in requested if size not in classes and 2 * size <= page_size)
        singles = [
            *sorted(classes, key=lambda size: (size * live[size], requested[size]))[:SINGLE_CLASS_STEPS],
            *classes[-1:],
            *sorted(absent, key=lambda size: -requested[size])[:SINGLE_CLASS_STEPS],
            *sorted(absent, key=lambda size: -live[size])[:SINGLE_CLASS_STEPS],
        ]
        largest = max(classes, default=LARGEST_CLASSES[0])
        redrawn = [sizes for top in (largest * 3 // 4, largest * 3 // 2) for sizes in self._class_sets(top, page_size)]
        return [*(sorted({*classes} ^ {size}) for size in singles), *redrawn]

    def _axes(self) -> dict[str, Axes]:
        """What can shrink the heap of each other algorithm. None leaves a parameter to its default."""
        word, align = (self.target.word, self.target.align) if self.target else (8, ALIGN_WITHOUT_TARGET)
        tagged = {"header": [word], "align": [align]}
        splitting: Axes = {**tagged, "min_split": [None, 6 * word, 8 * word, 16 * word]}
        units = {"header": [word], "min_block": sorted({-(-count * word // align) * align for count in range(3, 8)})}
        common = [size for size, _ in self.sizes.live.most_common() if size <= LARGEST_CLASSES[-1]]
        return {
            **dict.fromkeys(("best_fit", "best_fit_tree", "first_fit", "first_fit_tree", "next_fit"), splitting),
            "tlsf": {**tagged, "sl_bits": range(6, -1, -1)},
            "half_fit": tagged,
            "lazy_split_fit": {**tagged, "k0": (0.02, 0.1, 0.5)},
            "segregated_storage": {**tagged, "largest_request": (None, 1024), "k": (16, 4)},
            "buddy": {"min_block": [max(2 * word, align) << shift for shift in range(4)]},
            "weighted_buddy": units,
            "fibonacci_buddy": units,
            "mckusick_karels": {"page_size": [2**power for power in range(12, 5, -1)]},
            "slab": {
                "keep_empty": [0],
                "page_size": (256, 1024, 64),
                "slab_order": (2, 4),
                "sizes": (None, sorted(common[:16]) or None),
            },
            "fixed_partition": {"sizes": self._partition_patterns()},
        }

    def _partition_patterns(self) -> list[list[int]]:
        """If there are few sizes: each as often as it is live at the peak, or in that proportion."""
        live = {size: max(self.sizes.live[size], 1) for size in sorted(self.sizes.requested)}
        if len(live) > MOST_POOLS:
            return []
        scale = min(PATTERN_LENGTH / sum(live.values()), 1)
        return [[size for size, count in live.items() for _ in range(max(round(count * scale), 1))]]
