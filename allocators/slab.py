"""A cache of slabs for each object size, over a buddy allocator of pages.

Each cache keeps its slabs on empty, partial and full lists. Requests larger than every cache go straight to the
page buddy. Spare empty slabs are released when pages run out.
"""

from typing import Self

from pydantic import Field, model_validator

from allocators.core.kernel import Constants, Kernel, Params, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    add,
    counter,
    inline,
    load,
    load8,
    load32,
    offsets,
    rarely,
    routine,
    setting,
    stay_out_of_line,
    steps,
    store,
    store8,
    store32,
    text,
)
from allocators.core.params import Bytes
from allocators.core.walk import OVERHEAD, emit, note, tally, tally_overhead
from allocators.mechanisms import halving
from allocators.mechanisms.halving import blocks_end, order_for, order_of, state_of, tag_address, take
from allocators.mechanisms.lists import NEXT, length, push, unlink
from allocators.mechanisms.objects import (
    CHAIN,
    IN_USE,
    count_chained,
    emit_objects,
    extend_chain,
    return_object,
    take_object,
)
from allocators.mechanisms.resizing import resize_or_move

PAGE_SHIFT, MAX_PAGE_ORDER, GRAIN = 12, 10, 16
CACHE, FIRST_OBJECT = 32, 48  # the 40-byte slab header ends in its cache's address; objects start aligned after it
IS_SLAB = 0x40  # in the page buddy's tag
PARTIAL, FULL, EMPTY, EMPTY_COUNT, SLAB_COUNT, OBJECT_SIZE, PER_SLAB, CACHE_BYTES = offsets(8)
CACHES = halving.CONTROL_END
LOOKUP_LIMIT = 2048  # larger sizes search on from this entry of the lookup table

slab_shift = setting("slab_shift")
keep_empty = setting("keep_empty")
cache_count = setting("cache_count")
cache_sizes = setting("cache_sizes")
largest_object = setting("largest_object")
cache_lookup = setting("cache_lookup")
slabs_made = counter("slabs_made")
slabs_released = counter("slabs_released")


