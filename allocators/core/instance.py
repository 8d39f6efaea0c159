"""A built allocator, loaded and given an arena. Importing this does not import numba."""

import ctypes
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.core import layout, sparse
from allocators.core.arena import SPARSE_BYTES, Region, fits_in_memory, require_memory, require_payloads
from allocators.core.errors import AllocatorError, ArenaTooLarge
from allocators.core.native import call, load_library

COUNTER_SPACE = 512  # below the control block
CANARY = b"\xa5" * 2**17  # after the arena of foreign code
M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # glibc's mallopt


@dataclass(frozen=True, kw_only=True)
class Build:
    """Everything that a process needs to run an allocator."""

    name: str
    # A kernel's object file, a shared library with the allocator_* calls, or one with malloc's.
    convention: Literal["kernel", "library", "malloc"]
    file: str
    symbols: dict[str, str] = field(default_factory=dict)  # by role, for shared libraries
    optional: frozenset[str] = frozenset()  # roles whose symbol may be missing
    align: int = 8
    word: int = 8
    max_align: int = 2**30
    max_arena: int = 2**47
    arena_align: int = 1
    extra_bytes: int = 0  # charged beside a kernel's control block: padding, and what its exported C keeps
    counters: tuple[str, ...] = ()
    foreign: bool = False  # the user's code: verified, and run in a child process
    uses_arena: bool = True
    merges: bool = False
    preload: bool = False
    keep_memory: bool = False
    environment: dict[str, str] = field(default_factory=dict)  # a system malloc's settings
    step_weight: int = 1  # about how many list nodes could be visited in the time of one step that it counts
    static_bytes: int = 0  # a library's writable globals, which are its control bytes
    calls_system_allocator: tuple[str, ...] = ()  # the functions through which it can get memory that we do not see
    emulated: bool = False  # it runs on an emulated processor, and its steps are instructions
    fixed_bytes: int | None = None  # the size of a heap that cannot be given another
    least_arena: int = 0  # what its regions of a given size hold

    @property
    def needs_child(self) -> bool:
        """Foreign code can crash or hang, and a malloc needs a heap that is nearly its own."""
        return self.foreign or not self.uses_arena

    def open(self, arena_bytes: int) -> "Instance":
        return Instance(self, arena_bytes)


class Survey(NamedTuple):
    free_bytes: int
    holes: int
    largest_free: int
    overhead_bytes: int


