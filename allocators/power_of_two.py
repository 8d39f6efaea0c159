"""A free list for each power of two, and no merging.

An empty list is refilled by halving a larger block. Memory that was once cut small never serves a large request again.
"""

from allocators.core.facts import Facts, power_blocks
from allocators.core.kernel import Constants, Kernel, Requests
from allocators.mechanisms.halving import HALVING, HalvingParams


class Params(HalvingParams):
    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "merging": False}


KERNEL = Kernel(HALVING, Params, family="size class", worst_case="O(log arena)", facts=Facts(least_blocks=power_blocks))
