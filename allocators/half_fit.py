"""Rounds every block up to a power of two, and merges with any free neighbour, in constant time.

Bin n holds free blocks of 2^n up to 2^(n+1) bytes, so one bit scan finds a fit. Rounding wastes up to half of a
block and bounds the worst-case fragmentation. Under a target it is laid out as o1heap is: a header is one unit of
alignment, and the smallest block is two.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from allocators.core.facts import Facts, Layout, power_blocks, tight_tags
from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import ceil_log2, floor_log2, inline, setting
from allocators.core.words import MAX_ARENA
from allocators.mechanisms.binned import binned, binned_fit
from allocators.mechanisms.tags import BlockParams, header

smallest_power = setting("smallest_power")  # the smallest block that is handed out


class Params(BlockParams):
    def derived(self, requests: Requests) -> Mapping[str, Any]:
        layout = {"header": self.given("align", self.target.align)} if self.target else {}
        return {**super().derived(requests), **layout}

    def constants(self, requests: Requests) -> Constants:
        smallest = self.smallest_block()
        bins = {"bitmap_words": 1, "first_bin": smallest.bit_length() - 1, "max_arena": MAX_ARENA}
        return {**super().constants(requests), **bins, "smallest_power": 1 << (smallest - 1).bit_length()}


@inline
def power_of_two_block(size: int) -> int:
    """The size of the block that holds a payload of `size` bytes."""
    return 2 << floor_log2((size + header() - 1) | (smallest_power() - 1))


def bounded_from(layout: Layout) -> int | None:
    """A remainder that is left unsplit makes a block that is no power of two, and then the bound does not hold."""
    return layout["min_block"] if layout["min_split"] <= layout["min_block"] else None


HALF_FIT = replace(binned(floor_log2, ceil_log2), block_for=power_of_two_block)
ROUTINES = binned_fit(HALF_FIT, floor_log2)  # a power of two is the least size in its bin
FACTS = Facts(least_blocks=power_blocks, smallest_power=bounded_from, grid=tight_tags())
KERNEL = Kernel(ROUTINES, Params, family="indexed fit", worst_case="O(1)", merges=True, facts=FACTS)
