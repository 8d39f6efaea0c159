import os
import py_compile

import pytest

from allocators import AllocatorError, Heap
from allocators.core.conformance import trials
from allocators.core.shrinking import first_failure
from kernels.building import build_for
from support import ROOT, build, run_of

EXAMPLES = ROOT / "docs" / "examples"
POOL = (EXAMPLES / "pool.py").read_text()
ROWS = [("alloc", 0, 24), ("alloc", 1, 300), ("alloc", 2, 8), ("free", 0), ("alloc", 3, 256)]


@pytest.mark.parametrize("example", ["pool.py", "highest_fit.py"])
def test_the_examples_conform(example):
    assert first_failure(build(EXAMPLES / example), trials(calls=200)) is None


def test_a_kernel_with_no_walk_is_sized_but_has_no_utilization(make_trace):
    run = run_of(make_trace(ROWS), EXAMPLES / "pool.py", block_size=304)
    row = run.account().run
    assert (row.status, row.steps, row.control_bytes, row.utilization) == ("ok", 4, 24, None)
    assert run.size(run.arena).run.min_arena_bytes == 3 * 304


def test_an_edit_to_an_imported_file_is_never_stale(tmp_path):
    source = POOL.replace('block_size = setting("block_size")', "from _size import block_size")
    (tmp_path / "mine.py").write_text(source)
    offsets = []
    for size in (16, 32):
        helper = f"from allocators.core.machine import inline\n@inline\ndef block_size():\n    return {size}\n"
        (tmp_path / "_size.py").write_text(helper)
        os.utime(tmp_path / "_size.py", (0, 0))
        if size == 16:
            py_compile.compile(tmp_path / "_size.py")  # by size and time, it will still look fresh
        with Heap(tmp_path / "mine.py", 4096) as heap:
            offsets.append([heap.alloc(8).offset for _ in range(2)])
    assert offsets == [[0, 16], [0, 32]]


@pytest.mark.parametrize(
    ("old", "new", "status", "event"),
    [
        ("    store(heap + FRESH, block + block_size())\n", "", "invalid", 2),
        ("    store(block, load(heap + FIRST_FREE))\n", "    store(8, block)\n", "crashed", 3),
        ("    steps(heap, 1)\n", "    if size == 8:\n        raise ValueError\n", "crashed", 2),
    ],
)
def test_a_faulty_kernel_is_caught(make_trace, tmp_path, old, new, status, event):
    (tmp_path / "mine.py").write_text(POOL.replace(old, new))
    run = run_of(make_trace(ROWS), tmp_path / "mine.py").account().run
    assert (run.status, run.stopped_at_event) == (status, event)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\n", "must define KERNEL"),
        ("x = 1\ndef broken(:\n", "line 2: SyntaxError"),
        ("import nothing_like_this\n", "line 1: ModuleNotFoundError"),
        (POOL.replace("    steps(heap, 1)\n", "    undefined(heap)\n"), "cannot compile alloc.*undefined"),
        (POOL.replace('setting("block_size")', 'setting("blocksize")'), "setting 'blocksize'"),
        (POOL.replace("    steps(heap, 1)\n", "    print(size)\n"), "alloc needs Python at run time"),
        (POOL.replace("def free(heap: int, ", "def free("), "free must take 2 arguments"),
    ],
    ids=range(7),
)
def test_a_file_that_is_no_kernel_is_named(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(AllocatorError, match=message):
        build(tmp_path / "mine.py")


MIXED = """
import numba

from allocators.core import machine
from allocators.core.kernel import Kernel, Params, Routines
from allocators.core.machine import WORD, inline, load, rarely, routine, setting, store

target = setting("target")


class Own(Params):
    target: int = 3


@inline
def words(count):
    return count * machine.WORD


@numba.njit
def usual_numba(heap, size):
    return load(heap) + words(size)


@routine
def triangle(number):
    return 0 if number == 0 else number + triangle(number - 1)


def alloc(heap, size):
    if WORD == 4:
        size += 100
    if rarely(size & 2):
        size += 1000
    return usual_numba(heap, size + triangle(target()))


def create(heap, arena, size):
    store(heap, arena)


ROUTINES = Routines(control_bytes=lambda size: WORD, create=create, alloc=alloc, free=lambda heap, block: None)
KERNEL = Kernel(ROUTINES, Own)
"""


def test_a_kernel_can_use_the_word_and_the_rest_of_numba(tmp_path):
    (tmp_path / "mine.py").write_text(MIXED)
    offsets = [Heap(build_for(tmp_path / "mine.py", target), 4096).alloc(2).offset for target in (None, "cortex-m4")]
    assert offsets == [8 * 1008, 4 * 1108]
    assert Heap(tmp_path / "mine.py", 4096, target=4).alloc(1).offset == 8 * 11
