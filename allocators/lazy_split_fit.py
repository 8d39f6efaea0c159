"""First fit that splits a block only when much would be left (A5).

A block of S2 bytes is split for a request of S only if S2 − S > k0·S. Holes are fewer, and blocks hold more waste.
"""

from dataclasses import replace

from pydantic import Field

from allocators.core.facts import FIRST, fitting, tight_tags
from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import inline
from allocators.mechanisms.fits import fit, leaves_a_block
from allocators.mechanisms.free_list import find_first, free_list
from allocators.mechanisms.shares import share_constants, share_of
from allocators.mechanisms.tags import ListParams


class Params(ListParams):
    k0: float = Field(1.0, gt=0, le=1, description="Split only if the remainder exceeds k0 times the block needed.")

    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), **share_constants(self.k0, self.word)}


@inline
def leaves_plenty(size: int, need: int) -> bool:
    """Whether more would remain of a block than the share k0 of what is needed."""
    return leaves_a_block(size, need) and size - need > share_of(need)


LAZY = replace(free_list(find_first), should_split=leaves_plenty)
FACTS = fitting(FIRST, tight_tags(k0=(0.02, 0.1, 0.5)), own=("share_numerator", "share_denominator"))
KERNEL = Kernel(fit(LAZY), Params, family="sequential fit", worst_case="O(n)", merges=True, facts=FACTS)
