"""Best fit that, when nothing fits, slides every used block to the low end and tries again (A2).

Blocks move, so the program must hold handles, not raw pointers.
"""

from allocators.core.facts import BEST, fitting
from allocators.core.kernel import Kernel
from allocators.mechanisms.compaction import CompactingParams, compacting
from allocators.mechanisms.free_list import find_best

KERNEL = Kernel(
    compacting(find_best, partial=False),
    CompactingParams,
    family="compacting",
    worst_case="O(arena)",
    merges=True,
    facts=fitting(BEST),
)