class SlabParams(Params):
    slab_order: int = Field(2, ge=0, le=MAX_PAGE_ORDER, description="A slab is 2^slab_order pages of 4 KiB.")
    sizes: tuple[Bytes, ...] | None = Field(
        None,
        min_length=1,
        max_length=256,
        description="Object sizes. Default: steps of 16 to 128, then four per doubling, up to a quarter of a slab.",
    )
    keep_empty: int = Field(1, ge=0, le=2**47, description="Empty slabs that a cache keeps for reuse.")

    @model_validator(mode="after")
    def _objects_fit(self) -> Self:
        room = (1 << PAGE_SHIFT + self.slab_order) - FIRST_OBJECT
        if self.sizes and not 0 < min(self.sizes) <= max(self.sizes) <= room:
            raise ValueError(f"sizes must be from 1 to {room} bytes, which is what a slab of this slab_order holds")
        return self

    def constants(self, requests: Requests) -> Constants:
        shift = PAGE_SHIFT + self.slab_order
        usual = [*range(16, 129, 16), *(part << power for power in range(5, shift - 4) for part in (5, 6, 7, 8))]
        sizes = sorted({-(-size // GRAIN) * GRAIN for size in self.sizes or usual})
        lookup = [sum(size < wanted for size in sizes) for wanted in range(0, LOOKUP_LIMIT + 1, GRAIN)]
        return {
            **halving.halving_constants(0, PAGE_SHIFT, PAGE_SHIFT + MAX_PAGE_ORDER),
            "align": GRAIN,
            "slab_shift": shift,
            "keep_empty": self.keep_empty,
            "cache_count": len(sizes),
            "cache_sizes": sizes,
            "largest_object": sizes[-1],
            "cache_lookup": [CACHES + index * CACHE_BYTES for index in lookup],
        }


@inline
def cache_at(heap: int, index: int) -> int:
    return heap + CACHES + index * CACHE_BYTES


@inline
def cache_for(heap: int, size: int) -> int:
    if not rarely(size > LOOKUP_LIMIT):
        return heap + load(cache_lookup() + ((size + GRAIN - 1) >> 4) * WORD)
    cache = heap + load(cache_lookup() + LOOKUP_LIMIT // GRAIN * WORD)
    while load(cache + OBJECT_SIZE) < size:
        cache += CACHE_BYTES
    return cache


@inline
def is_slab(heap: int, block: int) -> bool:
    return load8(tag_address(heap, block)) & IS_SLAB != 0


@inline
def slab_around(payload: int) -> int:
    return payload & -(1 << slab_shift())


@inline
def relist(slab: int, head: int) -> None:
    unlink(slab)
    push(head, slab)


@inline
def extend(cache: int, slab: int) -> bool:
    return extend_chain(slab, slab + FIRST_OBJECT, load(cache + OBJECT_SIZE), load(cache + PER_SLAB))


@routine
def release(heap: int, slab: int) -> None:
    unlink(slab)
    add(load(slab + CACHE) + SLAB_COUNT, -1)
    slabs_released(heap, 1)
    halving.free(heap, slab)


@routine
def settle(heap: int) -> None:
    for index in range(cache_count()):
        cache = cache_at(heap, index)
        while load(cache + EMPTY) != NULL:
            release(heap, load(cache + EMPTY))
        store(cache + EMPTY_COUNT, 0)


@routine
def take_pages(heap: int, order: int) -> int:
    stay_out_of_line()
    block = take(heap, order)
    if block == NULL:
        settle(heap)
        block = take(heap, order)
    return block


@routine
def open_slab(heap: int, cache: int) -> int:
    """Put an empty slab, spare or new, on the partial list."""
    stay_out_of_line()
    slab = load(cache + EMPTY)
    if slab != NULL:
        add(cache + EMPTY_COUNT, -1)
        relist(slab, cache + PARTIAL)
        return slab
    slab = take_pages(heap, slab_shift())
    if slab != NULL:
        store8(tag_address(heap, slab), slab_shift() | IS_SLAB)
        store(slab + CACHE, cache)
        store32(slab + IN_USE, 0)
        extend(cache, slab)
        push(cache + PARTIAL, slab)
        add(cache + SLAB_COUNT, 1)
        slabs_made(heap, 1)
    return slab


@inline
def alloc(heap: int, size: int) -> int:
    steps(heap, 1)
    if rarely(size > largest_object()):
        return take_pages(heap, order_for(size))
    cache = cache_for(heap, size)
    slab = load(cache + PARTIAL)
    if rarely(slab == NULL):
        slab = open_slab(heap, cache)
        if slab == NULL:
            return NULL
    payload = take_object(slab)
    if rarely(load(slab + CHAIN) == NULL) and not extend(cache, slab):
        relist(slab, cache + FULL)
    return payload


@inline
def free(heap: int, payload: int) -> None:
    slab = slab_around(payload)
    steps(heap, 1)
    if rarely(not is_slab(heap, slab)):
        halving.free(heap, payload)
        return
    if rarely(load(slab + CHAIN) == NULL):
        relist(slab, load(slab + CACHE) + PARTIAL)
    if rarely(return_object(slab, payload) == 0):
        cache = load(slab + CACHE)
        if load(cache + EMPTY_COUNT) < keep_empty():
            add(cache + EMPTY_COUNT, 1)
            relist(slab, cache + EMPTY)
        else:
            release(heap, slab)


@inline
def resize(heap: int, payload: int, size: int) -> int:
    slab = slab_around(payload)
    if size > largest_object():
        return 0 if is_slab(heap, slab) else halving.resize(heap, payload, size)
    return is_slab(heap, slab) and load(slab + CACHE) == cache_for(heap, size)


@inline
def capacity(heap: int, payload: int) -> int:
    slab = slab_around(payload)
    return load(load(slab + CACHE) + OBJECT_SIZE) if is_slab(heap, slab) else halving.capacity(heap, payload)


def control_bytes(arena_size: int) -> int:
    return cache_at(0, cache_count()) + halving.table_bytes(arena_size)


def create(heap: int, arena: int, size: int) -> None:
    halving.create_with_table(heap, arena, size, cache_at(heap, cache_count()))
    for index in range(cache_count()):
        object_size = load(cache_sizes() + index * WORD)
        store(cache_at(heap, index) + OBJECT_SIZE, object_size)
        store(cache_at(heap, index) + PER_SLAB, ((1 << slab_shift()) - FIRST_OBJECT) // object_size)


def walk(heap: int, out: int) -> None:
    block = load(heap + halving.ARENA)
    while block < blocks_end(heap):
        end = block + (1 << order_of(heap, block))
        if is_slab(heap, block):
            cache, first = load(block + CACHE), block + FIRST_OBJECT
            size, count = load(cache + OBJECT_SIZE), load(cache + PER_SLAB)
            emit(out, block, FIRST_OBJECT, OVERHEAD)
            emit_objects(out, block, first, size, count)
            emit(out, first + count * size, end - first - count * size, OVERHEAD)
        else:
            emit(out, block, end - block, state_of(heap, block))
        block = end
    emit(out, block, halving.tail_bytes(heap), OVERHEAD)


def survey(heap: int, out: int) -> None:
    halving.survey(heap, out)
    for index in range(cache_count()):
        cache = cache_at(heap, index)
        size, count, slab = load(cache + OBJECT_SIZE), load(cache + PER_SLAB), load(cache + PARTIAL)
        tally_overhead(out, load(cache + SLAB_COUNT) * ((1 << slab_shift()) - count * size))
        tally(out, size, load(cache + EMPTY_COUNT) * count)
        while slab != NULL:
            tally(out, size, count - load32(slab + IN_USE))
            slab = load(slab + NEXT)


def check(heap: int) -> int:
    for index in range(cache_count()):
        cache = cache_at(heap, index)
        listed = length(cache + PARTIAL) + length(cache + FULL) + length(cache + EMPTY)
        if listed != load(cache + SLAB_COUNT) or length(cache + EMPTY) != load(cache + EMPTY_COUNT):
            return text("a cache's lists do not hold each of its slabs once")
        for head in range(PARTIAL, EMPTY + WORD, WORD):
            slab, count = load(cache + head), load(cache + PER_SLAB)
            while slab != NULL:
                in_use = load32(slab + IN_USE)
                belongs = EMPTY if in_use == 0 else FULL if in_use == count else PARTIAL
                if belongs != head or count_chained(slab, slab + FIRST_OBJECT, load(cache + OBJECT_SIZE), count) < 0:
                    return text("a slab is on the wrong list, or its chain of free objects is broken")
                slab = load(slab + NEXT)
    return halving.check(heap)


def report(heap: int, out: int) -> None:
    for index in range(cache_count()):
        cache = cache_at(heap, index)
        if load(cache + SLAB_COUNT):
            note(out, text("slabs"), load(cache + OBJECT_SIZE), load(cache + SLAB_COUNT))
            note(out, text("objects_per_slab"), load(cache + OBJECT_SIZE), load(cache + PER_SLAB))


ROUTINES = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=resize_or_move(resize, capacity, alloc, free),
    walk=walk,
    survey=survey,
    check=check,
    settle=settle,
    report=report,
)
KERNEL = Kernel(
    ROUTINES, SlabParams, family="size class", worst_case="O(log arena)", limits="requests up to 4 MiB", merges=True
)
