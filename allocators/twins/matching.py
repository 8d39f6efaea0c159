"""Which settings make the twin kernel place as an allocator does."""

import functools
import importlib
from dataclasses import dataclass, replace
from pathlib import Path

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.instance import Build
from allocators.core.kernel import Params, Requests
from allocators.core.sources import imports_from_source
from allocators.core.target import Target
from allocators.core.words import MAX_ARENA, NO_LIMIT, at

LAYOUT = ("header", "align", "min_block", "min_split", "merge_every", "packs_owner")
STEP_WEIGHT = 6  # the twin counts a whole search of its index as one step
ROOM_TO_SIZE = 8  # the arenas that a trace is replayed in stay below this many times its peak, with headers


@dataclass(frozen=True)
class Twin:
    """What the twin kernel is built with."""

    params: Params
    target: Target

    def build(self, requests: Requests, checked: bool = False) -> Build:
        if checked:
            return twin_kernel().build(self.params, requests, timed=False, target=self.target)
        return twin_kernel().build_for_replay(self.params, requests, self.target)


@functools.cache
def twin_kernel() -> NumbaKernel:
    with imports_from_source(Path(__file__).parent):
        return NumbaKernel.of("twin", importlib.import_module("allocators.twins.kernel"), foreign=False)


def compile_twins() -> None:
    """Do the slow half of compiling now. Every twin shares it."""
    twin_kernel().linked_code()


def matching_twin(algorithm: Algorithm, params: Params, requests: Requests, target: Target | None) -> Twin | None:
    """None unless this is a built-in fit whose list is in address order."""
    if algorithm.facts.twin is None or getattr(params, "order", "address") != "address":
        return None
    assert isinstance(algorithm, NumbaKernel)
    real = algorithm.constants(params, requests, target)
    values = {name: real[name] for name in LAYOUT if name in real} | dict(algorithm.facts.twin(real))
    word = real["word"]
    if values["min_block"] < 3 * word:  # the smallest block must hold the twin's three words, so they are short ones
        word = 4
        peak = max(requests.peak_bytes + 64 * requests.peak_blocks, requests.largest)
        if ROOM_TO_SIZE * peak > at(MAX_ARENA, word):
            return None
    plain = {"order": 0, "merge_every": 0, "end_marker": 0, "share_numerator": 0, "share_denominator": 1}
    one_list = {"k": 1, "upper_bounds": [at(NO_LIMIT, word)]}
    own = {"moving": int(algorithm.moving), "partial": 0}
    twin_params = twin_kernel().validate({"values": plain | one_list | own | values})
    return Twin(twin_params, Target(None, word, real["align"]))


def standing_in(twin: Build, algorithm: NumbaKernel, constants: dict[str, int]) -> Build:
    """The twin with the allocator's name and limits, and without the calls that the allocator lacks."""
    lacking = {role for role in ("realloc", "aligned_alloc", "adopt") if not getattr(algorithm.kernel.routines, role)}
    return replace(
        twin,
        name=algorithm.name,
        step_weight=STEP_WEIGHT,
        symbols={role: symbol for role, symbol in twin.symbols.items() if role not in lacking},
        max_arena=min(twin.max_arena, constants["max_arena"]),
        max_align=constants["max_align"],
        arena_align=constants["arena_align"],
    )


def twin_of(
    algorithm: Algorithm, params: Params, requests: Requests, target: Target | None = None, checked: bool = False
) -> Build | None:
    """A counted build that places as the allocator does, or None. Allocators that place alike get the same `file`.

    Only one that is `checked` has the invariant check.
    """
    twin = matching_twin(algorithm, params, requests, target)
    if twin is None:
        return None
    assert isinstance(algorithm, NumbaKernel)
    return standing_in(twin.build(requests, checked), algorithm, algorithm.constants(params, requests, target))
