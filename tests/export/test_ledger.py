"""Statistics and the checked build, against the kernel's own walk of its heap."""

import pytest

from allocators.core.catalogue import find
from allocators.core.conformance import random_calls
from allocators.core.kernel import Requests
from allocators.core.names import KERNELS
from allocators.export.interface import Form
from exporting import ADDRESSES, PROGRAMS, STRICT, Exported, for_c, run, script_of

# Kernels that share their way of sizing a block need only one test.
BY_LAYOUT = {(each.capacity, each.adopt): name for name in KERNELS for each in [find(name).kernel.routines]}
NAMES = sorted({*BY_LAYOUT.values(), "first_fit_tree"})
SETTINGS = {"slab": {"keep_empty": 0}, "mckusick_karels": {"page_size": 1024, "page_header": 24}}
ARENA = 32768


def states(heap, calls):
    """After each call: where its block is, and the free bytes, blocks, largest block and failures."""
    blocks, failures = {}, 0
    for call in calls:
        block = blocks.pop(call.name, None)
        if call.op == "free":
            placed = block and heap.free(block)
        else:
            placed = heap.realloc(block, call.size) if block else heap.alloc(call.size, call.align)
            blocks[call.name], failures = placed or block, failures + (placed is None)
        holes = [span.size for span in heap.walk() if not span.used]
        yield placed and placed.offset, [sum(holes), len(holes), max(holes, default=0), failures]


@pytest.mark.parametrize("name", NAMES)
def test_statistics_are_the_kernels_in_the_same_heap(tmp_path, name):
    form = Form(statistics=True, checked=not find(name).moving)
    exported = Exported(tmp_path, name, "word=4,align=8", Requests(max_align=4096), form, **SETTINGS.get(name, {}))
    calls = for_c(random_calls(3, 500, 3000, 0.1))
    program, (start, _) = exported.replayer("gcc", "-DSTATISTICS"), ADDRESSES[4]
    with exported.kernel(ARENA) as heap:
        least = sum(span.size for span in heap.walk() if not span.used)
        heap_bytes, expected = ARENA + heap.instance.control_bytes, list(states(heap, calls))
    lines = iter(run(program, start, 0, heap_bytes, input=script_of(calls)).split())
    for call, (offset, figures) in zip(calls, expected, strict=True):
        if call.op != "free":
            assert int(next(lines)) == (-1 if offset is None else offset + 4096)  # the arena is aligned to that
        *found, least_found = map(int, next(lines)[1:].split(","))
        least = min(least, figures[0])
        assert found == figures
        # A block that moves is held twice for a moment.
        assert least_found == least or (call.op == "realloc" and least_found < least)
        least = least_found
    assert figures[3] > 0
    run("clang", *STRICT, "-m32", "-fsyntax-only", exported.source)


def test_with_a_cache_the_free_bytes_are_near_the_walks_and_all_come_back(tmp_path):
    form, settings = Form(statistics=True, checked=True), {"cache": 8, "expected_peak": 20_000}
    exported = Exported(tmp_path, "hybrid", "word=4,align=8", Requests(max_align=4096), form, **settings)
    calls, program = for_c(random_calls(3, 900, 100, 0)), exported.replayer("gcc", "-DSTATISTICS")
    with exported.kernel(ARENA) as heap:
        first = sum(span.size for span in heap.walk() if not span.used)
        heap_bytes, expected = ARENA + heap.instance.control_bytes, [figures for _, figures in states(heap, calls)]
    said = run(program, ADDRESSES[4][0], 0, heap_bytes, input=script_of(calls)).split()
    found = [list(map(int, line[1:].split(",")[:4])) for line in said if "," in line]
    assert [figures[1:] for figures in found] == [figures[1:] for figures in expected]
    assert all(0 <= ours[0] - walked[0] < ARENA // 50 for ours, walked in zip(found, expected, strict=True))
    assert found[-1][0] == first


@pytest.mark.parametrize(
    ("name", "target"),
    [("tlsf", "cortex-m4"), ("hybrid", "host"), ("freertos_heap4", "cortex-m4"), ("buddy", "cortex-m4")],
)
def test_a_checked_build_tells_each_misuse(tmp_path, name, target):
    exported = Exported(tmp_path, name, target, form=Form(checked=True))
    header = exported.facts.get("header", 0)
    with exported.kernel(ARENA) as heap:
        sizes = {"ARENA_BYTES": ARENA, "HEAP_BYTES": ARENA + heap.instance.control_bytes}
    options = [f"-D{key}={value}" for key, value in (sizes | {"HEADER_BYTES": header}).items()]
    said = run(exported.compile(PROGRAMS / "misuse.c", "gcc", *options)).splitlines()
    wanted = ["was freed", "was freed", "none starts here", "not from this heap", "control data"]
    assert [words in line for words, line in zip(wanted, said, strict=False)] == [True] * 5
    assert len(said) == 5 + 8 * bool(header) and "nothing" not in said