class Words:
    """A record for compiled code, addressed by byte offset."""

    def __init__(self, size: int, memory: memoryview | None = None) -> None:
        self.words = np.zeros(size // 8, np.int64) if memory is None else np.frombuffer(memory, np.int64, size // 8)
        self.address: int = self.words.ctypes.data

    def __getitem__(self, offset: int) -> int:
        return int(self.words[offset // 8])

    def __setitem__(self, offset: int, value: int) -> None:
        self.words[offset // 8] = value


def _load_functions(build: Build) -> dict[str, int]:
    if build.convention == "kernel":
        library = load_library(build.file)
        return {role: address for role in build.symbols if (address := library.address(role))}
    try:
        shared = ctypes.CDLL(build.file)
    except OSError as error:
        raise AllocatorError(f"{build.name}: the library does not load: {error}") from None
    if build.keep_memory:
        shared.mallopt(M_TRIM_THRESHOLD, -1)
        shared.mallopt(M_MMAP_MAX, 0)
    functions = {}
    for role, symbol in build.symbols.items():
        try:
            functions[role] = ctypes.cast(shared[symbol], ctypes.c_void_p).value or 0
        except AttributeError:
            if role not in build.optional:
                raise AllocatorError(f"{build.name}: the library does not export {symbol}") from None
    return functions


class Instance:
    """One heap. `calls` is the record through which compiled code uses it, once `reset` has succeeded."""

    is_sparse = False  # whether its arena is only reserved, and takes memory where it is written

    def __init__(self, build: Build, arena_bytes: int) -> None:
        self.build, self.functions = build, _load_functions(build)
        self.arena_bytes = arena_bytes if build.uses_arena else 0
        if self.arena_bytes > build.max_arena:
            raise ArenaTooLarge(f"{build.name} can manage {build.max_arena:,} bytes at most, not {arena_bytes:,}")
        self.control_bytes = self.control_bytes_for(self.arena_bytes)
        whole = self.arena_bytes + self.control_bytes
        if build.foreign or "adopt" in self.functions:
            how = "is verified by filling every payload" if build.foreign else "copies payloads when it compacts"
            require_payloads(whole, f"{build.name} {how}")
        elif whole > sparse.MOST_RESERVED:
            require_memory(whole, f"the arena of {build.name} is too large to reserve, and")
        self.is_sparse = not build.foreign and (whole > SPARSE_BYTES or not fits_in_memory(whole))
        self.capacity = self.arena_bytes
        self.arena = Region(self.arena_bytes + len(CANARY) * build.foreign, build.word, build.arena_align)
        self._control = Region(COUNTER_SPACE + self._control_block_bytes(self.arena_bytes), build.word)
        self.heap, self._dirty = 0, False
        if self.is_sparse:
            self.arena.keep_sparse()
            self._control.keep_sparse()
            self._resident_at_start = sparse.resident_bytes()
        self.calls = Words(layout.CALLS_BYTES)
        for role, offset in layout.CALL_OFFSETS.items():
            self.calls[offset] = self.functions.get(role, 0)
        self.calls[layout.SURVEY_CALL] = self.functions.get("survey") or self.functions.get("walk", 0)
        self.calls[layout.ALIGN] = build.align
        self.calls[layout.NATIVE_ALIGN] = build.max_align if "aligned_alloc" in self.functions else 0
        self.calls[layout.ARENA] = self.arena.address
        self.calls[layout.STEPS_AT] = self._control.address + COUNTER_SPACE - 8
        self.calls[layout.SPLITS_AT] = self._control.address + COUNTER_SPACE - 16

    def _control_block_bytes(self, arena_bytes: int) -> int:
        return call(self.functions["control_bytes"], arena_bytes) if "control_bytes" in self.functions else 0

    def control_bytes_for(self, arena_bytes: int) -> int:
        return self._control_block_bytes(arena_bytes) + self.build.extra_bytes + self.build.static_bytes

    def handles(self, count: int) -> Words:
        """Zeroed handles for this heap's blocks. A kernel that moves blocks keeps their addresses, each in a word."""
        size = count * layout.HANDLE_BYTES
        if self.build.word == 8 or "adopt" not in self.functions:
            return Words(size)
        return Words(size, Region(size, self.build.word).view(0, size))

    def reset(self, arena_bytes: int | None = None) -> bool:
        """Start with an empty heap, perhaps in fewer of the same bytes. False if the allocator refuses the arena."""
        self.destroy()
        if arena_bytes is not None:
            assert arena_bytes <= self.capacity
            self.arena_bytes = arena_bytes
            self.control_bytes = self.control_bytes_for(arena_bytes)
        if self.is_sparse:
            self._clear_sparse(is_resized=arena_bytes is not None)
        elif self._dirty:
            ctypes.memset(self._control.address, 0, COUNTER_SPACE + self._control_block_bytes(self.arena_bytes))
            if self.build.foreign:  # it may count on the zeroes that it had the first time
                self.arena.clear(self.arena_bytes)
        if self.build.foreign:
            self.arena.view(self.arena_bytes, len(CANARY))[:] = CANARY
        self._dirty = True
        if self.build.convention == "kernel":
            self.heap = self._control.address + COUNTER_SPACE
            call(self.functions["create"], self.heap, self.arena.address, self.arena_bytes)
            ctypes.memset(self._control.address, 0, COUNTER_SPACE)
        elif self.build.convention == "library":
            self.heap = call(self.functions["create"], self.arena.address, self.arena_bytes)
        self.calls[layout.HEAP], self.calls[layout.ARENA_BYTES] = self.heap, self.arena_bytes
        # Many libraries lay their tables down without asking whether the arena holds them.
        return (self.heap != 0 or self.build.convention == "malloc") and not self.wrote_past_arena()

    def _clear_sparse(self, is_resized: bool) -> None:
        """A heap of the same size writes the same pages again, and a timed pass needs them warm."""
        if not self._dirty and not self.build.least_arena:
            sparse.require_sparse_start(self.build.name, self.functions, self.capacity, self.build.word, COUNTER_SPACE)
        self._control.release(stay_warm=not is_resized)
        if is_resized and sparse.resident_bytes() - self._resident_at_start > sparse.MOST_STALE:
            self.arena.release()

    def restart(self) -> None:
        """An empty heap in the middle of a pass, as after a board's reset. The counters go on."""
        counted = bytes(self._control.view(0, COUNTER_SPACE))
        self.start()
        self._control.view(0, COUNTER_SPACE)[:] = counted

    def memory(self) -> list[NDArray[Any]]:
        """All the state of a kernel's heap."""
        control_bytes = self._control_block_bytes(self.arena_bytes)
        parts = self.arena.view(0, self.arena_bytes), self._control.view(COUNTER_SPACE, control_bytes)
        return [np.frombuffer(part, np.uint8) for part in parts]

    def wrote_past_arena(self) -> bool:
        return self.build.foreign and self.arena.view(self.arena_bytes, len(CANARY)).tobytes() != CANARY

    def start(self) -> None:
        """`reset`, for callers to whom a refusal is an error."""
        if not self.reset():
            how = "wrote past the end of" if self.wrote_past_arena() else "returned NULL for"
            create = self.build.symbols["create"]
            raise AllocatorError(f"{self.build.name}: {create} {how} an arena of {self.arena_bytes:,} bytes")

    def destroy(self) -> None:
        heap, self.heap = self.heap, 0
        if heap and "destroy" in self.functions:
            call(self.functions["destroy"], heap)

    def counters(self) -> dict[str, int]:
        words = self._control.view(0, COUNTER_SPACE).cast("q")
        return {name: words[-1 - index] for index, name in enumerate(self.build.counters)}

    def survey(self, role: str | None = None) -> Survey | None:
        """Totals of the free blocks; None if the allocator cannot say."""
        function = self.functions[role] if role else self.calls[layout.SURVEY_CALL]
        return Survey(*self._describe(function, 0).words[:4].tolist()) if function else None

    def rows(self, role: str) -> NDArray[np.int64]:
        """What a kernel's `walk` or `report` emits, three words a row."""
        count = self._describe(self.functions[role], 0)[layout.ROW_COUNT]
        return self._describe(self.functions[role], count).words[layout.ROWS // 8 :].reshape(count, 3)

    def _describe(self, function: int, capacity: int) -> Words:
        out = Words(layout.ROWS + capacity * layout.ROW_BYTES)
        out[layout.CAPACITY] = capacity
        call(function, self.heap, out.address)
        return out

    def broken_invariant(self) -> str | None:
        message = call(self.functions["check"], self.heap) if "check" in self.functions else 0
        if not message:
            return None
        return read_text(message) if message >= 4096 else f"its check returned {message}"


def read_text(address: int) -> str:
    return ctypes.string_at(address).decode(errors="replace")
