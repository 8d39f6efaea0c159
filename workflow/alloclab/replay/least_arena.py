"""An arena below which an allocator must fail, so that sizing need not try."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.kernel import Params, Requests
from allocators.core.target import Target
from allocators.twins.matching import POLICIES
from alloclab.replay.events import Trace

TAGGED = (*POLICIES, "tlsf")
POWERS_OF_TWO = ("half_fit", "buddy", "power_of_two")

Sizes = NDArray[np.int64]


def _power_above(sizes: Sizes) -> Sizes:
    return np.int64(1) << np.frexp(sizes - 1)[1]


def least_blocks(name: str, constants: Mapping[str, int], sizes: Sizes) -> Sizes:
    """The fewest bytes of its arena that a built-in kernel takes for each request."""
    if name in TAGGED:
        align = constants["align"]
        return np.maximum((sizes + constants["header"] + align - 1) & -align, constants.get("min_block", 0))
    if name in POWERS_OF_TWO:
        return _power_above(sizes + constants["header"])
    if name == "mckusick_karels":
        return np.where(sizes <= 1 << constants["page_shift"], _power_above(sizes), sizes)
    return sizes


def least_arena(
    algorithm: Algorithm, params: Params, requests: Requests, target: Target | None, traces: Sequence[Trace]
) -> int:
    """The blocks that are live at a trace's peak, laid end to end. 0 for the user's code, of which nothing is known."""
    if algorithm.foreign or not isinstance(algorithm, NumbaKernel):
        return 0
    constants, peaks = algorithm.constants(params, requests, target), (trace.sizes_at_peak for trace in traces)
    return max(int(least_blocks(algorithm.name, constants, sizes) @ counts) for sizes, counts in peaks)
