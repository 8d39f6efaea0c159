"""The one kernel that every twin is a build of. It places blocks, but does not carry their payloads along."""

from dataclasses import replace

from allocators.core.kernel import Constants, Kernel, Params, Requests
from allocators.core.machine import inline, larger, load, load8, routine, setting, store, store8
from allocators.mechanisms.compaction import ALIGNED, ALL_THE_WAY, OWNER, compacting_over, packs_owner
from allocators.mechanisms.tags import ARENA_END
from allocators.twins.index import FREE_TOTAL, TWIN_INDEX, lowest_hole

partial = setting("partial")
end_marker = setting("end_marker")  # bytes at the end of the arena that are never handed out


class TwinParams(Params):
    values: dict[str, int | tuple[int, ...]]

    def constants(self, requests: Requests) -> Constants:
        return self.values


@inline
def hole_wanted(need: int) -> int:
    return need if partial() else ALL_THE_WAY


@inline
def move_header(target: int, block: int, size: int) -> None:
    """Move only what compaction will read again: the owner, and the last byte if that holds an alignment."""
    owner = load(block + OWNER)
    if not packs_owner() and owner & ALIGNED:
        store8(target + size - 1, load8(block + size - 1))
    store(target + OWNER, owner)


@inline
def leave_payload(target: int, payload: int, size: int) -> None:
    """No placement depends on what a payload holds."""


ROUTINES = compacting_over(TWIN_INDEX, FREE_TOTAL, lowest_hole, hole_wanted, move_header, leave_payload)
create_whole = ROUTINES.create


@routine
def create(heap: int, arena: int, size: int) -> None:
    create_whole(heap, arena, larger(size - end_marker(), 0))
    store(heap + ARENA_END, arena + size)


KERNEL = Kernel(replace(ROUTINES, create=create), TwinParams, family="twin", merges=True)
