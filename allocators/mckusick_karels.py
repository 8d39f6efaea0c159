"""Pages that each hold objects of one power-of-two size, with no header per object.

The page of an address gives its size. Requests above half a page take a run of whole pages, and a page that
empties goes back to the pool.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from allocators.core.facts import Facts, every, power_above
from allocators.core.kernel import ArenaParams, Constants, Kernel, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    counter,
    floor_log2,
    inline,
    larger,
    load,
    load8,
    rarely,
    routine,
    setting,
    stay_out_of_line,
    steps,
    store8,
    text,
)
from allocators.core.params import Bytes, PowerOfTwo
from allocators.core.walk import FREE, OVERHEAD, USED, emit, tally, tally_overhead
from allocators.core.words import MAX_ARENA_LOG2, at
from allocators.mechanisms.bins import count_binned, two_level_constants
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
from allocators.mechanisms.page_runs import (
    ARENA,
    BIAS,
    CLASS_LISTS,
    END,
    FIRST,
    FOLLOWS_FREE,
    FREE_RUN,
    KIND,
    MAX_PAGES_LOG2,
    SIZE,
    USED_RUN,
    address_of,
    bin_count,
    control_bytes,
    create,
    descriptor_of,
    length_of,
    page_count,
    page_header,
    page_shift,
    release_run,
    resize_run,
    run_bins,
    skip,
    take_run,
)
from allocators.mechanisms.resizing import resize_or_move

SMALLEST_CLASS = 4  # with no target

smallest_class = setting("smallest_class")  # a class is log2 of its objects' size
scanning = setting("scanning")  # whether full pages stay on their list
pages_cut = counter("pages_cut")


class PageParams(ArenaParams):
    page_size: PowerOfTwo = Field(
        4096,
        ge=64,
        le=2**21,
        description="Bytes in a page. Under a target: less for a trace whose peak is under 1 MiB.",
    )
    page_header: Bytes = Field(0, multiple_of=4, description="Bytes at the start of each page; 0 uses a side table.")
    reserved_pages: int = Field(0, ge=0, le=2**24, description="Pages at the start of the arena that are never used.")
    page_search: Literal["partial", "scan"] = Field(
        "partial", description="Keep a list of pages with room, or scan all pages of the class."
    )

    @model_validator(mode="after")
    def _header_holds_descriptor(self) -> Self:
        if self.page_header and not 16 <= self.page_header <= self.page_size // 2:
            raise ValueError("page_header must be 0, or from four words to half of page_size")
        return self

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        if self.target is None:
            return super().derived(requests)
        room = 1 << (2 * max(self.target.align, self.page_header) - 1).bit_length()
        return {**super().derived(requests), "page_size": max(page_for_peak(requests.peak_bytes, self.word), room)}

    def constants(self, requests: Requests) -> Constants:
        self.require_whole_words("page_header")
        if 0 < self.page_header < 4 * self.word:
            raise ValueError(f"page_header: should be 0, or at least four words, not {self.page_header}")
        shift = self.page_size.bit_length() - 1
        align = min(self.target.align if self.target else 1 << SMALLEST_CLASS, self.page_size // 2)
        smallest = max(align.bit_length() - 1, shift - at(MOST_OBJECTS, self.word).bit_length() + 1)
        pages_log2 = min(MAX_PAGES_LOG2, at(MAX_ARENA_LOG2, self.word) - shift)
        return {
            **super().constants(requests),
            **two_level_constants(3, pages_log2),
            **self.aligning_by_arena(0 if self.page_header else self.page_size),
            "page_shift": shift,
            "reserved_pages": min(self.reserved_pages, 1 << pages_log2),
            "smallest_class": smallest,
            "class_lists": shift - smallest,
            "scanning": self.page_search == "scan",
            "align": math.gcd(align, self.page_header),
            "max_arena": self.page_size << pages_log2,
        }


@inline
def class_for(size: int) -> int:
    """The class of the objects that hold `size` bytes."""
    return floor_log2((size - 1) | ((1 << smallest_class()) - 1)) + 1


@inline
def pages_for(size: int) -> int:
    """The length of the run that holds `size` bytes."""
    return ((size + page_header() - 1) >> page_shift()) + 1


@inline
def list_of(heap: int, size_class: int) -> int:
    """The head of a class's list of pages."""
    return heap + CLASS_LISTS + (size_class - smallest_class()) * WORD


