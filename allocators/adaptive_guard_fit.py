"""Plain first fit while the heap has room, max_guard_fit once it is nearly full (A7).

On switching, the largest free size is taken to be the arena until a full scan corrects it. It places as first_fit.
"""

from dataclasses import replace

from pydantic import Field

from allocators.core.facts import FIRST, fitting
from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import inline, load, offsets, routine, store
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import create, find_first, free_list
from allocators.mechanisms.free_totals import CONTROL_END, FREE_TOTAL, LARGEST, find_guarded, insert, remove
from allocators.mechanisms.shares import share_constants, share_of
from allocators.mechanisms.tags import ARENA, ARENA_END, ListParams

GUARD_LEVEL, OWN_END = offsets(2, CONTROL_END)  # the guard is on when no more than this many bytes are free


class Params(ListParams):
    k3: float = Field(0.8, ge=0, le=1, description="The used share of the arena from which the guard is on.")

    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), **share_constants(1 - self.k3, self.word)}


@inline
def create_with_level(heap: int) -> None:
    create(heap)
    store(heap + GUARD_LEVEL, share_of(load(heap + ARENA_END) - load(heap + ARENA)))


@routine
def find(heap: int, need: int) -> int:
    """First fit, with the guard if the heap is nearly full."""
    if load(heap + FREE_TOTAL) <= load(heap + GUARD_LEVEL):
        return find_guarded(heap, need)
    store(heap + LARGEST, load(heap + ARENA_END) - load(heap + ARENA))
    return find_first(heap, need)


ADAPTIVE = replace(free_list(find, OWN_END), create=create_with_level, insert=insert, remove=remove)
KERNEL = Kernel(fit(ADAPTIVE), Params, family="sequential fit", worst_case="O(n)", merges=True, facts=fitting(FIRST))
