"""Halves a power-of-two block until it just fits, and merges it with its buddy when both are free.

The buddy of a block lies at its offset XOR its size, so each split and merge is O(1).
"""

from allocators.core.facts import Facts, every, power_blocks
from allocators.core.kernel import Kernel
from allocators.mechanisms.halving import HALVING, HalvingParams

FACTS = Facts(
    least_blocks=power_blocks,
    smallest_power=lambda layout: 1 << layout["min_order"],
    grid=lambda demand, _: every(min_block=[max(2 * demand.word, demand.align) << shift for shift in range(4)]),
)
KERNEL = Kernel(HALVING, HalvingParams, family="buddy", worst_case="O(log arena)", merges=True, facts=FACTS)
