"""Rounds every block up to a power of two, and merges with any free neighbour, in constant time.

Bin n holds free blocks of 2^n up to 2^(n+1) bytes, so one bit scan finds a fit. Rounding wastes up to half of a
block and bounds the worst-case fragmentation. Under a target it is laid out as o1heap is: a header is one unit of
alignment, and the smallest block is two.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import ceil_log2, floor_log2, inline, larger
from allocators.core.words import MAX_ARENA
from allocators.mechanisms.binned import binned, binned_fit
from allocators.mechanisms.tags import BlockParams, header, min_block


class Params(BlockParams):
    def derived(self, requests: Requests) -> Mapping[str, Any]:
        layout = {"header": self.given("align", self.target.align)} if self.target else {}
        return {**super().derived(requests), **layout}

    def constants(self, requests: Requests) -> Constants:
        bins = {"bitmap_words": 1, "first_bin": self.smallest_block().bit_length() - 1, "max_arena": MAX_ARENA}
        return {**super().constants(requests), **bins}


@inline
def power_of_two_block(size: int) -> int:
    """The size of the block that holds a payload of `size` bytes."""
    return 1 << ceil_log2(larger(size + header(), min_block()))


HALF_FIT = replace(binned(floor_log2, ceil_log2), block_for=power_of_two_block)
KERNEL = Kernel(binned_fit(HALF_FIT, ceil_log2), Params, family="indexed fit", worst_case="O(1)", merges=True)
