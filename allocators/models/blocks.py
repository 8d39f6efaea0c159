"""The blocks of a model, described in a table beside the arena, so that any header and smallest block can be modelled.

A block is known by its row, which is also a list node. Rows are in address order, one for every 8 bytes of the arena.
A row that is never free stands before the first block, and another after the last.
"""

from allocators.core.kernel import Routines
from allocators.core.machine import (
    NULL,
    WORD,
    Procedure,
    Routine,
    inline,
    larger,
    load,
    move_bytes,
    offsets,
    round_up,
    routine,
    setting,
    smaller,
    store,
)
from allocators.core.walk import FREE, OVERHEAD, USED, emit
from allocators.mechanisms.lists import NODE_BYTES

START, SIZE, LEFT, IS_FREE, ROW_BYTES = offsets(5, NODE_BYTES)
# Blocks lie from FIRST to TOP, and may come to reach LIMIT. OWN is three words for the policy.
ARENA, ARENA_END, FIRST, TOP, LIMIT, HEADER, OWN = offsets(7)
EDGE = OWN + 3 * WORD
LISTS = EDGE + ROW_BYTES
ROWS = LISTS + 1024 * WORD

header = setting("header")
grain = setting("grain")  # block sizes are multiples of it
least_payload = setting("least_payload")
least_rest = setting("least_rest")  # a rest is split off only if it holds this much beside its header


@inline
def row_at(heap: int, address: int) -> int:
    return heap + ROWS + ((address - load(heap + ARENA)) >> 3) * ROW_BYTES


@inline
def size_of(block: int) -> int:
    return load(block + SIZE)


@inline
def is_free(block: int) -> bool:
    return load(block + IS_FREE) != 0


@inline
def right_of(heap: int, block: int) -> int:
    return row_at(heap, load(block + START) + load(block + SIZE))


@inline
def block_of(heap: int, payload: int) -> int:
    return row_at(heap, payload - load(heap + HEADER))


@inline
def block_for(heap: int, size: int) -> int:
    return round_up(larger(size, least_payload()) + load(heap + HEADER), grain())


@inline
def can_split(heap: int, block: int, need: int) -> bool:
    return size_of(block) >= need + load(heap + HEADER) + least_rest()


@inline
def hand_out(heap: int, block: int) -> int:
    store(block + IS_FREE, 0)
    return load(block + START) + load(heap + HEADER)


@routine
def describe(heap: int, start: int, size: int, left: int) -> int:
    """A new block, not yet free."""
    block = row_at(heap, start)
    store(block + START, start)
    store(block + SIZE, size)
    store(block + LEFT, left)
    store(block + IS_FREE, 0)
    return block


@routine
def split(heap: int, block: int, need: int) -> int:
    """Cut a block down to `need` bytes. Gives the rest, which is free and in no list."""
    rest = describe(heap, load(block + START) + need, size_of(block) - need, block)
    store(block + SIZE, need)
    store(rest + IS_FREE, 1)
    store(right_of(heap, rest) + LEFT, rest)
    return rest


@routine
def absorb(heap: int, block: int) -> None:
    """Join the block on the right to this one."""
    store(block + SIZE, size_of(block) + size_of(right_of(heap, block)))
    store(right_of(heap, block) + LEFT, block)


@routine
def raise_top(heap: int, block: int, size: int) -> None:
    """Give the last block, or the row after it, this size."""
    store(block + SIZE, size)
    store(heap + TOP, load(block + START) + size)
    describe(heap, load(heap + TOP), 0, block)


@routine
def lay_out(heap: int, arena: int, size: int, lead: int, room: int) -> None:
    """No block yet, and `room` bytes for them after the first `lead`."""
    first = arena + smaller(lead, size)
    store(heap + ARENA, arena)
    store(heap + ARENA_END, arena + size)
    store(heap + FIRST, first)
    store(heap + TOP, first)
    store(heap + LIMIT, first + larger(room, 0))
    store(heap + HEADER, header())
    describe(heap, first, 0, heap + EDGE)


@routine
def one_free_block(heap: int) -> int:
    """Of all the room, and in no list. NULL if that is too little."""
    block, room = row_at(heap, load(heap + FIRST)), load(heap + LIMIT) - load(heap + FIRST)
    if room < block_for(heap, 1):
        return NULL
    raise_top(heap, block, room)
    store(block + IS_FREE, 1)
    return block


@routine
def control_bytes(arena_size: int) -> int:
    return ROWS + (arena_size // 8 + 1) * ROW_BYTES


@routine
def walk(heap: int, out: int) -> None:
    address = load(heap + FIRST)
    emit(out, load(heap + ARENA), address - load(heap + ARENA), OVERHEAD)
    while address < load(heap + TOP):
        block = row_at(heap, address)
        emit(out, address, size_of(block), FREE if is_free(block) else USED)
        address += size_of(block)
    emit(out, address, load(heap + LIMIT) - address, FREE)
    emit(out, load(heap + LIMIT), load(heap + ARENA_END) - load(heap + LIMIT), OVERHEAD)


def model(create: Procedure, alloc: Routine, free: Procedure, resize: Routine | None = None) -> Routines:
    """`resize(heap, payload, size)` gives the payload, or NULL if the original would allocate, copy and free."""

    def realloc(heap: int, payload: int, size: int) -> int:
        moved = in_place(heap, payload, size)
        if moved != NULL:
            return moved
        block, moved = block_of(heap, payload), alloc(heap, size)
        if moved != NULL:
            move_bytes(moved, payload, smaller(load(block + START) + size_of(block) - payload, size))
            free(heap, payload)
        return moved

    in_place: Routine = resize or alloc
    return Routines(
        control_bytes=control_bytes, create=create, alloc=alloc, free=free, realloc=resize and realloc, walk=walk
    )


def merging(insert: Procedure, remove: Procedure) -> tuple[Routine, Procedure, Routine]:
    """`take`, `free` and `resize` for a policy that merges at once. Both arguments take (heap, block)."""

    @routine
    def take(heap: int, block: int, need: int) -> int:
        """The payload of the low `need` bytes of a free block. NULL gives NULL."""
        if block == NULL:
            return NULL
        remove(heap, block)
        if can_split(heap, block, need):
            insert(heap, split(heap, block, need))
        return hand_out(heap, block)

    @routine
    def free(heap: int, payload: int) -> None:
        block = block_of(heap, payload)
        store(block + IS_FREE, 1)
        if is_free(right_of(heap, block)):
            remove(heap, right_of(heap, block))
            absorb(heap, block)
        if is_free(load(block + LEFT)):
            block = load(block + LEFT)
            remove(heap, block)
            absorb(heap, block)
        insert(heap, block)

    @routine
    def resize(heap: int, payload: int, size: int) -> int:
        """Shrink, or grow into a free block on the right."""
        block, need = block_of(heap, payload), block_for(heap, size)
        right = right_of(heap, block)
        if need > size_of(block):
            if not is_free(right) or need > size_of(block) + size_of(right):
                return NULL
            remove(heap, right)
            absorb(heap, block)
        if can_split(heap, block, need):
            free(heap, hand_out(heap, split(heap, block, need)))
        return payload

    return take, free, resize
