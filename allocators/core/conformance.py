"""The conformance suite: random calls on a heap, with everything that must hold checked after each."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from allocators.core import layout
from allocators.core.errors import AllocatorError, BrokenHeap
from allocators.core.heap import Block, Heap
from allocators.core.instance import Build, Instance

# Arena size and largest request. Odd sizes have a tail to waste; all but the last run out of memory.
TRIALS = ((16_384, 20_000), (4096, 200), (70_001, 1500), (2**18, 20_000), (300_008, 150_000), (2**21, 300))


class Call(NamedTuple):
    op: str
    name: int
    size: int = 0
    align: int = 1

    def __str__(self) -> str:
        block, align = f"b{self.name}", f", align={self.align}" if self.align > 1 else ""
        if self.op == "alloc":
            return f"{block} = alloc({self.size}{align})"
        return f"free({block})" if self.op == "free" else f"realloc({block}, {self.size}{align})"


@dataclass(frozen=True)
class Trial:
    arena_bytes: int
    calls: Sequence[Call]


def random_calls(seed: int, count: int, largest: int, aligned: float = 0.1) -> list[Call]:
    """Waves of mostly allocs, then mostly frees. Everything is freed at the end."""
    draw, calls = random.Random(seed), []
    live: list[int] = []
    for index in range(count):
        size = draw.randint(0, largest) if draw.random() < 0.6 else int(largest ** draw.random())
        align = 2 ** draw.randint(3, 12) if draw.random() < aligned else 1
        filling, choice = index % 300 < 200, draw.random()
        if not live or choice < (0.65 if filling else 0.2):
            live.append(index)
            calls.append(Call("alloc", index, size, align))
        elif choice > 0.85:
            calls.append(Call("realloc", draw.choice(live), size, align))
        else:
            calls.append(Call("free", live.pop(draw.randrange(len(live)))))
    draw.shuffle(live)
    return calls + [Call("free", name) for name in live]


def trials(seed: int = 0, rounds: int = 1, calls: int = 500) -> Iterator[Trial]:
    for index, (arena_bytes, largest) in enumerate(TRIALS * rounds):
        yield Trial(arena_bytes, random_calls(seed * 1000 + index, calls, largest))


class _Run:
    """A heap, and what its blocks should hold."""

    def __init__(self, heap: Heap) -> None:
        self.heap, self.instance = heap, heap.instance
        self.blocks: dict[int, Block] = {}
        self.contents: dict[int, bytes] = {}
        self.aligns: dict[int, int] = {}
        self.walks = "walk" in self.instance.functions
        self.first_state = heap.walk() if self.walks else None

    def make(self, call: Call) -> None:
        if call.op != "alloc" and call.name not in self.blocks:
            return  # its alloc failed, or was cut in shrinking
        written = None
        if call.op == "free":
            self.heap.free(self.blocks.pop(call.name))
        elif call.op == "alloc":
            written, self.contents[call.name] = self.heap.alloc(call.size, call.align), b""
        elif written := self.heap.realloc(self.blocks[call.name], call.size, call.align):
            self.contents[call.name] = self.contents[call.name][: call.size]
        if written:
            self.blocks[call.name], self.aligns[call.name] = written, max(call.align, self.instance.build.align)
        extents = self.check_placement()
        self.check_contents()
        if written:
            written.data[:] = self.contents[call.name] = random.Random(call.name + call.size).randbytes(call.size)
        self.heap.check()
        if self.walks:
            self.check_walk(extents)

    def check_placement(self) -> list[tuple[int, int, int]]:
        arena = self.instance.arena
        extents = sorted((block.address, max(block.size, 1), name) for name, block in self.blocks.items())
        for start, size, name in extents:
            if self.instance.build.uses_arena and not arena.address <= start <= arena.address + self.heap.size - size:
                raise BrokenHeap(f"b{name} is outside the arena")
            if start % self.aligns[name]:
                raise BrokenHeap(f"b{name} is not aligned to {self.aligns[name]} bytes")
        for (start, size, name), (next_start, _, next_name) in pairwise(extents):
            if start + size > next_start:
                raise BrokenHeap(f"b{name} and b{next_name} overlap")
        return extents

    def check_contents(self) -> None:
        if self.instance.wrote_past_arena():
            raise BrokenHeap("bytes past the end of the arena were changed")
        for name, block in self.blocks.items():
            if not block.data.tobytes().startswith(self.contents[name]):
                raise BrokenHeap(f"the payload of b{name} was changed")

    def check_walk(self, extents: list[tuple[int, int, int]]) -> None:
        arena = self.instance.arena
        starts, sizes, states = self.instance.rows("walk").T
        if not np.array_equal(
            np.append(arena.address, starts + sizes), np.append(starts, arena.address + self.heap.size)
        ):
            raise BrokenHeap("used, free and overhead blocks do not add up to the arena")
        used = states == layout.USED
        payloads = np.array(extents, np.int64).reshape(-1, 3)
        if used.sum() != len(payloads) or not np.all(
            (starts[used] <= payloads[:, 0]) & (payloads[:, 0] + payloads[:, 1] <= (starts + sizes)[used])
        ):
            raise BrokenHeap("the used blocks of the walk are not the live blocks")
        if self.instance.survey() != self.instance.survey("walk"):
            raise BrokenHeap("the survey differs from the walk")

    def finish(self) -> None:
        if self.walks and self.instance.build.merges and not self.blocks:
            self.heap.settle()
            self.heap.check()
            if self.heap.walk() != self.first_state:
                raise BrokenHeap("all is freed, but the heap is not as it was at first")


def run_trial(build: Build, trial: Trial, before_call: Callable[[int], None] = lambda index: None) -> bool:
    """Raise BrokenHeap at the first thing wrong. False if the allocator refuses an arena of this size."""
    Instance(build, 0)  # one that does not load is an error, not a refusal
    try:
        heap = Heap(build, trial.arena_bytes)
    except AllocatorError:
        return False
    run = _Run(heap)
    for index, call in enumerate(trial.calls):
        before_call(index)
        run.make(call)
    run.finish()
    heap.close()
    return True
