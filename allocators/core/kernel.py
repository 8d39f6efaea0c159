"""What an algorithm's file defines: a `Kernel`, and the `Params` it takes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, PrivateAttr

from allocators.core.facts import Facts
from allocators.core.params import PowerOfTwo, Strict
from allocators.core.target import Target

MAX_ALIGN = 2**30
Constants = Mapping[str, int | Sequence[int]]


@dataclass(frozen=True)
class Requests:
    """What is about to be asked for, for parameters that default to it. A peak of 0 is not known."""

    smallest: int = 1
    largest: int = 4096
    peak_bytes: int = 0
    peak_blocks: int = 0
    max_align: int = 1
    common_sizes: tuple[tuple[int, int], ...] = ()  # (size, count)
    largest_aligned: tuple[tuple[int, int], ...] = ()  # (alignment, the largest size that asks for it)


class Params(Strict):
    """A kernel's parameters, as pydantic fields."""

    _target: Target | None = PrivateAttr(None)

    if TYPE_CHECKING:

        @property
        def target(self) -> Target | None:
            """What `derived` and `constants` lay out for. With None, the fields' own defaults hold."""

        @property
        def word(self) -> int:
            """Bytes in the target's word; 8 with no target."""

    else:

        def __getattr__(self, name):  # a property would hide a parameter of the same name
            if name == "word":
                return self._target.word if self._target else 8
            return super().__getattr__("_target" if name == "target" else name)

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        """Values that follow from the target or the requests, for those parameters that the user leaves unset."""
        return {}

    def constants(self, requests: Requests) -> Constants:
        """Values for `setting(name)`; by default, the integer fields.

        Some also tell the driver about the kernel: `align` (of every payload; 8 if absent), `max_align` (the largest
        that `aligned_alloc` serves), `arena_align` (what the arena's address must be a multiple of) and `max_arena`.
        """
        return {name: int(value) for name, value in self if isinstance(value, int)}

    def resolved(self, requests: Requests, target: Target | None) -> Self:
        """A copy for this target, in which every parameter has its real value."""
        params = self.model_copy()
        params._target = target
        # A subclass that declares a field again has a reason for its default, unless it derives the field too.
        classes = type(self).__mro__
        heirs = classes[: next(index for index, kind in enumerate(classes) if "derived" in vars(kind))]
        fixed = {name for kind in heirs for name in inspect.get_annotations(kind)}
        fixed |= {name for name in self.model_fields_set if getattr(self, name) is not None}
        values = {name: value for name, value in params.derived(requests).items() if name not in fixed}
        return params.model_copy(update=values)

    def given(self, name: str, default: Any) -> Any:
        """For `derived`: the user's value of a parameter, or else this default."""
        value = getattr(self, name) if name in self.model_fields_set else None
        return default if value is None else value

    def require_whole_words(self, *names: str) -> None:
        """Raise ValueError unless each of these parameters is a multiple of the word."""
        for name in names:
            if getattr(self, name) % self.word:
                raise ValueError(
                    f"{name}: should be a multiple of the word, {self.word} bytes, not {getattr(self, name)}; "
                    "a target such as word=4,align=4 gives 4-byte words"
                )


class ArenaParams(Params):
    """What every built-in kernel takes."""

    arena_align: PowerOfTwo | None = Field(
        None,
        le=MAX_ALIGN,
        description="The arena starts at a multiple of this, and the padding counts as control bytes. "
        "Default: the largest alignment that the trace asks for.",
    )

    def derived(self, requests: Requests) -> Mapping[str, Any]:
        usual = self.target.align if self.target else self.word
        return {"arena_align": requests.max_align} if requests.max_align > usual else {}

    def aligning_by_arena(self, largest: int) -> dict[str, int]:
        """Constants for a kernel that serves alignments up to `largest`, but only as far as its arena is aligned."""
        assured = min(largest, self.arena_align or self.target.align) if self.target else largest
        return {"max_align": assured, "aligns_by_arena": 1}


@dataclass(frozen=True, kw_only=True)
class Routines:
    """A kernel's code. `heap` is the address of its control block; an alloc that fails returns 0."""

    control_bytes: Callable[[int], int]  # (arena size)
    create: Callable[[int, int, int], None]  # (heap, arena, size); the control block starts zeroed
    alloc: Callable[[int, int], int]  # (heap, size >= 1)
    free: Callable[[int, int], None]  # (heap, payload)
    realloc: Callable[[int, int, int], int] | None = None  # (heap, payload, size)
    aligned_alloc: Callable[[int, int, int], int] | None = None  # (heap, align, size)
    capacity: Callable[[int, int], int] | None = None  # (heap, payload): the bytes it holds; for exported C
    # (heap, payload), for C's statistics: what else its free would give back. Without it: the setting `header`, or 0
    overhead: Callable[[int, int], int] | None = None
    # For kernels that move blocks: (heap, payload, address of the pointer to keep up to date)
    adopt: Callable[[int, int, int], None] | None = None

    walk: Callable[[int, int], None] | None = None  # (heap, out): `emit` every byte of the arena, in address order
    survey: Callable[[int, int], None] | None = None  # (heap, out): `tally` what a walk would, but faster
    check: Callable[[int], int] | None = None  # (heap): 0, or the `text` of the invariant that is broken
    settle: Callable[[int], Any] | None = None  # (heap): do all merging or releasing that was put off
    report: Callable[[int, int], None] | None = None  # (heap, out): `note` figures that are not plain counters


@dataclass(frozen=True, kw_only=True)
class Variant:
    """Other routines for the same calls, which take over where a constant is not 0."""

    constant: str
    routines: Routines
    instead_of: Routines  # a copy of the kernel with routines of its own keeps those


@dataclass(frozen=True)
class Kernel:
    """An algorithm: its code, and the facts that reports show. The file's docstring says how it works."""

    routines: Routines
    params: type[Params] = Params
    family: str = "user"
    worst_case: str | None = None
    limits: str | None = None
    merges: bool = False  # whether freeing everything brings back the first state
    facts: Facts = field(default_factory=Facts)
    variant: Variant | None = None
