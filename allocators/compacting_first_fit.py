"""First fit that, when nothing fits, slides every used block to the low end and tries again (A1).

Blocks move, so the program must hold handles, not raw pointers.
"""

from allocators.core.facts import FIRST, fitting
from allocators.core.kernel import Kernel
from allocators.mechanisms.compaction import CompactingParams, compacting
from allocators.mechanisms.free_list import find_first

KERNEL = Kernel(
    compacting(find_first, partial=False),
    CompactingParams,
    family="compacting",
    worst_case="O(arena)",
    merges=True,
    facts=fitting(FIRST),
)
