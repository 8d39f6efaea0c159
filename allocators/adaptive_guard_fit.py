"""Plain first fit while the heap has room, max_guard_fit once it is nearly full (A7).

On switching, the largest free size is taken to be the arena until a full scan corrects it. It places as first_fit.
"""

from pydantic import Field

from allocators.core.kernel import Constants, Kernel, Requests
from allocators.core.machine import load, routine, setting, store
from allocators.mechanisms.fits import fit
from allocators.mechanisms.free_list import find_first
from allocators.mechanisms.free_totals import FREE_TOTAL, LARGEST, find_guarded, free_list_with_totals
from allocators.mechanisms.tags import ARENA, ARENA_END, ListParams

MILLION = 1e6
k3_millionths = setting("k3_millionths")


class Params(ListParams):
    k3: float = Field(0.8, ge=0, le=1, description="The used share of the arena from which the guard is on.")

    def constants(self, requests: Requests) -> Constants:
        return {**super().constants(requests), "k3_millionths": round(self.k3 * MILLION)}


@routine
def find(heap: int, need: int) -> int:
    arena_size = load(heap + ARENA_END) - load(heap + ARENA)
    if (arena_size - load(heap + FREE_TOTAL)) * MILLION >= float(arena_size) * k3_millionths():
        return find_guarded(heap, need)
    store(heap + LARGEST, arena_size)
    return find_first(heap, need)


KERNEL = Kernel(fit(free_list_with_totals(find)), Params, family="sequential fit", worst_case="O(n)", merges=True)
