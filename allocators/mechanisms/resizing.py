"""Realloc for kernels that can say how much a block holds."""

from allocators.core.machine import NULL, Procedure, Routine, move_bytes, smaller


def resize_or_move(resize: Routine, capacity: Routine, alloc: Routine, free: Procedure) -> Routine:
    """`resize(heap, payload, size)` is true if it could be done in place; `capacity(heap, payload)` is in bytes."""

    def realloc(heap: int, payload: int, size: int) -> int:
        """Resize a block where it is, or else move it. NULL leaves it as it was."""
        if resize(heap, payload, size):
            return payload
        held, moved = capacity(heap, payload), alloc(heap, size)
        if moved != NULL:
            move_bytes(moved, payload, smaller(held, size))
            free(heap, payload)
            return moved
        return payload if size <= held else NULL  # a block that cannot move to a smaller class stays

    return realloc
