"""Fits that slide used blocks towards the low end when nothing fits.

The second word of a used block's header holds the address of its owner's pointer. A block that asked for an alignment
keeps it when it moves, so small holes can remain before it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from allocators.core.kernel import Constants, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    Routine,
    counter,
    floor_log2,
    inline,
    larger,
    load,
    load8,
    merges,
    move_bytes,
    round_up,
    routine,
    setting,
    steps,
    store,
    store8,
)
from allocators.core.params import Bytes
from allocators.core.words import NO_LIMIT
from allocators.mechanisms.fits import ANYWHERE, fit, room_to_align
from allocators.mechanisms.free_list import RING
from allocators.mechanisms.free_totals import FREE_TOTAL, free_list_with_totals, insert, remove
from allocators.mechanisms.lists import NEXT
from allocators.mechanisms.tags import (
    ADDRESS,
    END,
    FOLLOWS_FREE,
    IN_USE,
    NODE,
    START,
    ListParams,
    aligned_gap,
    block_for,
    header,
    is_free,
    min_block,
    order,
    size_of,
    tag_free,
    tell_next,
)

OWNER = WORD  # where a used block's header holds the address of its owner's pointer
ALIGNED = 1  # a flag there: the block's last byte is log2 of the alignment that it asked for
ALL_THE_WAY = NO_LIMIT

packs_owner = setting("packs_owner", 1)  # whether that log2 is in the owner's word instead, below the address
bytes_moved = counter("bytes_moved")
compactions = counter("compactions")


class CompactingParams(ListParams):
    header: Bytes = Field(
        16, ge=8, le=4096, multiple_of=4, description="Bytes before each payload: two words, for its size and owner."
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        return {**super().derived(requests), "header": 2 * self.word}

    def constants(self, requests: Requests) -> Constants:
        if self.header < 2 * self.word:
            raise ValueError(f"header: should be at least two words, {2 * self.word} bytes, not {self.header}")
        return {**super().constants(requests), "packs_owner": self.target is None}


@inline
def alignment_of(block: int) -> int:
    """The alignment that a used block must keep when it moves."""
    if packs_owner():
        return 1 << (load(block + OWNER) & 255)
    return 1 << load8(block + size_of(block) - 1) if load(block + OWNER) & ALIGNED else 1


@inline
def owner_of(block: int) -> int:
    return load(block + OWNER) >> 8 if packs_owner() else load(block + OWNER) & ~ALIGNED


@routine
def adopt(heap: int, payload: int, pointer: int) -> None:
    """Note the address of the pointer to keep up to date when this block moves."""
    field = payload - header() + OWNER
    store(field, pointer << 8 | load(field) & 255 if packs_owner() else pointer | load(field) & ALIGNED)


@inline
def mark(payload: int, alignment: int) -> int:
    """Note the alignment of a new block, which has no owner yet. Gives the payload, which may be NULL."""
    if payload != NULL:
        block = payload - header()
        store(block + OWNER, floor_log2(alignment) if packs_owner() else ALIGNED * (alignment > 1))
        if not packs_owner() and alignment > 1:
            store8(block + size_of(block) - 1, floor_log2(alignment))
    return payload


@inline
def resized(payload: int) -> int:
    """A block whose size has changed has lost its last byte, and with it an alignment. Gives the payload, or NULL."""
    if not packs_owner() and payload != NULL:
        store(payload - header() + OWNER, owner_of(payload - header()))
    return payload


@routine
def next_hole(heap: int, block: int) -> int:
    """The first free block from `block` on, or the end."""
    while block != load(heap + END) and not is_free(block):
        block += size_of(block)
        steps(heap, 1)
    return block


@inline
def take_hole(heap: int, hole: int) -> int:
    """A hole that has moved keeps its place only in an address-ordered list."""
    place = remove(heap, hole, size_of(hole))
    return place if order() == ADDRESS else ANYWHERE


@routine
def slide(heap: int, enough: int) -> None:
    """Push the first hole upwards, block by block, until it holds `enough` bytes or reaches the end.

    It follows a failed search, so any deferred merges have been done.
    """
    compactions(heap, 1)
    hole = load(heap + RING + NEXT) - NODE if order() == ADDRESS else next_hole(heap, load(heap + START))
    while hole != load(heap + END) and size_of(hole) < enough:
        block = hole + size_of(hole)
        if block == load(heap + END):
            return
        gap = aligned_gap(hole, alignment_of(block))
        if size_of(hole) < gap + min_block():
            hole = next_hole(heap, block)
            continue
        target, size = hole + gap, size_of(block)
        place, end = take_hole(heap, hole), block + size
        move_bytes(target, block, size)
        bytes_moved(heap, size)
        steps(heap, 1)
        store(owner_of(target), target + header())
        store(target, size | IN_USE | (FOLLOWS_FREE if target != hole else 0))
        if target != hole:
            tag_free(hole, target - hole, 0)
            insert(heap, hole, target - hole, place)
            place = hole + NODE
        if end != load(heap + END) and is_free(end):
            remove(heap, end, size_of(end))
            end += size_of(end)
            merges(heap, 1)
        hole = target + size
        tag_free(hole, end - hole, 0)
        tell_next(heap, end, FOLLOWS_FREE)
        insert(heap, hole, end - hole, place)


@routine
def widen(heap: int, block: int, extra: int) -> bool:
    """Grow a used block by at least `extra` bytes, by lifting the blocks between it and the next hole."""
    hole, first, grain = next_hole(heap, block), block + size_of(block), 1
    if hole == load(heap + END):
        return False
    lifted = first
    while lifted < hole:
        grain, lifted = larger(grain, alignment_of(lifted)), lifted + size_of(lifted)
    room, lift = size_of(hole), round_up(extra, grain)
    if room < lift + min_block():
        lift = room
    if lift < extra or lift & (grain - 1):
        return False
    place = take_hole(heap, hole)
    move_bytes(first + lift, first, hole - first)
    bytes_moved(heap, hole - first)
    store(block, load(block) + lift)
    lifted = first + lift
    while lifted < hole + lift:
        store(owner_of(lifted), lifted + header())
        lifted += size_of(lifted)
    if lift == room:
        tell_next(heap, hole + room, 0)
    else:
        tag_free(hole + lift, room - lift, 0)
        insert(heap, hole + lift, room - lift, place)
    return True


def compacting(find: Routine, partial: bool) -> Routines:
    still = fit(free_list_with_totals(find))
    try_alloc, try_aligned, resize, free = still.alloc, still.aligned_alloc, still.resize, still.free

    def alloc(heap: int, size: int) -> int:
        payload = try_alloc(heap, size)
        if payload == NULL and block_for(size) <= load(heap + FREE_TOTAL):
            slide(heap, block_for(size) if partial else ALL_THE_WAY)
            payload = try_alloc(heap, size)
        return mark(payload, 1)

    def aligned_alloc(heap: int, alignment: int, size: int) -> int:
        held = size if packs_owner() else size + 1
        payload, roomy = try_aligned(heap, alignment, held), room_to_align(block_for(held), alignment)
        if payload == NULL and roomy <= load(heap + FREE_TOTAL):
            slide(heap, roomy if partial else ALL_THE_WAY)
            payload = try_aligned(heap, alignment, held)
        return mark(payload, alignment)

    @routine
    def try_realloc(heap: int, payload: int, size: int) -> int:
        if resize(heap, payload, size) != NULL:
            return resized(payload)
        moved = mark(try_alloc(heap, size), 1)
        if moved != NULL:
            move_bytes(moved, payload, size_of(payload - header()) - header())
            free(heap, payload)
        return moved

    def realloc(heap: int, payload: int, size: int) -> int:
        owner, extra = owner_of(payload - header()), block_for(size) - size_of(payload - header())
        moved = try_realloc(heap, payload, size)
        if moved != NULL or extra > load(heap + FREE_TOTAL):
            return moved
        slide(heap, block_for(size) if partial else ALL_THE_WAY)
        moved = try_realloc(heap, load(owner), size)
        if moved == NULL and widen(heap, load(owner) - header(), extra):
            return resized(resize(heap, load(owner), size))
        return moved

    return replace(still, alloc=alloc, aligned_alloc=aligned_alloc, realloc=realloc, adopt=adopt)
