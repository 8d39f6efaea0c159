"""A stack of freed objects for each class, from which its next requests are served with no look at a page.

A page counts its cached objects as in use. So that they do not keep memory from other sizes, sweeps return them to
their pages: as the heap grows, and when blocks and pages have taken `credit` bytes more than went back. Far below the
expected peak there is memory to spare, so sweeps are fewer and lighter.
"""

from allocators.core.machine import (
    NULL,
    WORD,
    inline,
    larger,
    load,
    load16,
    load32,
    rarely,
    routine,
    setting,
    smaller,
    stay_out_of_line,
    steps,
    store,
    store16,
    store32,
)
from allocators.core.words import NO_LIMIT
from allocators.mechanisms.grain_pages import (
    CREDIT_LEFT,
    GROWTH_MARK,
    SWEPT,
    cache_of,
    class_of_size,
    heat_of,
    largest_paged,
    return_to_page,
    room_of,
)
from allocators.mechanisms.tags import END, START
from allocators.mechanisms.two_ended import MIDDLE

MOST_SWEPT = 256  # objects in one sweep
COOLING_SHIFT = 4  # a full sweep takes a sixteenth off the count of a class's requests
NEAR_SHIFT = 4  # sweeps are full within a sixteenth of the expected peak

cache_rooms = setting("cache_rooms")  # for each class: by how many objects its cache may grow after it is stocked
expected_peak = setting("expected_peak")
slack = setting("slack")  # the growth between two sweeps, from the expected peak on
credit = setting("credit")  # the most that blocks and pages may take, less what goes back, between two sweeps


@inline
def usual_room(size_class: int) -> int:
    return load(cache_rooms() + (size_class - 1) * WORD)


@inline
def take_cached(heap: int, size_class: int, payload: int) -> int:
    """Take the object at the top of a cache."""
    store(cache_of(heap, size_class), load(payload))
    store32(room_of(heap, size_class), load32(room_of(heap, size_class)) + 1)
    return payload


@inline
def stock_cache(heap: int, size_class: int, chain: int) -> int:
    """Give the first object of a chain, and put the rest in an empty cache."""
    store(cache_of(heap, size_class), load(chain))
    store32(room_of(heap, size_class), usual_room(size_class))
    return chain


@inline
def cache_object(heap: int, size_class: int, payload: int) -> None:
    """Keep a freed object in its cache, or in its page if the cache is full."""
    room = load32(room_of(heap, size_class))
    if rarely(room == 0):
        return_to_page(heap, size_class, payload)
    else:
        store32(room_of(heap, size_class), room - 1)
        store(payload, load(cache_of(heap, size_class)))
        store(cache_of(heap, size_class), payload)


@routine
def sweep(heap: int, most: int, is_full: int) -> int:
    """Go on emptying the caches, by at most so many objects. True if it came to the end.

    A light sweep passes by a cache that has not grown since it was stocked.
    """
    stay_out_of_line()
    steps(heap, 1)
    for size_class in range(load(heap + SWEPT) + 1, class_of_size(largest_paged()) + 1):
        cache, heat = cache_of(heap, size_class), heat_of(heap, size_class)
        if is_full or (load(cache) != NULL and load32(room_of(heap, size_class)) < usual_room(size_class)):
            while load(cache) != NULL:
                if most == 0:
                    store(heap + SWEPT, size_class - 1)
                    return 0
                return_to_page(heap, size_class, take_cached(heap, size_class, load(cache)))
                most -= 1
                steps(heap, 1)
            store16(heat, load16(heat) - (load16(heat) >> COOLING_SHIFT))
    store(heap + SWEPT, 0)
    store(heap + CREDIT_LEFT, credit())
    return 1


@routine
def empty_caches(heap: int) -> int:
    store(heap + SWEPT, 0)
    return sweep(heap, NO_LIMIT, 1)


@inline
def reach_with(heap: int, need: int) -> int:
    """The bytes that would be outside the untouched middle, if this many were taken from it."""
    middle = load(heap + MIDDLE)
    return load(heap + END) - load(heap + START) - (load(middle) if middle != NULL else 0) + need


@routine
def sweep_some(heap: int, need: int) -> int:
    """A call's share of the sweeping, before it takes so many bytes."""
    stay_out_of_line()
    return sweep(heap, MOST_SWEPT, reach_with(heap, need) >= expected_peak() - (expected_peak() >> NEAR_SHIFT))


@inline
def would_grow(heap: int, need: int) -> bool:
    return reach_with(heap, need) > load(heap + GROWTH_MARK)


@inline
def allow_growth(heap: int, need: int) -> None:
    """By the slack, and by a quarter of the way to the expected peak. A request that cannot fit changes nothing."""
    reach = reach_with(heap, need)
    if load(heap + GROWTH_MARK) < reach <= load(heap + END) - load(heap + START):
        store(heap + GROWTH_MARK, reach + slack() + ((larger(expected_peak(), reach) - reach) >> 2))


@inline
def spend_credit(heap: int, size: int) -> bool:
    """For a block or a page; false if a sweep is due. One buffer that comes and goes does not bring one on."""
    cost = smaller(size, credit() >> 2)
    if load(heap + CREDIT_LEFT) < cost:
        return False
    store(heap + CREDIT_LEFT, load(heap + CREDIT_LEFT) - cost)
    return True


@inline
def earn_credit(heap: int, size: int) -> None:
    store(heap + CREDIT_LEFT, smaller(load(heap + CREDIT_LEFT) + size, credit()))
