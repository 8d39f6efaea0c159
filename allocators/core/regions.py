"""Several regions of memory, with one heap in each, tried in order.

A region's size is all its memory: an arena and its control bytes. The arenas are laid end to end and count as one, so
a larger or smaller arena is a larger or smaller region of the one that is `auto`.
"""

import bisect
from collections import Counter
from dataclasses import dataclass, replace

from allocators.core import dispatch, layout
from allocators.core.arena import Region
from allocators.core.errors import AllocatorError
from allocators.core.instance import CANARY, Build, Instance, Words
from allocators.core.native import module_library
from allocators.core.params import parse_size

Regions = tuple[int | None, ...]  # None is the one whose size is to be found
MOST_REGIONS = 16
LEAST_ARENA = 8


class OneRegionOnly(AllocatorError):
    """The allocator is sound, but there can be only one heap of it."""


def parse_regions(value: object) -> Regions:
    """From "4096,8KiB,auto", or a list of those. Raises ValueError."""
    parts = [str(part).strip() for part in (value if isinstance(value, list | tuple) else str(value).split(","))]
    regions = tuple(None if part.lower() == "auto" else parse_size(part) for part in parts)
    if not 0 < len(regions) <= MOST_REGIONS:
        raise ValueError(f"give from 1 to {MOST_REGIONS} sizes, as in 4096,8KiB,auto")
    if regions.count(None) > 1:
        raise ValueError("only one region can be auto; give the sizes of the others")
    if any(size is not None and size < 32 for size in regions):
        raise ValueError("a region needs at least 32 bytes; commas part the regions, so write 4096 and not 4,096")
    return regions


def regions_text(regions: Regions) -> str:
    return ",".join("auto" if size is None else str(size) for size in regions)


def region_sizes(regions: Regions, heap_bytes: int) -> list[int]:
    """In a heap of this size in all. The one that is auto gets 0 if it is not needed."""
    rest = heap_bytes - sum(filter(None, regions))
    return [size or (rest if rest >= LEAST_ARENA else 0) for size in regions]


@dataclass(frozen=True, kw_only=True)
class RegionalBuild(Build):
    inner: Build
    regions: Regions
    arenas: Regions  # within those regions

    def open(self, arena_bytes: int) -> Instance:
        return _RegionalInstance(self, arena_bytes)


def in_regions(build: Build, regions: Regions) -> Build:
    if not regions or not build.uses_arena:
        return build
    if build.static_bytes:
        raise OneRegionOnly(f"{build.name} has writable globals, so it cannot have a heap in each of several regions")
    ruler = build.open(0)

    def memory_for(arena_bytes: int) -> int:
        return arena_bytes + ruler.control_bytes_for(arena_bytes)

    def arena_within(size: int) -> int:
        """As exported C finds it."""
        if size > memory_for(build.max_arena):
            raise AllocatorError(f"{build.name} can manage {build.max_arena:,} bytes at most, not a region of {size:,}")
        return max(bisect.bisect_right(range(0, size + 1, build.word), size, key=memory_for) - 1, 0) * build.word

    arenas = tuple(size and arena_within(size) for size in regions)
    fixed, has_auto = sum(filter(None, arenas)), None in regions
    if not (fixed or has_auto):
        raise AllocatorError(f"{build.name}: its control data alone is more than any of the regions holds")
    regional = RegionalBuild(**vars(build), inner=build, regions=regions, arenas=arenas)
    largest = fixed + build.max_arena * has_auto
    return replace(regional, least_arena=fixed, max_arena=largest, fixed_bytes=None if has_auto else fixed)


class _RegionalInstance(Instance):
    build: RegionalBuild

    def __init__(self, build: RegionalBuild, arena_bytes: int) -> None:
        if arena_bytes < build.least_arena:
            raise AllocatorError(f"{build.name}: the regions alone hold an arena of {build.least_arena:,} bytes")
        self.build, self.arena_bytes, self.capacity, self.heap = build, arena_bytes, arena_bytes, 0
        # The parts' canaries would lie in each other's arenas, so there is one for all.
        self._parts = [replace(build.inner, foreign=False).open(size) for size in self._arenas()]
        self.control_bytes, self._align = self.control_bytes_for(arena_bytes), max(build.arena_align, build.align)
        self.arena = Region(arena_bytes + len(self._parts) * self._align + len(CANARY), build.word, self._align)
        self._record = Words(dispatch.PARTS + layout.WORD * (len(self._parts) + 1))
        self._record[dispatch.IS_COUNTED] = bool(build.counters)
        library, first = module_library(dispatch.__name__), self._parts[0]
        self.calls = Words(layout.CALLS_BYTES)
        self.calls.words[:] = first.calls.words
        offsets = layout.CALL_OFFSETS | {"survey": layout.SURVEY_CALL}
        if first.calls[layout.ADOPT_CALL]:  # a realloc that fails may have moved the block, so the driver must copy
            self.calls[layout.REALLOC_CALL] = 0
        self.functions = {role: library.address(role) for role, offset in offsets.items() if self.calls[offset]}
        for role, function in self.functions.items():
            self.calls[offsets[role]] = function
        self.calls[layout.ARENA], self.calls[layout.STEPS_AT] = self.arena.address, self._record.address

    def _arenas(self) -> list[int]:
        rest = self.arena_bytes - self.build.least_arena
        return [rest if size is None else size for size in self.build.arenas]

    def control_bytes_for(self, arena_bytes: int) -> int:
        rest = arena_bytes - self.build.least_arena
        auto = rest + self._parts[0].control_bytes_for(rest) if rest >= LEAST_ARENA else 0
        return max(sum(filter(None, self.build.regions)) + auto - arena_bytes, 0)

    def reset(self, arena_bytes: int | None = None) -> bool:
        self.destroy()
        if arena_bytes is not None:
            if arena_bytes < self.build.least_arena:
                return False
            self.arena_bytes, self.control_bytes = arena_bytes, self.control_bytes_for(arena_bytes)
        self._used = [pair for pair in zip(self._parts, self._arenas(), strict=True) if pair[1] >= LEAST_ARENA]
        self._record[dispatch.STEPS] = self._record[dispatch.PARTS + layout.WORD * len(self._used)] = end = 0
        for number, (part, size) in enumerate(self._used):
            start = -(-end // self._align) * self._align
            part.arena.address = part.calls[layout.ARENA] = self.arena.address + start
            self._record[dispatch.PARTS + layout.WORD * number], end = part.calls.address, start + size
        self.heap = self.calls[layout.HEAP] = self._record.address
        self.calls[layout.ARENA_BYTES] = end
        if self.build.foreign:
            self.arena.clear(end)
            self.arena.view(end, len(CANARY))[:] = CANARY
        return all(part.reset(size) for part, size in self._used) and not self.wrote_past_arena()

    def restart(self) -> None:
        if self.build.foreign:
            self.start()
        for part, _ in self._used * (not self.build.foreign):
            part.restart()

    def wrote_past_arena(self) -> bool:
        return self.build.foreign and self.arena.view(self.calls[layout.ARENA_BYTES], len(CANARY)).tobytes() != CANARY

    def destroy(self) -> None:
        for part in self._parts:
            part.destroy()

    def counters(self) -> dict[str, int]:
        totals = Counter[str]()
        for part, _ in self._used:
            totals.update(part.counters())
        return dict(totals)
