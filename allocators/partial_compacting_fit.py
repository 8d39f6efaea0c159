"""First fit that, when nothing fits, slides blocks down only until a large enough hole has formed (A3).

Each compaction is shorter than a full one, and they come more often. The program must hold handles.
"""

from allocators.core.facts import FIRST, fitting
from allocators.core.kernel import Kernel
from allocators.mechanisms.compaction import CompactingParams, compacting
from allocators.mechanisms.free_list import find_first

KERNEL = Kernel(
    compacting(find_first, partial=True),
    CompactingParams,
    family="compacting",
    worst_case="O(arena)",
    merges=True,
    facts=fitting(FIRST, partial=1),
)