@inline
def objects_per_page(size_class: int) -> int:
    return ((1 << page_shift()) - page_header()) >> size_class


@inline
def payload_of(heap: int, page: int) -> int:
    """The first object of a page, or the payload of a run."""
    return address_of(heap, page) + page_header()


@routine
def refill(heap: int, page: int, payload: int) -> int:
    """After `payload` emptied a page's chain: chain more objects, or retire the page as full."""
    stay_out_of_line()
    size_class = load8(page + KIND)
    if not extend_chain(page, payload_of(heap, page), 1 << size_class, objects_per_page(size_class)) and not scanning():
        unlink(page)
    return payload


@inline
def serve(heap: int, page: int) -> int:
    """Take an object from a page that has one."""
    payload = take_object(page)
    return refill(heap, page, payload) if rarely(load(page + CHAIN) == NULL) else payload


@routine
def serve_from_new_page(heap: int, size_class: int, after: int) -> int:
    """Cut a free page into objects, list it after `after`, and take the first. NULL if no page is free."""
    stay_out_of_line()
    page = take_run(heap, 1)
    if page == NULL:
        return NULL
    pages_cut(heap, 1)
    store8(page + KIND, size_class)
    set_in_use(page, 0)
    extend_chain(page, payload_of(heap, page), 1 << size_class, objects_per_page(size_class))
    push(after, page)
    return serve(heap, page)


@routine
def serve_run(heap: int, size: int) -> int:
    stay_out_of_line()
    run = take_run(heap, pages_for(size))
    return payload_of(heap, run) if run != NULL else NULL


@inline
def alloc(heap: int, size: int) -> int:
    """An object of the request's class, or a run of pages; NULL if there is no room."""
    steps(heap, 1)
    if rarely(size > 1 << (page_shift() - 1)):
        return serve_run(heap, size)
    size_class = class_for(size)
    before = list_of(heap, size_class)
    page = load(before + NEXT)
    while scanning() and page != NULL and load(page + CHAIN) == NULL:
        before, page = page, load(page + NEXT)
        steps(heap, 1)
    return serve_from_new_page(heap, size_class, before) if rarely(page == NULL) else serve(heap, page)


@routine
def release_page(heap: int, page: int) -> None:
    stay_out_of_line()
    if load8(page + KIND) != USED_RUN:
        unlink(page)
    release_run(heap, page, length_of(page))


@inline
def free(heap: int, payload: int) -> None:
    """Give an object back to its page, and an empty page or a run back to the pool."""
    page = descriptor_of(heap, payload)
    size_class = load8(page + KIND)
    steps(heap, 1)
    if not rarely(size_class == USED_RUN):
        if not scanning() and rarely(load(page + CHAIN) == NULL):
            push(list_of(heap, size_class), page)
        if not rarely(return_object(page, payload) == 0):
            return
    release_page(heap, page)


@routine
def aligned_alloc(heap: int, alignment: int, size: int) -> int:
    """An object lies at a multiple of its size from the arena's start, so it is as aligned as the arena allows."""
    return alloc(heap, larger(size, alignment))


@inline
def resize(heap: int, payload: int, size: int) -> int:
    """True if the block keeps its class, or its run could be resized where it is."""
    page = descriptor_of(heap, payload)
    if load8(page + KIND) == USED_RUN:
        return resize_run(heap, page, pages_for(size)) if class_for(size) >= page_shift() else 0
    return load8(page + KIND) == class_for(size)


