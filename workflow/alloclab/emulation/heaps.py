"""An allocator's heap on an emulated board, in the form that the replay driver takes."""

import ctypes
from dataclasses import dataclass, replace
from typing import NamedTuple

from allocators.core import layout
from allocators.core.arena import require_memory
from allocators.core.errors import ArenaTooLarge
from allocators.core.instance import CANARY, Build, Instance, Words
from alloclab.emulation.bridge import Bridge, address_of, native
from alloclab.emulation.compilers import BuildError
from alloclab.emulation.image import Image, Span
from alloclab.emulation.memory_map import ARENA, ARENA_END, MAX_HEAP, STATICS, whole_pages
from alloclab.emulation.program import Program

GRANULE = 8  # the verifying driver's unit of overlap, to which an arena's start must be aligned
MOST_ROUNDING = 4096  # by which a static array may differ from the size that its macro gives


class _Arena(NamedTuple):
    address: int  # on the host


@dataclass(frozen=True, kw_only=True)
class EmulatedBuild(Build):
    """A C allocator, as the replay driver knows it. `budget` is in instructions, for each pass."""

    program: Program
    budget: int
    has_own_array: bool = False

    @classmethod
    def of(cls, program: Program, budget: int) -> "EmulatedBuild":
        return cls(
            name=program.name,
            convention="library",
            file="",
            symbols={"create": "its start-up", **program.symbols},
            align=program.align,
            word=4,
            max_arena=MAX_HEAP,
            foreign=True,
            emulated=True,
            program=program,
            budget=budget,
        )

    @property
    def needs_child(self) -> bool:
        """A user's code could find a way to crash the emulator."""
        return not self.program.sources.newlib

    def open(self, arena_bytes: int) -> "EmulatedHeap":
        return (StaticHeap if self.has_own_array else EmulatedHeap)(self.program, self.budget, arena_bytes)

    def located(self, arena_bytes: int) -> "EmulatedBuild":
        """Finds out, by a trial in `arena_bytes`, where the allocator takes its memory from."""
        if self.program.heap_macro:
            return replace(self, has_own_array=True)
        heap = self.open(arena_bytes)
        fixed_bytes = heap.board.image.statics.size if heap.uses_own_array() else None
        return replace(self, has_own_array=bool(fixed_bytes), fixed_bytes=fixed_bytes)


