"""Fits that slide used blocks towards the low end when nothing fits.

The second word of a used block's header holds the address of its owner's pointer. A block that asked for an alignment
keeps it when it moves, so small holes can remain before it.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from pydantic import Field

from allocators.core.kernel import Constants, Requests, Routines
from allocators.core.machine import (
    NULL,
    WORD,
    Procedure,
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
from allocators.mechanisms.fits import ANYWHERE, Index, fit, room_to_align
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

packs_owner = setting("packs_owner", 1)  # whether the low byte of the owner's word is log2 of the alignment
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
def first_in_list(heap: int) -> int:
    """The lowest hole of a heap that has one."""
    return load(heap + RING + NEXT) - NODE if order() == ADDRESS else next_hole(heap, load(heap + START))


@inline
def just_enough(need: int) -> int:
    """A partial compaction stops at a hole that serves the request."""
    return need


@inline
def all_the_way(need: int) -> int:
    """A full compaction stops at no hole."""
    return ALL_THE_WAY


@cache
def _moving(
    insert: Procedure, remove: Routine, lowest_hole: Routine, move_block: Procedure
) -> tuple[Routine, Procedure, Routine]:
    @inline
    def take_hole(heap: int, hole: int) -> int:
        """A hole that has moved keeps its place only in an address-ordered list."""
        place = remove(heap, hole, size_of(hole))
        return place if order() == ADDRESS else ANYWHERE

    @inline
    def push_hole(heap: int, hole: int, gap: int, enough: int) -> int:
        """Push a hole past the blocks after it, up to the next that is aligned, and give its new address.

        `gap` bytes stay behind, to align the first block.
        """
        block, flags = hole + size_of(hole), 0
        place = take_hole(heap, hole)
        if gap != 0:
            tag_free(hole, gap, 0)
            insert(heap, hole, gap, place)
            hole, place, flags = hole + gap, hole + NODE, FOLLOWS_FREE
        while True:
            size = size_of(block)
            move_block(hole, block, size)
            bytes_moved(heap, size)
            steps(heap, 1)
            store(owner_of(hole), hole + header())
            store(hole, size | IN_USE | flags)
            hole, block, flags = hole + size, block + size, 0
            if block != load(heap + END) and is_free(block):
                remove(heap, block, size_of(block))
                block += size_of(block)
                merges(heap, 1)
            if block == load(heap + END) or block - hole >= enough or alignment_of(block) != 1:
                break
            place = place if order() == ADDRESS else ANYWHERE
        tag_free(hole, block - hole, 0)
        tell_next(heap, block, FOLLOWS_FREE)
        insert(heap, hole, block - hole, place)
        return hole

    @routine
    def slide(heap: int, enough: int) -> None:
        """Push the first hole upwards, block by block, until it holds `enough` bytes or reaches the end.

        It follows a failed search, so any deferred merges have been done.
        """
        compactions(heap, 1)
        hole = lowest_hole(heap)
        while hole != load(heap + END) and size_of(hole) < enough:
            block = hole + size_of(hole)
            if block == load(heap + END):
                return
            gap = aligned_gap(hole, alignment_of(block))
            hole = next_hole(heap, block) if size_of(hole) < gap + min_block() else push_hole(heap, hole, gap, enough)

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

    return take_hole, slide, widen


take_hole, slide, widen = _moving(insert, remove, first_in_list, move_bytes)


def compacting(find: Routine, partial: bool) -> Routines:
    """A compacting fit over one free list, which `find` searches."""
    return compacting_over(
        free_list_with_totals(find), FREE_TOTAL, first_in_list, just_enough if partial else all_the_way
    )


def compacting_over(
    index: Index,
    free_total: int,
    lowest_hole: Routine,
    hole_wanted: Routine,
    move_block: Procedure = move_bytes,
    move_payload: Procedure = move_bytes,
) -> Routines:
    """A compacting fit over any index that keeps its total of free bytes at `heap + free_total`.

    `hole_wanted(need)` is the size of hole at which a compaction stops.
    """
    still = fit(index)
    _, slide, widen = _moving(index.insert, index.remove, lowest_hole, move_block)
    try_alloc, try_aligned, resize, free = still.alloc, still.aligned_alloc, still.resize, still.free

    def alloc(heap: int, size: int) -> int:
        payload = try_alloc(heap, size)
        if payload == NULL and block_for(size) <= load(heap + free_total):
            slide(heap, hole_wanted(block_for(size)))
            payload = try_alloc(heap, size)
        return mark(payload, 1)

    def aligned_alloc(heap: int, alignment: int, size: int) -> int:
        held = size if packs_owner() else size + 1
        payload, roomy = try_aligned(heap, alignment, held), room_to_align(block_for(held), alignment)
        if payload == NULL and roomy <= load(heap + free_total):
            slide(heap, hole_wanted(roomy))
            payload = try_aligned(heap, alignment, held)
        return mark(payload, alignment)

    @routine
    def try_realloc(heap: int, payload: int, size: int) -> int:
        if resize(heap, payload, size) != NULL:
            return resized(payload)
        moved = mark(try_alloc(heap, size), 1)
        if moved != NULL:
            move_payload(moved, payload, size_of(payload - header()) - header())
            free(heap, payload)
        return moved

    def realloc(heap: int, payload: int, size: int) -> int:
        owner, extra = owner_of(payload - header()), block_for(size) - size_of(payload - header())
        moved = try_realloc(heap, payload, size)
        if moved != NULL or extra > load(heap + free_total):
            return moved
        slide(heap, hole_wanted(block_for(size)))
        moved = try_realloc(heap, load(owner), size)
        if moved == NULL and widen(heap, load(owner) - header(), extra):
            return resized(resize(heap, load(owner), size))
        return moved

    return replace(still, alloc=alloc, aligned_alloc=aligned_alloc, realloc=realloc, adopt=adopt)
