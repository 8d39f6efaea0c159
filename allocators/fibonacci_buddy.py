"""A buddy system whose sizes are Fibonacci numbers.

A block of F(n) units splits into F(n−1) and F(n−2). Sizes grow by 1.62 times, so rounding wastes less than with 2^n.
"""

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.mechanisms.uneven_buddy import UNEVEN_BUDDY, UNEVEN_FACTS, UnevenParams


class Params(UnevenParams):
    def constants(self, requests: Requests) -> Constants:
        multiples = [1, 2]
        while multiples[-1] < 2**50:
            multiples.append(multiples[-1] + multiples[-2])
        return self.class_constants(multiples)


KERNEL = Kernel(UNEVEN_BUDDY, Params, family="buddy", worst_case="O(log arena)", merges=True, facts=UNEVEN_FACTS)
