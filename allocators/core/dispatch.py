"""The calls of several heaps as those of one. `heap` is a record laid out here, which lists each heap's own calls."""

from allocators.core import layout
from allocators.core.layout import ARENA, ARENA_BYTES, HEAP, WORD, offsets
from allocators.core.machine import NULL, call2, call3, inline, load, move_bytes, routine, smaller, store

# The steps of all, whether they are counted, and then the address of each heap's calls, up to a NULL.
STEPS, IS_COUNTED, PARTS = offsets(3)


@inline
def add_up_steps(heap: int) -> None:
    if load(heap + IS_COUNTED):
        total, entry = 0, heap + PARTS
        while load(entry) != NULL:
            total, entry = total + load(load(load(entry) + layout.STEPS_AT)), entry + WORD
        store(heap + STEPS, total)


@inline
def owner(heap: int, payload: int) -> int:
    entry = heap + PARTS
    while payload >= load(load(entry) + ARENA) + load(load(entry) + ARENA_BYTES):
        entry += WORD
    return load(entry)


@routine
def aligned_alloc(heap: int, align: int, size: int) -> int:
    """An alignment of 0 asks for none."""
    payload, entry = NULL, heap + PARTS
    while payload == NULL and load(entry) != NULL:
        part, entry = load(entry), entry + WORD
        if align:
            payload = call3(load(part + layout.ALIGNED_CALL), load(part + HEAP), align, size)
        else:
            payload = call2(load(part + layout.ALLOC_CALL), load(part + HEAP), size)
    add_up_steps(heap)
    return payload


def alloc(heap: int, size: int) -> int:
    return aligned_alloc(heap, 0, size)


@routine
def free(heap: int, payload: int) -> None:
    part = owner(heap, payload)
    call2(load(part + layout.FREE_CALL), load(part + HEAP), payload)
    add_up_steps(heap)


def realloc(heap: int, payload: int, size: int) -> int:
    """In its own region if that can be done. The old size is not known, so what lies after the block is copied too."""
    part = owner(heap, payload)
    moved = call3(load(part + layout.REALLOC_CALL), load(part + HEAP), payload, size)
    if moved == NULL:
        moved = aligned_alloc(heap, 0, size)
        if moved != NULL:
            move_bytes(moved, payload, smaller(size, load(part + ARENA) + load(part + ARENA_BYTES) - payload))
            free(heap, payload)
    add_up_steps(heap)
    return moved


def adopt(heap: int, payload: int, pointer: int) -> None:
    part = owner(heap, payload)
    call3(load(part + layout.ADOPT_CALL), load(part + HEAP), payload, pointer)


def survey(heap: int, out: int) -> None:
    entry = heap + PARTS
    while load(entry) != NULL:
        call2(load(load(entry) + layout.SURVEY_CALL), load(load(entry) + HEAP), out)
        entry += WORD


ENTRIES = {each.__name__: each for each in (alloc, aligned_alloc, free, realloc, adopt, survey)}
