"""First fit that knows its largest free block, and so fails at once (A6).

Taking the largest block costs a scan to the end of the list, to find the next largest. It places as first_fit.
"""

from allocators.core.facts import FIRST, fitting
from allocators.core.kernel import Kernel
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_totals import find_guarded, free_list_with_totals
from allocators.mechanisms.tags import ListParams

KERNEL = Kernel(
    fit(free_list_with_totals(find_guarded)),
    ListParams,
    family="sequential fit",
    worst_case="O(n)",
    merges=True,
    facts=fitting(FIRST),
)