@inline
def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    page = descriptor_of(heap, payload)
    kind = load8(page + KIND)
    return (length_of(page) << page_shift()) - page_header() if kind == USED_RUN else 1 << kind


def overhead(heap: int, payload: int) -> int:
    """A run's header. The only object of a page answers for all of the page that is not objects."""
    page = descriptor_of(heap, payload)
    kind = load8(page + KIND)
    if kind == USED_RUN:
        return page_header()
    return (1 << page_shift()) - (objects_per_page(kind) << kind) if in_use(page) == 1 else 0


def walk(heap: int, out: int) -> None:
    arena, size = load(heap + ARENA), load(heap + SIZE)
    address = load(heap + BIAS)
    emit(out, arena, address - arena, OVERHEAD)
    page = load(heap + FIRST)
    while page != load(heap + END):
        kind, end = load8(page + KIND), address + (length_of(page) << page_shift())
        if kind <= USED_RUN:
            emit(out, address, end - address, FREE if kind == FREE_RUN else USED)
        else:
            first, count = address + page_header(), objects_per_page(kind)
            emit(out, address, page_header(), OVERHEAD)
            emit_objects(out, page, first, 1 << kind, count)
            emit(out, first + (count << kind), end - first - (count << kind), OVERHEAD)
        page, address = skip(page, length_of(page)), end
    emit(out, address, arena + size - address, OVERHEAD)


def survey(heap: int, out: int) -> None:
    overhead = load(heap + SIZE) - (page_count(load(heap + SIZE)) << page_shift())
    page = load(heap + FIRST)
    while page != load(heap + END):
        kind = load8(page + KIND)
        if kind > USED_RUN:
            tally(out, 1 << kind, objects_per_page(kind) - in_use(page))
            overhead += (1 << page_shift()) - (objects_per_page(kind) << kind)
            page = skip(page, 1)
        else:
            tally(out, length_of(page) << page_shift(), kind == FREE_RUN)
            page = skip(page, length_of(page))
    tally_overhead(out, overhead)


def check(heap: int) -> int:
    """The first invariant that is broken, in words; NULL if all hold."""
    page, follows_free, free_runs, listed = load(heap + FIRST), False, 0, 0
    while page < load(heap + END):
        kind = load8(page + KIND)
        if load8(page + FOLLOWS_FREE) != follows_free or (follows_free and kind == FREE_RUN) or length_of(page) < 1:
            return text("free runs touch, or a page is wrong about the run before it")
        if kind > USED_RUN:
            chained = count_chained(page, payload_of(heap, page), 1 << kind, objects_per_page(kind))
            if chained == BROKEN or in_use(page) == 0:
                return text("a page's chain of free objects is broken, or an empty page was kept")
            listed += scanning() != 0 or load(page + CHAIN) != NULL
        follows_free = kind == FREE_RUN
        page, free_runs = skip(page, length_of(page)), free_runs + follows_free
    for size_class in range(smallest_class(), page_shift()):
        listed -= length(list_of(heap, size_class))
    if listed or page != load(heap + END) or count_binned(run_bins(heap), bin_count(load(heap + SIZE))) != free_runs:
        return text("the lists do not hold each free run and each page with room once")
    return 0


ROUTINES = Routines(
    control_bytes=control_bytes,
    create=create,
    alloc=alloc,
    free=free,
    realloc=resize_or_move(resize, capacity, alloc, free),
    aligned_alloc=aligned_alloc,
    capacity=capacity,
    overhead=overhead,
    walk=walk,
    survey=survey,
    check=check,
)
FACTS = Facts(
    least_blocks=lambda layout, sizes: np.where(sizes <= 1 << layout["page_shift"], power_above(sizes), sizes),
    grid=lambda *_: every(page_size=[2**power for power in range(12, 5, -1)]),
)
KERNEL = Kernel(ROUTINES, PageParams, family="size class", worst_case="O(1)", merges=True, facts=FACTS)
