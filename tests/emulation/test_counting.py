from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from alloclab.emulation.counting import count_instructions, counted_pass
from alloclab.emulation.processors import PROCESSORS
from alloclab.records.details import CallInstructions

COUNTED, BUMP = "emulation/programs/counted.c", "../docs/examples/bump.c"
BUILDS = [
    *((name, None) for name in PROCESSORS),
    ("cortex-m0", "arm-none-eabi-gcc"),
    ("cortex-m4", "arm-none-eabi-gcc"),
]


def counts(heap, trace):
    return np.concatenate([part.instructions for part in counted_pass(heap, trace.events)]).tolist()


@pytest.mark.parametrize(("target", "compiler"), BUILDS)
def test_counts_equal_those_made_by_hand(library, make_trace, target, compiler):
    trace = make_trace([("alloc", "a", 1), ("alloc", "b", 500), ("free", "a"), ("alloc", "c", 0), ("free", "b")])
    assert counts(library(COUNTED, target, compiler).heap(4096), trace) == [4, 1002, 7, 4, 7]


def test_figures_are_those_of_the_counts_however_the_events_are_cut(library, make_trace):
    sizes = [*range(1, 101), 100]
    trace = make_trace([row for size in sizes for row in [("alloc", "a", size), ("free", "a")]])
    events = replace(trace.events, chunks=np.array_split(trace.events.chunks[0], 101))
    tables = count_instructions(library(COUNTED).heap(4096), events)
    run, allocs = tables.run, [2 * size + 2 for size in sizes]
    assert run.alloc_mean_instructions == pytest.approx(np.mean(allocs))
    assert run.instructions_per_event == pytest.approx((np.mean(allocs) + 7) / 2)
    assert [getattr(run, f"alloc_{name}_instructions") for name in ("p50", "p99", "max")] == [2 * 51 + 2, 202, 202]
    assert (run.alloc_max_event, run.free_max_event, run.free_max_instructions) == (198, 1, 7)
    assert run.realloc_max_instructions is None
    assert CallInstructions(op="alloc", calls=101, percentile=10.0, instructions=24) in tables.all(CallInstructions)


def test_a_refused_request_is_counted_and_its_free_is_not(library, make_trace):
    trace = make_trace([("alloc", "a", 5000), ("free", "a")])
    run = count_instructions(library(BUMP).heap(4096), trace.events).run
    assert run.emulated_failed_allocs == 1
    assert run.alloc_max_instructions == 2 * run.instructions_per_event > 0
    assert run.free_max_instructions is None


def test_an_allocator_without_realloc_pays_for_the_copy(library, make_trace):
    rows = [row for size in (16, 1616) for row in [("alloc", size, size), ("realloc", size, 2000), ("free", size)]]
    _, small, _, _, large, _ = counts(library(BUMP).heap(8192), make_trace(rows))
    assert 200 <= large - small <= 1600  # 100 more rounds of 16 bytes


def test_counts_are_the_same_again_and_side_by_side(library, make_trace):
    trace = make_trace([("alloc", index, 1 + index * 37 % 900) for index in range(3000)])
    counted = library(COUNTED)
    heap = counted.heap(4096)
    first = counts(heap, trace)
    assert counts(heap, trace) == first
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda _: counts(counted.heap(4096), trace), range(4))) == [first] * 4


def test_flash_holds_only_the_allocators_own_code(library):
    # create is a return; alloc has one instruction of 4 bytes and three of 2; free has one of 4 and six of 2.
    assert library(COUNTED).heap(4096).board.image.code_bytes in range(2 + 10 + 16, 2 + 10 + 16 + 7)


def test_a_conditional_store_to_a_new_page_skips_nothing_after_it(library, make_trace, tmp_path):
    """Unicorn's virtual TLB, on a miss inside an IT block, carries the condition into the code that follows."""
    (source := tmp_path / "conditional.c").write_text(
        r"""
        void *allocator_create(void *memory) { return memory; }
        void allocator_free(void) {}
        __attribute__((naked)) void allocator_alloc(void) {
            __asm__("cmp r0, r0\n ite eq\n streq r1, [r0, r1]\n strne r1, [r0]\n b 1f\n"
                    "1: adds r0, #8\n adds r0, #16\n adds r0, #32\n bx lr");
        }
        """
    )
    trace = make_trace([("alloc", page, 4096 * page) for page in range(1, 9)])
    (counted,) = counted_pass(library(str(source)).heap(2**16), trace.events)
    assert (set(counted.offsets), set(counted.instructions)) == ({56}, {9})
