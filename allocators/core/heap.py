"""Using an allocator by hand."""

import ctypes
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from allocators.core import layout
from allocators.core.catalogue import find
from allocators.core.errors import AllocatorError, BrokenHeap
from allocators.core.instance import Build, Instance, Words
from allocators.core.kernel import MAX_ALIGN, Requests
from allocators.core.native import call, module_library
from allocators.core.params import parse_size, require_power_of_two
from allocators.core.target import Target, parse_target

MAX_REQUEST = 2**47
HANDLES_AT_ONCE = 4096


class Span(NamedTuple):
    """A block of the arena, header included."""

    offset: int
    size: int
    used: bool


class Block:
    """A handle to an allocation. It follows the payload through realloc and compaction."""

    def __init__(self, instance: Instance, handle: Words | None = None) -> None:
        self._instance, self._handle = instance, handle or instance.handles(1)

    @property
    def size(self) -> int:
        return self._handle[layout.REQUEST] >> 8

    @property
    def address(self) -> int:
        if not self._handle[layout.POINTER]:
            raise ValueError("this block was freed")
        align = 1 << (self._handle[layout.REQUEST] & 255)
        return (self._handle[layout.POINTER] + align - 1) & -align

    @property
    def offset(self) -> int:
        """Of the payload in the arena."""
        if not self._instance.build.uses_arena:
            raise AllocatorError(f"{self._instance.build.name} has no arena, so its blocks have no offsets")
        return self.address - self._instance.arena.address

    @property
    def data(self) -> memoryview:
        """The payload's bytes. Ask again after a call that may have moved them."""
        if self._instance.build.uses_arena:
            return self._instance.arena.view(self.offset, self.size)
        return memoryview((ctypes.c_char * self.size).from_address(self.address)).cast("B")


def _fresh_handles(instance: Instance) -> Iterator[Words]:
    while True:
        for handle in instance.handles(HANDLES_AT_ONCE).words.reshape(HANDLES_AT_ONCE, -1):
            yield Words(layout.HANDLE_BYTES, handle.data)


class Heap:
    """An allocator and its arena, in this process.

    >>> with Heap("buddy", 1024) as heap:
    ...     heap.alloc(256).offset, heap.alloc(128).offset
    (0, 256)
    """

    def __init__(
        self,
        allocator: str | Path | Build,
        size: int | str,
        /,
        target: str | Mapping[str, object] | Target | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(allocator, Build):
            algorithm = find(allocator)
            if target is not None and "target" in algorithm.params.model_fields:  # the user's own parameter
                settings, target = {**settings, "target": target}, None
            laid_out_for = None if target is None else parse_target(target)
            allocator = algorithm.build(algorithm.validate(settings), Requests(), False, laid_out_for)
        self.size = parse_size(size)
        if self.size < 1:
            raise ValueError(f"an arena needs at least 1 byte, not {size}")
        self._calls = module_library("allocators.core.calls")
        self._live: set[Block] = set()
        self._open: Instance | None = allocator.open(self.size)
        self._open.start()
        self._handles = _fresh_handles(self._open)

    @property
    def instance(self) -> Instance:
        if self._open is None:
            raise ValueError("this heap is closed")
        return self._open

    def alloc(self, size: int, align: int = 1) -> Block | None:
        """None if the request cannot be served."""
        block = Block(self.instance, next(self._handles))
        if not self._request("allocate", block, size, align):
            return None
        self._live.add(block)
        return block

    def realloc(self, block: Block, size: int, align: int = 1) -> Block | None:
        """The same handle, or None with the block kept as it was."""
        self._require_live(block)
        return block if self._request("reallocate", block, size, align) else None

    def free(self, block: Block) -> None:
        self._require_live(block)
        self._calls.call("release", self.instance.calls.address, block._handle.address)
        self._live.remove(block)

    def walk(self) -> list[Span]:
        """Used and free blocks in address order. Bytes in neither are the allocator's overhead."""
        if "walk" not in self.instance.functions:
            raise AllocatorError(f"{self.instance.build.name} has no heap walk")
        base, rows = self.instance.arena.address, self.instance.rows("walk").tolist()
        return [
            Span(start - base, size, state == layout.USED) for start, size, state in rows if state != layout.OVERHEAD
        ]

    def check(self) -> None:
        """Raise BrokenHeap if one of the allocator's own invariants does not hold."""
        if broken := self.instance.broken_invariant():
            raise BrokenHeap(broken)

    def settle(self) -> None:
        """Do all merging or releasing that the allocator has put off."""
        if "settle" in self.instance.functions:
            call(self.instance.functions["settle"], self.instance.heap)

    def counters(self) -> dict[str, int]:
        return self.instance.counters()

    def close(self) -> None:
        if self._open is None:
            return
        for block in list(self._live):
            if self._open.build.uses_arena:
                block._handle[layout.POINTER] = 0
            else:
                self.free(block)
        self._open.destroy()
        self._open, self._live, self._handles = None, set(), iter(())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_live(self, block: Block) -> None:
        if block not in self._live:
            raise ValueError("this block is not live in this heap")

    def _request(self, entry: str, block: Block, size: int, align: int) -> int:
        if not 0 <= size <= MAX_REQUEST or require_power_of_two(align) > MAX_ALIGN:
            raise ValueError(f"a size must be from 0 to {MAX_REQUEST}, and an alignment at most {MAX_ALIGN}")
        return self._calls.call(entry, self.instance.calls.address, block._handle.address, size, align.bit_length() - 1)
