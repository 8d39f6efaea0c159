"""Halves a power-of-two block until it just fits, and merges it with its buddy when both are free.

The buddy of a block lies at its offset XOR its size, so each split and merge is O(1).
"""

from allocators.core.kernel import Kernel
from allocators.mechanisms.halving import HALVING, HalvingParams

KERNEL = Kernel(HALVING, HalvingParams, family="buddy", worst_case="O(log arena)", merges=True)
