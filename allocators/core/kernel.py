"""What an algorithm's file defines: a `Kernel`, and the `Params` it takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from allocators.core.params import Strict

MAX_ALIGN = 2**30
Constants = Mapping[str, int | Sequence[int]]


@dataclass(frozen=True)
class Requests:
    """The range of sizes about to be asked for, for parameters that default to it."""

    smallest: int = 1
    largest: int = 4096


class Params(Strict):
    """A kernel's parameters, as pydantic fields."""

    def constants(self, requests: Requests) -> Constants:
        """Values for `setting(name)`; by default, the integer fields.

        Three also tell the driver about the kernel: `align` (of every payload; 8 if absent), `max_align`
        (the largest that `aligned_alloc` serves) and `max_arena`.
        """
        return {name: int(value) for name, value in self if isinstance(value, int)}


@dataclass(frozen=True, kw_only=True)
class Routines:
    """A kernel's code. `heap` is the address of its control block; an alloc that fails returns 0."""

    control_bytes: Callable[[int], int]  # (arena size)
    create: Callable[[int, int, int], None]  # (heap, arena, size); the control block starts zeroed
    alloc: Callable[[int, int], int]  # (heap, size >= 1)
    free: Callable[[int, int], None]  # (heap, payload)
    realloc: Callable[[int, int, int], int] | None = None  # (heap, payload, size)
    aligned_alloc: Callable[[int, int, int], int] | None = None  # (heap, align, size)
    # For kernels that move blocks: (heap, payload, address of the pointer to keep up to date)
    adopt: Callable[[int, int, int], None] | None = None

    walk: Callable[[int, int], None] | None = None  # (heap, out): `emit` every byte of the arena, in address order
    survey: Callable[[int, int], None] | None = None  # (heap, out): `tally` what a walk would, but faster
    check: Callable[[int], int] | None = None  # (heap): 0, or the `text` of the invariant that is broken
    settle: Callable[[int], Any] | None = None  # (heap): do all merging or releasing that was put off
    report: Callable[[int, int], None] | None = None  # (heap, out): `note` figures that are not plain counters


@dataclass(frozen=True)
class Kernel:
    """An algorithm: its code, and the facts that reports show. The file's docstring says how it works."""

    routines: Routines
    params: type[Params] = Params
    family: str = "user"
    worst_case: str | None = None
    limits: str | None = None
    merges: bool = False  # whether freeing everything brings back the first state
