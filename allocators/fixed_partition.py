"""Partitions fixed at the start; a request takes the smallest free one that fits.

Nothing is split or merged. The listed sizes repeat until the arena is full, so a size listed twice is twice as common.
"""

from itertools import accumulate
from typing import Self

from pydantic import Field, model_validator

from allocators.core.kernel import Constants, Kernel, Params, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    add,
    inline,
    load,
    load8,
    offsets,
    routine,
    setting,
    steps,
    store,
    store8,
    text,
)
from allocators.core.params import Bytes
from allocators.core.walk import FREE, OVERHEAD, USED, emit, tally, tally_overhead
from allocators.mechanisms.resizing import resize_or_move

GRAIN = 16
# The control block: a pool for each distinct size, then a state byte for each partition.
ARENA, SIZE, COUNT, POOLS = offsets(4)
CHAIN, FREE_COUNT, POOL_BYTES = offsets(3)

pattern_length = setting("pattern_length")
pattern_starts = setting("pattern_starts")
pattern_pools = setting("pattern_pools")
pattern_bytes = setting("pattern_bytes")
pool_count = setting("pool_count")
pool_sizes = setting("pool_sizes")


class PartitionParams(Params):
    partition_size: Bytes | None = Field(
        None, ge=1, description="Equal partitions of this size. Default: the trace's largest request."
    )
    sizes: tuple[Bytes, ...] | None = Field(
        None, min_length=1, max_length=4096, description="Partition sizes, repeated in this order to fill the arena."
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.partition_size and self.sizes:
            raise ValueError("give partition_size or sizes, not both")
        return self

    def constants(self, requests: Requests) -> Constants:
        listed = self.sizes or [self.partition_size or requests.largest]
        pattern = [-(-max(size, 1) // GRAIN) * GRAIN for size in listed]
        distinct = sorted(set(pattern))
        return {
            "align": GRAIN,
            "pattern_length": len(pattern),
            "pattern_starts": [0, *accumulate(pattern)],
            "pattern_pools": [distinct.index(size) for size in pattern],
            "pattern_bytes": sum(pattern),
            "pool_count": len(distinct),
            "pool_sizes": distinct,
        }


@inline
def start_of(partition: int) -> int:
    repeats, position = divmod(partition, pattern_length())
    return repeats * pattern_bytes() + load(pattern_starts() + position * WORD)


@inline
def partition_at(offset: int) -> int:
    """The partition that holds `offset`; also the number of whole partitions below it."""
    repeats, within = divmod(offset, pattern_bytes())
    low, high = 0, pattern_length()
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if load(pattern_starts() + middle * WORD) <= within else (low, middle)
    return repeats * pattern_length() + low


@inline
def pool_of(partition: int) -> int:
    return load(pattern_pools() + partition % pattern_length() * WORD)


@inline
def size_of(pool: int) -> int:
    return load(pool_sizes() + pool * WORD)


@inline
def pool_at(heap: int, pool: int) -> int:
    return heap + POOLS + pool * POOL_BYTES


@inline
def state_address(heap: int, partition: int) -> int:
    return pool_at(heap, pool_count()) + partition


@routine
def alloc(heap: int, size: int) -> int:
    for pool in range(pool_count()):
        steps(heap, 1)
        payload = load(pool_at(heap, pool) + CHAIN)
        if size <= size_of(pool) and payload != NULL:
            store(pool_at(heap, pool) + CHAIN, load(payload))
            add(pool_at(heap, pool) + FREE_COUNT, -1)
            store8(state_address(heap, partition_at(payload - load(heap + ARENA))), USED)
            return payload
    return NULL


@routine
def free(heap: int, payload: int) -> None:
    partition = partition_at(payload - load(heap + ARENA))
    pool = pool_at(heap, pool_of(partition))
    store(payload, load(pool + CHAIN))
    store(pool + CHAIN, payload)
    add(pool + FREE_COUNT, 1)
    store8(state_address(heap, partition), FREE)


@inline
def capacity(heap: int, payload: int) -> int:
    return size_of(pool_of(partition_at(payload - load(heap + ARENA))))


@inline
def still_fits(heap: int, payload: int, size: int) -> int:
    return size <= capacity(heap, payload)


def control_bytes(arena_size: int) -> int:
    return state_address(0, partition_at(arena_size))


def create(heap: int, arena: int, size: int) -> None:
    store(heap + ARENA, arena)
    store(heap + SIZE, size)
    store(heap + COUNT, partition_at(size))
    for partition in range(partition_at(size) - 1, -1, -1):
        free(heap, arena + start_of(partition))


def walk(heap: int, out: int) -> None:
    arena, end = load(heap + ARENA), start_of(load(heap + COUNT))
    for partition in range(load(heap + COUNT)):
        emit(out, arena + start_of(partition), size_of(pool_of(partition)), load8(state_address(heap, partition)))
    emit(out, arena + end, load(heap + SIZE) - end, OVERHEAD)


def survey(heap: int, out: int) -> None:
    tally_overhead(out, load(heap + SIZE) - start_of(load(heap + COUNT)))
    for pool in range(pool_count()):
        tally(out, size_of(pool), load(pool_at(heap, pool) + FREE_COUNT))


def check(heap: int) -> int:
    for pool in range(pool_count()):
        payload, unseen = load(pool_at(heap, pool) + CHAIN), load(pool_at(heap, pool) + FREE_COUNT)
        while payload != NULL and unseen > 0:
            partition = partition_at(payload - load(heap + ARENA))
            if pool_of(partition) != pool or load8(state_address(heap, partition)) != FREE:
                return text("a partition is on the wrong list")
            payload, unseen = load(payload), unseen - 1
        if payload != NULL or unseen:
            return text("a list of free partitions is not as long as its count")
    return 0


ROUTINES = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=resize_or_move(still_fits, capacity, alloc, free),
    walk=walk,
    survey=survey,
    check=check,
)
KERNEL = Kernel(
    ROUTINES,
    PartitionParams,
    family="size class",
    worst_case="O(sizes)",
    limits="requests up to the largest partition",
    merges=True,
)
