"""Splitting and merging of tagged blocks, over any index of the free ones. A fit policy is an `Index`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from allocators.core.kernel import Routines
from allocators.core.machine import (
    NULL,
    WORD,
    Procedure,
    Routine,
    add,
    inline,
    load,
    merges,
    move_bytes,
    rarely,
    routine,
    splits,
    steps,
    store,
)
from allocators.core.walk import tally_overhead
from allocators.mechanisms.tags import (
    ADDRESS,
    ARENA,
    ARENA_END,
    END,
    FOLLOWS_FREE,
    IN_USE,
    INDEX,
    START,
    UNMERGED,
    aligned_gap,
    block_for,
    checking_tags,
    count_free,
    has_tag,
    header,
    is_free,
    lay_out,
    merge_every,
    min_block,
    min_split,
    order,
    size_before,
    size_of,
    tag_free,
    tell_next,
    walk,
)

ANYWHERE = 0


@inline
def leaves_a_block(size: int, need: int) -> bool:
    """Whether enough would remain of a block to be worth splitting off."""
    return size - need >= min_split()


@inline
def room_to_align(need: int, alignment: int) -> int:
    """The size of a block that holds an aligned one of `need` bytes, wherever it starts."""
    return need + alignment + min_block()


@inline
def capacity(heap: int, payload: int) -> int:
    """The bytes that a payload can hold."""
    return size_of(payload - header()) - header()


@dataclass(frozen=True, kw_only=True)
class Index:
    """The free blocks of a heap, kept from `heap + INDEX` on.

    `remove` returns the block's place. Given back to `insert`, that lets the remainder of a split, or a merged
    block, stand where the old block stood without a search.
    """

    bytes_for: Routine  # (arena size)
    create: Procedure  # (heap)
    insert: Procedure  # (heap, block, size, place or ANYWHERE)
    remove: Routine  # (heap, block, size)
    find: Routine  # (heap, need): a block of at least `need` bytes, still in the index, or NULL
    survey: Procedure  # (heap, out)
    check: Routine  # (heap, number of free blocks)
    block_for: Routine = block_for  # (payload size)
    should_split: Callable[[int, int], bool] = leaves_a_block  # (size, need)
    size_before: Routine = size_before  # (block): for an index that writes over footers
    room_to_align: Routine = room_to_align  # (need, alignment)
    gap_first: bool = False  # whether the gap before an aligned block is inserted before the remainder after it


@dataclass(frozen=True, kw_only=True)
class FitRoutines(Routines):
    aligned_alloc: Routine
    resize: Routine  # (heap, payload, size): the payload if it could be done in place, else NULL


# These factories remember their results, so that policies with parts in common share their compiling.
@cache
def carving(insert: Procedure, should_split: Callable[[int, int], bool]) -> Routine:
    """The routine that makes a used block, and gives its payload."""

    @inline
    def carve(heap: int, block: int, size: int, need: int, flags: int, place: int) -> int:
        """Hand out the low `need` bytes of a stretch that ended in a free block and is in no index."""
        if should_split(size, need):
            store(block, need | flags | IN_USE)
            tag_free(block + need, size - need, 0)
            insert(heap, block + need, size - need, place)
            splits(heap, 1)
            steps(heap, 1)
        else:
            store(block, size | flags | IN_USE)
            tell_next(heap, block + size, 0)
        return block + header()

    return carve


@cache
def _merging(insert: Procedure, remove: Routine, size_before: Routine) -> Procedure:
    @inline
    def merge(heap: int, block: int) -> None:
        """Make a used block free, as one with its free neighbours."""
        own = load(block)
        size, place = own & -WORD, ANYWHERE
        after = block + size
        if has_tag(heap, after):
            tag = load(after)
            if tag & IN_USE == 0:
                place = remove(heap, after, tag)
                size += tag
                merges(heap, 1)
                steps(heap, 1)
            else:
                store(after, tag | FOLLOWS_FREE)
        if own & FOLLOWS_FREE:
            before = size_before(block)
            block, size = block - before, size + before
            place = remove(heap, block, before)
            merges(heap, 1)
            steps(heap, 1)
        tag_free(block, size, 0)
        insert(heap, block, size, place if order() == ADDRESS else ANYWHERE)

    return merge


@cache
def _freeing(insert: Procedure, remove: Routine, merge: Procedure) -> tuple[Procedure, Routine]:
    @routine
    def settle(heap: int) -> int:
        """Do the merges that were deferred; true if there was anything to look for."""
        if merge_every() == 0 or load(heap + UNMERGED) == 0:
            return 0
        store(heap + UNMERGED, 0)
        block, end = load(heap + START), load(heap + END)
        while block < end:
            after = block + size_of(block)
            if is_free(block) and after < end and is_free(after):
                while after < end and is_free(after):
                    remove(heap, after, size_of(after))
                    after += size_of(after)
                    merges(heap, 1)
                    steps(heap, 1)
                place = remove(heap, block, size_of(block))
                tag_free(block, after - block, 0)
                insert(heap, block, after - block, place)
            block = after
            steps(heap, 1)
        return 1

    @inline
    def free(heap: int, payload: int) -> None:
        """Give a block back."""
        block = payload - header()
        if merge_every() == 0:
            merge(heap, block)
        else:
            size = size_of(block)
            tell_next(heap, block + size, FOLLOWS_FREE)
            tag_free(block, size, load(block) & FOLLOWS_FREE)
            insert(heap, block, size, ANYWHERE)
            add(heap + UNMERGED, 1)
            if load(heap + UNMERGED) >= merge_every():
                settle(heap)

    return free, settle


def _serving(find: Routine, remove: Routine, carve: Routine) -> Routine:
    @inline
    def serve(heap: int, need: int) -> int:
        """The payload of a new block of `need` bytes, or NULL."""
        block = find(heap, need)
        if rarely(block == NULL):
            return NULL
        found, flags = size_of(block), load(block) & FOLLOWS_FREE if merge_every() else 0
        return carve(heap, block, found, need, flags, remove(heap, block, found))

    return serve


def _allocating(index: Index, serve: Routine, carve: Routine, settle: Routine) -> tuple[Routine, Routine]:
    insert, remove, find, block_for = index.insert, index.remove, index.find, index.block_for
    room_to_align, gap_first = index.room_to_align, index.gap_first

    @inline
    def alloc(heap: int, size: int) -> int:
        """A payload of at least `size` bytes, or NULL."""
        payload = serve(heap, block_for(size))
        if merge_every() and payload == NULL and settle(heap):
            return serve(heap, block_for(size))
        return payload

    @routine
    def aligned_alloc(heap: int, alignment: int, size: int) -> int:
        """Take a block with room to spare, and free what lies before and after the aligned part."""
        need = block_for(size)
        block = find(heap, room_to_align(need, alignment))
        if merge_every() and block == NULL and settle(heap):
            block = find(heap, room_to_align(need, alignment))
        if block == NULL:
            return NULL
        found, gap, flags = size_of(block), aligned_gap(block, alignment), load(block) & FOLLOWS_FREE
        place = remove(heap, block, found)
        if gap != 0:
            tag_free(block, gap, flags)
            flags = FOLLOWS_FREE
            splits(heap, 1)
            steps(heap, 1)
        if gap_first and gap != 0:
            insert(heap, block, gap, place)
        payload = carve(heap, block + gap, found - gap, need, flags, place)
        if not gap_first and gap != 0:
            insert(heap, block, gap, place)
        return payload

    return alloc, aligned_alloc


@cache
def _resizing(
    remove: Routine, block_for: Routine, should_split: Callable[[int, int], bool], carve: Routine, free: Procedure
) -> Routine:
    @routine
    def resize(heap: int, payload: int, size: int) -> int:
        """Shrink a block, or grow it into a free one after it. NULL if it would have to move."""
        block = payload - header()
        have, need, flags = size_of(block), block_for(size), load(block) & FOLLOWS_FREE
        if need <= have:
            if should_split(have, need):
                store(block, need | flags | IN_USE)
                store(block + need, (have - need) | IN_USE)
                splits(heap, 1)
                steps(heap, 1)
                free(heap, payload + need)
            return payload
        after = block + have
        if not has_tag(heap, after) or not is_free(after) or have + size_of(after) < need:
            return NULL
        extra = size_of(after)
        merges(heap, 1)
        steps(heap, 1)
        return carve(heap, block, have + extra, need, flags, remove(heap, after, extra))

    return resize


@cache
def _upkeep(
    create_index: Procedure, insert: Procedure, survey_index: Procedure, check_index: Routine, check_tags: Routine
) -> tuple[Procedure, Procedure, Routine]:
    @routine
    def create(heap: int, arena: int, size: int) -> None:
        """Make the arena one free block."""
        usable = lay_out(heap, arena, size)
        create_index(heap)
        if usable:
            tag_free(load(heap + START), usable, 0)
            insert(heap, load(heap + START), usable, ANYWHERE)

    @routine
    def survey(heap: int, out: int) -> None:
        tally_overhead(out, load(heap + ARENA_END) - load(heap + END) + load(heap + START) - load(heap + ARENA))
        survey_index(heap, out)

    @routine
    def check(heap: int) -> int:
        """The first invariant that is broken, in words; NULL if all hold."""
        return check_tags(heap) or check_index(heap, count_free(heap))

    return create, survey, check


def fit(index: Index, serve: Routine | None = None, merge: Procedure | None = None) -> FitRoutines:
    """A whole allocator from an index of free blocks.

    An index that can save a search by doing several steps at once gives its own `serve(heap, need)`, which finds and
    carves a block, or `merge(heap, block)`, which frees one.
    """
    bytes_for, carve = index.bytes_for, carving(index.insert, index.should_split)
    merge = merge or _merging(index.insert, index.remove, index.size_before)
    free, settle = _freeing(index.insert, index.remove, merge)
    alloc, aligned_alloc = _allocating(index, serve or _serving(index.find, index.remove, carve), carve, settle)
    resize = _resizing(index.remove, index.block_for, index.should_split, carve, free)
    check_tags = checking_tags(index.size_before)
    create, survey, check = _upkeep(index.create, index.insert, index.survey, index.check, check_tags)

    @routine
    def control_bytes(arena_size: int) -> int:
        """The size of the control block for an arena."""
        return INDEX + bytes_for(arena_size)

    @routine
    def realloc(heap: int, payload: int, size: int) -> int:
        """Resize a block where it is, or else move it. NULL leaves it as it was."""
        if resize(heap, payload, size) != NULL:
            return payload
        moved = alloc(heap, size)
        if moved != NULL:
            move_bytes(moved, payload, size_of(payload - header()) - header())
            free(heap, payload)
        return moved

    return FitRoutines(
        control_bytes=control_bytes,
        create=create,
        alloc=alloc,
        free=free,
        realloc=realloc,
        aligned_alloc=aligned_alloc,
        capacity=capacity,
        resize=resize,
        walk=walk,
        survey=survey,
        check=check,
        settle=settle,
    )
