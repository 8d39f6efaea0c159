"""Repeating the published experiments."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from allocators import Heap
from allocators.core.instance import Build, Instance
from alloclab.records.declaring import Row
from alloclab.replay.accounting import account
from alloclab.replay.events import Events, Trace
from alloclab.replay.isolation import run_safely
from alloclab.replay.passes import Pass
from alloclab.replay.saturation import saturate
from alloclab.replay.timing import Stopwatch
from alloclab.studies.catalogue import FOUR_FITS, UNIFORM
from alloclab.studies.notebook import SEEDS, STEP_BUDGET, build, chunk_of, generated, measured, model_workload
from alloclab.studies.remainders import Sizes, unsplit_share
from alloclab.traces.prepared import ALLOC, FREE

FILL_ARENA = 4 * 2**20
PAGES = {"page_header": 48, "reserved_pages": 1}
# Label, algorithm, settings and the draws of rand() that came before.
FILLS: list[tuple[str, str, dict[str, Any], int]] = [
    ("buddy", "buddy", {"header": 16}, 100_000),
    ("best_fit", "best_fit", {"header": 32, "align": 8}, 100_000),
    ("mckusick_karels", "mckusick_karels", PAGES, 300_000),
    ("mckusick_karels scan", "mckusick_karels", PAGES | {"page_search": "scan"}, 300_000),
]
SLAB_OBJECTS, SLAB_SIZES = 10_000, (16, 512, 4096, 32_768)
CHILD_SECONDS = 120
NO_HEADER: dict[str, Any] = {"header": 8, "align": 8}  # as near to the model's headerless blocks as boundary tags allow
SMALLEST_BLOCK = 32


def _served_then_refused(counted: Build, trace: Trace) -> Events:
    """The allocs as two chunks. A refusal changes nothing, and the heap only fills, so they end as they did."""
    instance, served = Instance(counted, FILL_ARENA), []
    instance.start()
    Pass(instance, trace.events, STEP_BUDGET, placed=lambda first, events, at: served.append(at != 0)).finish()
    events, succeeded = np.concatenate(list(trace.events.chunks)), np.concatenate(served)
    chunks = [events[succeeded], events[(events["op"] == ALLOC) & ~succeeded]]
    return Events(chunks, trace.summary.allocs, trace.summary.slots)


def fill() -> Iterator[list[Row]]:
    for label, name, settings, skip in FILLS:
        with generated(shape="fill", skip=skip) as trace:
            counted = build(name, False, **settings)
            run = account(counted, trace, FILL_ARENA, STEP_BUDGET, mapped=False).run
            allocs = _served_then_refused(counted, trace)
        watch = Stopwatch(build(name, True, **settings), allocs, FILL_ARENA)
        watch.chunk_ns()
        for repeat in SEEDS:
            served_ns, refused_ns = (ns / len(chunk) for ns, chunk in zip(watch.chunk_ns(), allocs.chunks, strict=True))
            figures = {"utilization": run.utilization, "served": allocs.count - (run.failed_allocs or 0)}
            yield measured("fill", "fill", label, figures | {"alloc_ns": served_ns, "failed_ns": refused_ns}, repeat)


def by_hand() -> Iterator[list[Row]]:
    with Heap("buddy", 1024) as heap:
        blocks = [block for size in (256, 128, 64, 128) if (block := heap.alloc(size))]
        found = [block.offset for block in blocks]
        for block in blocks[1:3]:
            heap.free(block)
        found += [number for span in heap.walk() if not span.used for number in (span.size, span.offset)]
    yield measured("buddy", "by hand", "buddy", {f"figure_{index}": value for index, value in enumerate(found)})


def _alloc_then_free(count: int, size: int) -> Events:
    slots = np.arange(count)
    return Events([chunk_of(ALLOC, slots, size), chunk_of(FREE, slots)], 2 * count, count)


def time_batches(timed: Build, count: int, sizes: list[int], cold: bool) -> dict[int, list[Row]]:
    """Mean time of `count` allocs and of their frees, by size and repeat. A cold pass has a new mapping."""
    times: dict[int, list[Row]] = {}
    for size in sizes:
        events, arena = _alloc_then_free(count, size), 2 * count * size + 2 * FILL_ARENA
        watch, times[size] = Stopwatch(timed, events, arena), []
        watch.chunk_ns()
        for _ in SEEDS:
            alloc_ns, free_ns = (Stopwatch(timed, events, arena) if cold else watch).chunk_ns()
            times[size].append({"alloc_ns": alloc_ns / count, "free_ns": free_ns / count})
    return times


def slab() -> Iterator[list[Row]]:
    one_slab = build("slab", False, slab_order=10)
    with Heap(one_slab, FILL_ARENA) as heap:
        heap.alloc(16)
        yield measured("slab", "one slab", "slab", {"objects": len(heap.walk())})
    # A course's malloc hands memory back as it goes; ours, in the reports, does not.
    rivals = {"slab": build("slab", True, slab_order=10), "glibc": build("glibc", True, keep_memory=False)}
    for name, timed in (rivals | {"glibc keeping memory": build("glibc", True)}).items():
        for size, repeats in run_safely(timed, CHILD_SECONDS, time_batches, SLAB_OBJECTS, SLAB_SIZES, False).items():
            for repeat, figures in zip(SEEDS, repeats, strict=True):
                yield measured("slab", f"{size:,}-byte objects", name, figures, repeat)


def mmap() -> Iterator[list[Row]]:
    for name in ("mmap", "power_of_two", "buddy"):
        for condition, cold in (("warm arena", False), ("first touch of the arena", True)):
            for repeat, figures in zip(SEEDS, time_batches(build(name, True), 1000, [1234], cold)[1234], strict=True):
                yield measured("mmap", "1,000 blocks of 1,234 bytes", name, figures, repeat, condition)


def block_for(sizes: Sizes) -> Sizes:
    """The block that each request needs under NO_HEADER."""
    header, align = int(NO_HEADER["header"]), int(NO_HEADER["align"])
    return np.maximum(-(-(sizes + header) // align) * align, SMALLEST_BLOCK)


def saturation() -> Iterator[list[Row]]:
    for name in FOUR_FITS:
        counted = build(name, False, **NO_HEADER)
        for seed in SEEDS:
            workload = model_workload(UNIFORM, seed, 40_000)
            row, calls = saturate(counted, workload, STEP_BUDGET, SMALLEST_BLOCK)
            unsplit = unsplit_share(counted, calls, workload.arena_bytes, block_for)
            yield measured("saturation", UNIFORM, name, row.stored() | {"unsplit": unsplit}, seed)


def measure_references() -> list[Row]:
    return [row for study in (fill, by_hand, slab, mmap, saturation) for rows in study() for row in rows]
