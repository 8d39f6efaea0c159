"""A buddy system with sizes 2^k and 3·2^k (Shen and Peterson, 1974).

2^(k+2) splits into 3·2^k and 2^k, and 3·2^k into 2^(k+1) and 2^k. Twice the sizes mean less rounding and more holes.
"""

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.mechanisms.uneven_buddy import UNEVEN_BUDDY, UNEVEN_FACTS, UnevenParams


class Params(UnevenParams):
    def constants(self, requests: Requests) -> Constants:
        return self.class_constants(sorted(factor << k for factor in (1, 3) for k in range(50)))


KERNEL = Kernel(UNEVEN_BUDDY, Params, family="buddy", worst_case="O(log arena)", merges=True, facts=UNEVEN_FACTS)
