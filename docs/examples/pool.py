"""Equal blocks on one free list; a larger request fails."""

from pydantic import Field

from allocators.core.kernel import Kernel, Params, Routines
from allocators.core.machine import NULL, load, offsets, routine, setting, steps, store

FIRST_FREE, FRESH, END, CONTROL_BYTES = offsets(4)  # fields of the control block

block_size = setting("block_size")


class PoolParams(Params):
    block_size: int = Field(256, ge=8, multiple_of=8, description="Bytes in every block.")


@routine
def control_bytes(arena_size: int) -> int:
    return CONTROL_BYTES


@routine
def create(heap: int, arena: int, size: int) -> None:
    store(heap + FRESH, arena)
    store(heap + END, arena + size)


@routine
def alloc(heap: int, size: int) -> int:
    steps(heap, 1)
    if size > block_size():
        return NULL
    block = load(heap + FIRST_FREE)
    if block != NULL:
        store(heap + FIRST_FREE, load(block))
        return block
    block = load(heap + FRESH)
    if block + block_size() > load(heap + END):
        return NULL
    store(heap + FRESH, block + block_size())
    return block


@routine
def free(heap: int, block: int) -> None:
    store(block, load(heap + FIRST_FREE))
    store(heap + FIRST_FREE, block)


KERNEL = Kernel(Routines(control_bytes=control_bytes, create=create, alloc=alloc, free=free), PoolParams)
