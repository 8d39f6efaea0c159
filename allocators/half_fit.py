"""Rounds every block up to a power of two, and merges with any free neighbour, in constant time.

Bin n holds free blocks of 2^n up to 2^(n+1) bytes, so one bit scan finds a fit. Rounding wastes up to half of a
block and bounds the worst-case fragmentation.
"""

from dataclasses import replace

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import ceil_log2, floor_log2, inline, larger
from allocators.mechanisms.binned import binned
from allocators.mechanisms.fits import fit
from allocators.mechanisms.tags import BlockParams, header, min_block


class Params(BlockParams):
    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "bitmap_words": 1, "max_arena": 2**47}


@inline
def power_of_two_block(size: int) -> int:
    return 1 << ceil_log2(larger(size + header(), min_block()))


HALF_FIT = replace(binned(floor_log2, ceil_log2), block_for=power_of_two_block)
KERNEL = Kernel(fit(HALF_FIT), Params, family="indexed fit", worst_case="O(1)", merges=True)
