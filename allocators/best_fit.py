"""Takes the smallest free block that is large enough.

It searches the whole free list unless it meets an exact fit. Ties go to the earlier block.
"""

from allocators.core.facts import BEST, fitting, splitting
from allocators.core.kernel import Kernel
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import find_best, free_list
from allocators.mechanisms.tags import ListParams

KERNEL = Kernel(
    fit(free_list(find_best)),
    ListParams,
    family="sequential fit",
    worst_case="O(n)",
    merges=True,
    facts=fitting(BEST, splitting),
)
