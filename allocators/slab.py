"""A cache of slabs for each object size, over a buddy allocator of pages.

Each cache keeps its slabs on empty, partial and full lists. Requests larger than every cache go straight to the
page buddy. Spare empty slabs are released when pages run out.
"""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from allocators.core.facts import Demand, Facts, Settings, every
from allocators.core.kernel import ArenaParams, Constants, Kernel, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    add,
    counter,
    inline,
    load,
    load8,
    offsets,
    rarely,
    routine,
    setting,
    stay_out_of_line,
    steps,
    store,
    store8,
    text,
)
from allocators.core.params import Bytes, PowerOfTwo
from allocators.core.walk import OVERHEAD, emit, note, tally, tally_overhead
from allocators.core.words import at, capped
from allocators.mechanisms import halving
from allocators.mechanisms.halving import blocks_end, order_for, order_of, state_of, tag_address, take
from allocators.mechanisms.lists import BROKEN, NEXT, length, push, unlink
from allocators.mechanisms.objects import (
    CHAIN,
    MOST_OBJECTS,
    count_chained,
    emit_objects,
    extend_chain,
    in_use,
    page_for_peak,
    return_object,
    set_in_use,
    take_object,
)
from allocators.mechanisms.resizing import resize_or_move

PAGE_SHIFT, MAX_PAGE_ORDER, GRAIN = 12, 10, 16  # with no target
LARGEST_ORDER = PAGE_SHIFT + MAX_PAGE_ORDER  # log2 of the largest request
CACHE, SLAB_HEADER = offsets(2, 4 * WORD)  # a slab starts with the fields of a page of objects, then its cache
IS_SLAB = 0x40  # in the page buddy's tag
# A cache: three lists of slabs, two counts, the size of its objects and how many a slab holds.
PARTIAL, FULL, EMPTY, EMPTY_COUNT, SLAB_COUNT, OBJECT_SIZE, PER_SLAB, CACHE_BYTES = offsets(8)
CACHES = halving.BINS  # in the control block, before the page buddy's lists
LOOKUP_STEPS = 128  # larger sizes search on from the last entry of the lookup table

slab_shift = setting("slab_shift")  # log2 of the size of a slab
grain_shift = setting("grain_shift")  # log2 of the alignment of objects
first_object = setting("first_object")  # the offset of the first object in a slab
keep_empty = setting("keep_empty")
cache_count = setting("cache_count")
cache_sizes = setting("cache_sizes")
cache_capacities = setting("cache_capacities")
largest_object = setting("largest_object")
cache_lookup = setting("cache_lookup")  # where the cache is in the control block, for each step of the alignment
lookup_limit = setting("lookup_limit")  # the largest size in the lookup table
slabs_made = counter("slabs_made")
slabs_released = counter("slabs_released")


def usual_sizes(grain: int, largest: int) -> list[int]:
    """Eight steps of the grain, then four steps for each doubling."""
    multiples = [*range(1, 9), *(part << power for power in range(1, LARGEST_ORDER) for part in (5, 6, 7, 8))]
    return [multiple * grain for multiple in multiples if multiple * grain <= largest]


