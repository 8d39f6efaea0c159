"""Partitions fixed at the start; a request takes the smallest free one that fits.

Nothing is split or merged. The listed sizes repeat until the arena is full, so a size listed twice is twice as common.
"""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, Self

from pydantic import Field, model_validator

from allocators.core.facts import Demand, Facts, Settings
from allocators.core.kernel import ArenaParams, Constants, Kernel, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    add,
    inline,
    load,
    offsets,
    routine,
    setting,
    steps,
    store,
    text,
)
from allocators.core.params import Bytes
from allocators.core.walk import OVERHEAD, USED, emit, mark_free, tally, tally_overhead
from allocators.mechanisms.resizing import resize_or_move

GRAIN = 16  # of partition sizes, with no target
MOST_POOLS, PATTERN_LENGTH = 16, 128  # in tuning
# The control block: the arena, its size and the number of partitions, then a pool for each distinct size.
ARENA, SIZE, COUNT, POOLS = offsets(4)
CHAIN, FREE_COUNT, POOL_BYTES = offsets(3)

pattern_length = setting("pattern_length")
pattern_starts = setting("pattern_starts")
pattern_pools = setting("pattern_pools")
pattern_bytes = setting("pattern_bytes")
pool_count = setting("pool_count")
pool_sizes = setting("pool_sizes")


class PartitionParams(ArenaParams):
    partition_size: Bytes | None = Field(
        None,
        ge=1,
        description="Equal partitions. Default: the largest request, with room to align it.",
    )
    sizes: tuple[Bytes, ...] | None = Field(
        None, min_length=1, max_length=4096, description="Partition sizes, repeated in this order to fill the arena."
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.partition_size and self.sizes:
            raise ValueError("give partition_size or sizes, not both")
        return self

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        grain = self.target.align if self.target else GRAIN
        largest = max([requests.largest, *(size + align - grain for align, size in requests.largest_aligned)])
        return {**super().derived(requests), **({} if self.sizes else {"partition_size": largest})}

    def constants(self, requests: Requests) -> Constants:
        grain = self.target.align if self.target else GRAIN
        listed = self.sizes or [self.partition_size or requests.largest]
        pattern = [-(-max(size, 1) // grain) * grain for size in listed]
        distinct = sorted(set(pattern))
        return {
            **super().constants(requests),
            "align": grain,
            "pattern_length": len(pattern),
            "pattern_starts": [0, *accumulate(pattern)],
            "pattern_pools": [distinct.index(size) for size in pattern],
            "pattern_bytes": sum(pattern),
            "pool_count": len(distinct),
            "pool_sizes": distinct,
        }


@inline
def start_of(partition: int) -> int:
    """The offset of a partition, by its number."""
    return partition // pattern_length() * pattern_bytes() + load(
        pattern_starts() + partition % pattern_length() * WORD
    )


@inline
def position_at(offset: int) -> int:
    """The place in the pattern of the partition that holds `offset`."""
    low, high = 0, pattern_length()
    while high - low > 1:
        middle = (low + high) >> 1
        if load(pattern_starts() + middle * WORD) <= offset % pattern_bytes():
            low = middle
        else:
            high = middle
    return low


@inline
def partition_at(offset: int) -> int:
    """The partition that holds `offset`; also the number of whole partitions below it."""
    return offset // pattern_bytes() * pattern_length() + position_at(offset)


@inline
def pool_of(partition: int) -> int:
    return load(pattern_pools() + partition % pattern_length() * WORD)


@inline
def pool_holding(heap: int, payload: int) -> int:
    """The pool to which a payload belongs. Only partitions of several sizes need a division."""
    return 0 if pool_count() == 1 else load(pattern_pools() + position_at(payload - load(heap + ARENA)) * WORD)


@inline
def size_of(pool: int) -> int:
    return load(pool_sizes() + pool * WORD)


@inline
def pool_at(heap: int, pool: int) -> int:
    return heap + POOLS + pool * POOL_BYTES


@routine
def alloc(heap: int, size: int) -> int:
    """The first free partition of the smallest size that is large enough, or NULL."""
    for pool in range(pool_count()):
        steps(heap, 1)
        payload = load(pool_at(heap, pool) + CHAIN)
        if size <= size_of(pool) and payload != NULL:
            store(pool_at(heap, pool) + CHAIN, load(payload))
            add(pool_at(heap, pool) + FREE_COUNT, -1)
            return payload
    return NULL


@routine
def free(heap: int, payload: int) -> None:
    """Put a partition first on the list of its size."""
    pool = pool_at(heap, pool_holding(heap, payload))
    store(payload, load(pool + CHAIN))
    store(pool + CHAIN, payload)
    add(pool + FREE_COUNT, 1)


@inline
def capacity(heap: int, payload: int) -> int:
    return size_of(pool_holding(heap, payload))


@inline
def still_fits(heap: int, payload: int, size: int) -> int:
    return size <= capacity(heap, payload)


def control_bytes(arena_size: int) -> int:
    return pool_at(0, pool_count())


def create(heap: int, arena: int, size: int) -> None:
    """Free every partition, from the top down, so that the lowest is taken first."""
    partition = partition_at(size)
    store(heap + ARENA, arena)
    store(heap + SIZE, size)
    store(heap + COUNT, partition)
    while partition != 0:
        partition -= 1
        free(heap, arena + start_of(partition))


def walk(heap: int, out: int) -> None:
    arena, end = load(heap + ARENA), start_of(load(heap + COUNT))
    for partition in range(load(heap + COUNT)):
        emit(out, arena + start_of(partition), size_of(pool_of(partition)), USED)
    for pool in range(pool_count()):
        payload = load(pool_at(heap, pool) + CHAIN)
        for _ in range(load(pool_at(heap, pool) + FREE_COUNT)):
            mark_free(out, partition_at(payload - arena), size_of(pool))
            payload = load(payload)
    emit(out, arena + end, load(heap + SIZE) - end, OVERHEAD)


def survey(heap: int, out: int) -> None:
    tally_overhead(out, load(heap + SIZE) - start_of(load(heap + COUNT)))
    for pool in range(pool_count()):
        tally(out, size_of(pool), load(pool_at(heap, pool) + FREE_COUNT))


def check(heap: int) -> int:
    """The first invariant that is broken, in words; NULL if all hold."""
    for pool in range(pool_count()):
        payload, unseen = load(pool_at(heap, pool) + CHAIN), load(pool_at(heap, pool) + FREE_COUNT)
        while payload != NULL and unseen > 0:
            if not load(heap + ARENA) <= payload < load(heap + ARENA) + start_of(load(heap + COUNT)):
                return text("a list of free partitions leaves the arena")
            partition = partition_at(payload - load(heap + ARENA))
            if pool_of(partition) != pool or load(heap + ARENA) + start_of(partition) != payload:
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
    capacity=capacity,
    walk=walk,
    survey=survey,
    check=check,
)


def patterns(demand: Demand, _: Settings) -> list[Settings]:
    """If there are few sizes: each as often as it is live at the peak, or in that proportion."""
    live = {size: max(demand.live[size], 1) for size in sorted(demand.requested)}
    if len(live) > MOST_POOLS:
        return []
    scale = min(PATTERN_LENGTH / sum(live.values()), 1)
    return [{"sizes": [size for size, count in live.items() for _ in range(max(round(count * scale), 1))]}]


KERNEL = Kernel(
    ROUTINES,
    PartitionParams,
    family="size class",
    worst_case="O(sizes)",
    limits="requests up to the largest partition",
    merges=True,
    facts=Facts(grid=patterns),
)
