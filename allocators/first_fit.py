"""Takes the first free block that is large enough.

One list holds the free blocks. In address order, low memory is reused first and large blocks survive at the top.
"""

from allocators.core.facts import FIRST, fitting, splitting
from allocators.core.kernel import Kernel
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import find_first, free_list
from allocators.mechanisms.tags import ListParams

KERNEL = Kernel(
    fit(free_list(find_first)),
    ListParams,
    family="sequential fit",
    worst_case="O(n)",
    merges=True,
    facts=fitting(FIRST, splitting),
)
