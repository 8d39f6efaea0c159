"""A kernel's constants made whole: plain numbers for one word size, the limits of its calls, and its padding.

Exported C lays its memory out as `[padding][arena][control block]`. That memory is aligned only as the target says,
so the padding that could be needed is charged with the control bytes.
"""

from typing import Any

from allocators.core.kernel import MAX_ALIGN, Constants, Requests, Routines
from allocators.core.target import HOST, Target
from allocators.core.words import MAX_ARENA, MAX_REQUEST, at

DEFAULT_ALIGN = 8


def completed(
    own: Constants, routines: Routines, requests: Requests, target: Target | None, foreign: bool
) -> dict[str, Any]:
    """`own` is what `Params.constants` gave. Raises ValueError for a table that the target's words cannot hold.

    `lists_shifted` says that exported C keeps a word for a list of the blocks that it aligned by asking for more.
    """
    word, memory_align = (target or HOST).word, (target or HOST).align
    constants: dict[str, Any] = {
        name: at(value, word) if isinstance(value, int) else [at(number, word) for number in value]
        for name, value in own.items()
    }
    for name, value in constants.items():
        if word == 4 and isinstance(value, list) and not all(0 <= number < 2**32 for number in value):
            raise ValueError(f"the table {name!r} holds a number that does not fit a 4-byte word")
    align, max_align = constants.get("align", DEFAULT_ALIGN), constants.get("max_align", MAX_ALIGN)
    arena_align = max(constants.get("arena_align", requests.max_align), align, word)
    serves_every_alignment = routines.aligned_alloc is not None and max_align >= MAX_ALIGN
    is_bare = foreign and target is None and arena_align == max(align, word)  # it is charged only what it asks for
    lists_shifted = (constants.get("aligns_by_arena") or not serves_every_alignment) and not is_bare
    return constants | {
        "word": word,
        "align": align,
        "max_align": max_align,
        "max_request": at(MAX_REQUEST, word),
        "max_arena": min(at(constants.get("max_arena", MAX_ARENA), word), at(MAX_ARENA, word)),
        "arena_align": arena_align,
        "memory_align": memory_align,
        "lists_shifted": int(lists_shifted),
        "extra_bytes": max(arena_align - memory_align, 0) + word * lists_shifted,
    }