class SlabParams(ArenaParams):
    page_size: PowerOfTwo = Field(
        4096,
        ge=64,
        le=4096,
        description="Bytes in a page. Under a target: less for a trace whose peak is under 1 MiB, "
        "unless slab_order is set.",
    )
    slab_order: int = Field(2, ge=0, le=MAX_PAGE_ORDER, description="A slab is 2^slab_order pages.")
    sizes: tuple[Bytes, ...] | None = Field(
        None,
        min_length=1,
        max_length=256,
        description="Object sizes. Default: eight steps of the alignment, then four per doubling, up to a quarter of "
        "a slab.",
    )
    keep_empty: int = Field(1, ge=0, le=2**47, description="Empty slabs that a cache keeps for reuse.")

    @model_validator(mode="after")
    def _objects_fit(self) -> Self:
        self._require_room(at(SLAB_HEADER, 4))
        return self

    def _require_room(self, header: int) -> None:
        room = (self.page_size << self.slab_order) - header
        if self.sizes and not 0 < min(self.sizes) <= max(self.sizes) <= room:
            raise ValueError(f"sizes must be from 1 to {room} bytes, which is what a slab of this slab_order holds")

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        if self.target is None or "slab_order" in self.model_fields_set:  # that sets the size of a slab
            return super().derived(requests)
        # A slab must hold a few objects of the alignment and of every size that the user lists.
        least_slab = 1 << (4 * max(self.target.align, *self.sizes or [0]) - 1).bit_length()
        for_peak = page_for_peak(requests.peak_bytes, self.word, 1 << self.slab_order)
        page = max(for_peak, least_slab >> self.slab_order, self.target.align)
        return {**super().derived(requests), "page_size": min(page, 1 << PAGE_SHIFT)}

    def constants(self, requests: Requests) -> Constants:
        page_shift, slab = self.page_size.bit_length() - 1, self.page_size << self.slab_order
        grain = min(self.target.align if self.target else GRAIN, self.page_size, slab // 4)
        first = -(-at(SLAB_HEADER, self.word) // grain) * grain
        self._require_room(first)
        sizes = sorted({-(-size // grain) * grain for size in self.sizes or usual_sizes(grain, slab // 4)})
        limit = min(LOOKUP_STEPS * grain, sizes[-1])
        lookup = [sum(size < wanted for size in sizes) for wanted in range(0, limit + 1, grain)]
        return {
            **super().constants(requests),
            **halving.halving_constants(0, page_shift, LARGEST_ORDER),
            "own_bytes": len(sizes) * CACHE_BYTES,
            "align": grain,
            "grain_shift": grain.bit_length() - 1,
            "slab_shift": page_shift + self.slab_order,
            "first_object": first,
            "keep_empty": capped(self.keep_empty),
            "cache_count": len(sizes),
            "cache_sizes": sizes,
            "cache_capacities": [min((slab - first) // size, at(MOST_OBJECTS, self.word)) for size in sizes],
            "largest_object": sizes[-1],
            "cache_lookup": [CACHES + index * CACHE_BYTES for index in lookup],
            "lookup_limit": limit,
        }


@inline
def cache_at(heap: int, index: int) -> int:
    return heap + CACHES + index * CACHE_BYTES


@inline
def cache_for(heap: int, size: int) -> int:
    """The cache of the smallest objects that hold `size` bytes. There must be one."""
    if not rarely(size > lookup_limit()):
        return heap + load(cache_lookup() + ((size + (1 << grain_shift()) - 1) >> grain_shift()) * WORD)
    cache = heap + load(cache_lookup() + (lookup_limit() >> grain_shift()) * WORD)
    while load(cache + OBJECT_SIZE) < size:
        cache += CACHE_BYTES
    return cache


@inline
def is_slab(heap: int, block: int) -> bool:
    """Whether the page buddy's block that starts here is a slab."""
    return load8(tag_address(heap, block)) & IS_SLAB != 0


@inline
def slab_around(heap: int, payload: int) -> int:
    """Where the slab would start that holds a payload. Slabs lie at multiples of their size from the arena's start."""
    arena = load(heap + halving.ARENA)
    return arena + ((payload - arena) & -(1 << slab_shift()))


@inline
def relist(slab: int, head: int) -> None:
    """Move a slab to another list."""
    unlink(slab)
    push(head, slab)


@inline
def extend(cache: int, slab: int) -> bool:
    """Chain more of a slab's objects; false if all are in use."""
    return extend_chain(slab, slab + first_object(), load(cache + OBJECT_SIZE), load(cache + PER_SLAB))


@routine
def release(heap: int, slab: int) -> None:
    """Give an empty slab's pages back."""
    stay_out_of_line()
    unlink(slab)
    add(load(slab + CACHE) + SLAB_COUNT, -1)
    slabs_released(heap, 1)
    halving.free(heap, slab)


@routine
def settle(heap: int) -> None:
    """Release every spare slab."""
    for index in range(cache_count()):
        cache = cache_at(heap, index)
        while load(cache + EMPTY) != NULL:
            release(heap, load(cache + EMPTY))
        store(cache + EMPTY_COUNT, 0)


@routine
def take_pages(heap: int, order: int) -> int:
    """A block from the page buddy, for which spare slabs are released if need be; or NULL."""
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
        set_in_use(slab, 0)
        extend(cache, slab)
        push(cache + PARTIAL, slab)
        add(cache + SLAB_COUNT, 1)
        slabs_made(heap, 1)
    return slab


@inline
def alloc(heap: int, size: int) -> int:
    """An object from the request's cache, or pages for a larger request; NULL if there is no room."""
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


@routine
def free_pages(heap: int, block: int) -> None:
    stay_out_of_line()
    halving.free(heap, block)


@inline
def free(heap: int, payload: int) -> None:
    """Give an object back to its slab, or pages back to the page buddy."""
    slab = slab_around(heap, payload)
    steps(heap, 1)
    if rarely(not is_slab(heap, slab)):
        free_pages(heap, payload)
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
    """True if the block keeps its cache, or its pages could be resized where they are."""
    slab = slab_around(heap, payload)
    if size > largest_object():
        return 0 if is_slab(heap, slab) else halving.resize(heap, payload, size)
    return is_slab(heap, slab) and load(slab + CACHE) == cache_for(heap, size)


@inline
def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    slab = slab_around(heap, payload)
    return load(load(slab + CACHE) + OBJECT_SIZE) if is_slab(heap, slab) else halving.capacity(heap, payload)


def overhead(heap: int, payload: int) -> int:
    """The only object of a slab answers for all of the slab that is not objects."""
    slab = slab_around(heap, payload)
    if not is_slab(heap, slab) or in_use(slab) != 1:
        return 0
    cache = load(slab + CACHE)
    return (1 << slab_shift()) - load(cache + PER_SLAB) * load(cache + OBJECT_SIZE)


def create(heap: int, arena: int, size: int) -> None:
    """Give the arena to the page buddy, and describe each cache."""
    halving.create(heap, arena, size)
    for index in range(cache_count()):
        store(cache_at(heap, index) + OBJECT_SIZE, load(cache_sizes() + index * WORD))
        store(cache_at(heap, index) + PER_SLAB, load(cache_capacities() + index * WORD))


def walk(heap: int, out: int) -> None:
    block = load(heap + halving.ARENA)
    while block < blocks_end(heap):
        end = block + (1 << order_of(heap, block))
        if is_slab(heap, block):
            cache, first = load(block + CACHE), block + first_object()
            size, count = load(cache + OBJECT_SIZE), load(cache + PER_SLAB)
            emit(out, block, first_object(), OVERHEAD)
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
            tally(out, size, count - in_use(slab))
            slab = load(slab + NEXT)


def check(heap: int) -> int:
    """The first invariant that is broken, in words; NULL if all hold."""
    for index in range(cache_count()):
        cache = cache_at(heap, index)
        listed = length(cache + PARTIAL) + length(cache + FULL) + length(cache + EMPTY)
        if listed != load(cache + SLAB_COUNT) or length(cache + EMPTY) != load(cache + EMPTY_COUNT):
            return text("a cache's lists do not hold each of its slabs once")
        for head in range(PARTIAL, EMPTY + WORD, WORD):
            slab, count = load(cache + head), load(cache + PER_SLAB)
            while slab != NULL:
                belongs = EMPTY if in_use(slab) == 0 else FULL if in_use(slab) == count else PARTIAL
                chained = count_chained(slab, slab + first_object(), load(cache + OBJECT_SIZE), count)
                if belongs != head or chained == BROKEN:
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
    control_bytes=halving.control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=resize_or_move(resize, capacity, alloc, free),
    capacity=capacity,
    overhead=overhead,
    walk=walk,
    survey=survey,
    check=check,
    settle=settle,
    report=report,
)


def grid(demand: Demand, _: Settings) -> list[Settings]:
    common = sorted([size for size, _ in demand.live.most_common() if size <= 512][:16])
    return every(keep_empty=[0], page_size=(256, 1024, 64), slab_order=(2, 4), sizes=(None, common or None))


KERNEL = Kernel(
    ROUTINES,
    SlabParams,
    family="size class",
    worst_case="O(log arena)",
    limits="requests up to 4 MiB",
    merges=True,
    facts=Facts(grid=grid),
)