class EmulatedHeap(Instance):
    """A heap in memory that the allocator is given, by its create function or through sbrk.

    `calls` leads to native/bridge.c, so the driver verifies blocks as it does on the host. `budget` is in
    instructions, for each pass. `extra_bytes` are given with the arena, for an exported kernel's control block.
    """

    def __init__(self, program: Program, budget: int, arena_bytes: int, extra_bytes: int = 0) -> None:
        if arena_bytes + extra_bytes > MAX_HEAP:
            raise ArenaTooLarge(f"an emulated heap has {MAX_HEAP:,} bytes at most, not {arena_bytes + extra_bytes:,}")
        require_memory(arena_bytes + extra_bytes, f"the emulated heap of {program.name}")
        self.program, self.budget, self.build, self.functions = program, budget, EmulatedBuild.of(program, budget), {}
        self.capacity, self._extra_bytes, self.calls = arena_bytes, extra_bytes, Words(layout.CALLS_BYTES)
        self._load(arena_bytes)

    @property
    def bridge(self) -> Bridge:
        return self.board.bridge

    def _power_on(self, image: Image) -> None:
        from alloclab.emulation.board import Board  # only this needs Unicorn, which is an optional extra

        self.board = Board(self.program.compiler.processor, image)

    def _load(self, size: int) -> None:
        self._power_on(self.program.image(size))
        self._size = size
        mapped = whole_pages(self.capacity + self._extra_bytes + len(CANARY))
        self._memory = self.board.attach(ARENA, mapped)
        # Some reallocs, such as newlib's, read more than the old block holds. A real board does not mind.
        self.board.attach_zeroes(ARENA + mapped, min(mapped, ARENA_END - ARENA - mapped))
        self.control_bytes = self.board.image.statics.size + self._extra_bytes
        self._connect(Span(ARENA, self._size), self._memory.address)

    def _connect(self, arena: Span, host_address: int) -> None:
        """Tell the bridge and the driver where the functions and the arena are."""
        bridge, calls, exported = self.bridge, self.calls, self.board.image.exported
        for role, offset in layout.CALL_OFFSETS.items():
            if function := exported.get(self.program.symbols.get(role, "")):
                setattr(bridge, role, function)
                calls[offset] = address_of(native(), f"host_{role}")
        bridge.copy, bridge.takes_context, bridge.align = exported["memcpy"], self.program.context, self.program.align
        bridge.arena, bridge.host_arena = arena.address, host_address
        self.arena, self.arena_bytes = _Arena(host_address), arena.size  # type: ignore[assignment]
        calls[layout.HEAP], calls[layout.ARENA], calls[layout.ARENA_BYTES] = (
            self.board.address,
            host_address,
            arena.size,
        )
        calls[layout.ALIGN] = self.program.align
        calls[layout.NATIVE_ALIGN] = self.build.max_align if bridge.aligned_alloc else 0
        calls[layout.STEPS_AT] = self.board.address + Bridge.instructions.offset

    def reset(self, arena_bytes: int | None = None) -> bool:
        if arena_bytes is not None:
            assert arena_bytes <= self.capacity
            self._size = self.arena_bytes = self.calls[layout.ARENA_BYTES] = arena_bytes
        given = self._size + self._extra_bytes
        self._memory.clear(given)
        self._memory.view(given, len(CANARY))[:] = CANARY
        return self._create(given) and not self.wrote_past_arena()

    def restart(self) -> None:
        spent = self.bridge.instructions
        self.start()
        self.bridge.instructions = spent

    def _create(self, given: int) -> bool:
        create = self.program.symbols.get("create", "")
        has_create = create in self.board.image.exported
        self.board.reset(self.budget)
        self.board.call("alloclab_start", ARENA, given)
        self.bridge.context = self.board.call(create, ARENA, given) if has_create else 0
        self.bridge.instructions = 0
        return bool(self.bridge.context) or not self.program.context

    def wrote_past_arena(self) -> bool:
        return self._memory.view(self._size + self._extra_bytes, len(CANARY)).tobytes() != CANARY

    def raise_if_stopped(self, event: int | None) -> None:
        self.board.raise_if_stopped(event)

    def destroy(self) -> None:
        """Nothing outlives a board's reset."""

    def counters(self) -> dict[str, int]:
        """The driver's steps are instructions here."""
        return {"steps": self.bridge.instructions}

    def uses_own_array(self) -> bool:
        """Whether a first block comes from the allocator's globals. The heap must be reset after this."""
        if self.program.context or not self.reset():
            return False
        block = native().call(self.board.address, self.bridge.alloc, ctypes.byref(ctypes.c_uint32(1)), 1)
        statics = self.board.image.statics
        return bool(statics.address <= block < statics.end)


class StaticHeap(EmulatedHeap):
    """A heap in the allocator's own globals. With a `heap_macro` it is compiled again for each size."""

    def _load(self, size: int) -> None:
        try:
            image = self.program.image(size)
        except BuildError as error:  # such as a static assertion; sizing goes on with other sizes
            raise ArenaTooLarge(f"it does not build with a heap of {size:,} bytes: {error}") from None
        array, control_bytes = image.statics, 0
        if macro := self.program.heap_macro:
            array = min(image.variables, key=lambda variable: abs(variable.size - size), default=Span(STATICS, 0))
            if abs(array.size - size) > min(size // 2, MOST_ROUNDING):
                raise BuildError(
                    f"with -D{macro}={size} it has no array of that size; "
                    "heap_macro must give its heap in bytes, and any #define of it must stand under #ifndef"
                )
            control_bytes = max(image.statics.size - size, 0)
        self._size, self.control_bytes = size, control_bytes
        self._power_on(image)
        start = array.address - array.address % GRANULE
        self._connect(Span(start, array.end - start), self.board.statics.address + start - STATICS)

    def reset(self, arena_bytes: int | None = None) -> bool:
        if arena_bytes is not None and arena_bytes != self._size:
            self._load(arena_bytes)
        return self._create(0)

    def wrote_past_arena(self) -> bool:
        return False
