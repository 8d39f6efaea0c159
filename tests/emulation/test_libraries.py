"""C allocators, whose whole row comes from the emulated processor."""

import json
import subprocess
import sys

import polars as pl
import pytest

from allocators.core.catalogue import find
from allocators.core.errors import AllocatorError
from allocators.core.kernel import Requests
from allocators.core.target import parse_target
from alloclab.emulation.run import not_runnable, version
from alloclab.emulation.toolchain import Toolchain, unavailable
from alloclab.measuring import Wanted, measure
from alloclab.records.details import HeapState, RefusalMap
from alloclab.replay.program import program_of
from alloclab.replay.run import Run
from support import ROOT

M4 = parse_target("cortex-m4")
BUMP, GLOBAL = ROOT / "docs/examples/bump.c", "emulation/programs/global.c"
ROWS = [*(("alloc", index, 20) for index in range(10)), ("free", 0)]  # 240 bytes, once rounded up to 8
MALLOC = {"context": False, "symbols": {"alloc": "malloc", "free": "free"}}


def emulated(path, trace, settings=None, toolchain=None, **wanted):
    algorithm = find(path)
    run = Run(trace, algorithm, algorithm.validate(settings or {}), target=M4)
    return measure(run, Wanted(toolchain=toolchain or Toolchain(), **wanted))


def test_a_heap_size_is_the_32_bit_one(make_trace, tmp_path):
    tables = emulated(BUMP, make_trace(ROWS), sizing=True, pictures=True, placements=tmp_path / "placed.parquet")
    run = tables.run
    assert (run.status, run.emulation_status, run.word_bytes, run.failed_allocs) == ("ok", "ok", 4, 0)
    # Its record is four words.
    assert run.min_arena_bytes == run.safe_heap_bytes == run.emulated_arena_bytes == 16 + 240
    assert pl.read_parquet(tmp_path / "placed.parquet")["offset"].to_list() == list(range(16, 256, 24))
    assert run.compiler.startswith("clang") and "-mcpu=cortex-m4" in run.compiler
    assert run.steps is None and tables.all(RefusalMap) and tables.all(HeapState)


def test_one_heap_for_several_traces(make_trace):
    program = program_of([make_trace(ROWS), make_trace([("alloc", "a", 400)])])
    assert emulated(BUMP, program, within="shipped", sizing=True).run.safe_heap_bytes == 416


@pytest.mark.parametrize(
    ("target", "compiler", "settings"),
    [
        ("cortex-m0", None, {"symbols": {**MALLOC["symbols"], "create": "heap_init"}}),
        ("rv32", None, {"cflags": ["-DUSE_SBRK"]}),
        ("cortex-m4", "arm-none-eabi-gcc", {"cflags": ["-DUSE_SBRK"]}),
        ("cortex-m4", None, {"heap_macro": "POOL_BYTES"}),
    ],
)
def test_global_state_is_sized_and_charged(library, make_trace, target, compiler, settings):
    run = library(GLOBAL, target, compiler, **MALLOC | settings).on(make_trace(ROWS)).size(256).run
    assert (run.min_arena_bytes, run.min_arena_control_bytes, run.safe_heap_bytes) == (240, 8, 248)


def test_a_static_array_of_one_size_is_the_heap(library, make_trace):
    enough, too_small = (library(GLOBAL, cflags=[f"-DPOOL_BYTES={size}"], **MALLOC) for size in (1000, 200))
    assert enough.on(make_trace(ROWS)).size(0).run.safe_heap_bytes == 1008
    assert too_small.on(make_trace(ROWS)).account().run.failed_allocs == 2
    assert "heap_macro" in too_small.on(make_trace(ROWS)).size(0).sizing.stop_cause


def test_newlib_nano_is_sized_and_verified(library, make_trace):
    newlib = library("newlib_nano")
    # A chunk is the request, a size word and room to align, in multiples of 4.
    assert newlib.on(make_trace([("alloc", "a", 100), ("alloc", "b", 100)])).size(0).run.min_arena_bytes == 216
    rows = [("alloc", "a", 100), ("alloc", "b", 50, 64), ("realloc", "a", 900), ("free", "b"), ("realloc", "a", 9)]
    assert newlib.on(make_trace(rows)).account().run.failed_allocs == 0
    assert "no newlib-nano for rv32" in not_runnable(find("newlib_nano"), parse_target("rv32"), Toolchain())


def test_calls_that_the_trace_never_makes_take_no_flash(library, make_trace):
    program = library("newlib_nano").program
    plain, resizing = make_trace(ROWS), make_trace([*ROWS, ("realloc", 1, 30)])
    sizes = [program.linking_only_for(trace).image(4096).code_bytes for trace in (plain, resizing)]
    assert 0 < sizes[0] < sizes[1] < program.image(4096).code_bytes


def test_an_endless_loop_costs_its_row(make_trace):
    settings, toolchain = {"cflags": ["-DFAULT=HANG"]}, Toolchain(instruction_budget=10**6)
    run = emulated(ROOT / "tests/foreign/programs/faulty.c", make_trace(ROWS), settings, toolchain).run
    assert (run.status, run.emulation_status, run.emulation_stopped_at_event) == (*["over_budget"] * 2, 3)


@pytest.mark.parametrize(
    ("file", "settings", "words"),
    [
        ("foreign/programs/faulty.c", {"cflags": ["-DFAULT=OUTSIDE"]}, "it uses malloc"),
        ("foreign/programs/faulty.c", {"cflags": ["-DFAULT=NO_SUCH"]}, "faulty.c:21"),
        (GLOBAL, {"context": False}, "symbols.alloc"),
        (GLOBAL, MALLOC | {"heap_macro": "OTHER", "cflags": ["-DPOOL_BYTES=90000"]}, "no array of that size"),
    ],
)
def test_what_does_not_build_is_left_to_the_host(make_trace, file, settings, words):
    try:
        run = emulated(ROOT / "tests" / file, make_trace(ROWS), settings).run
    except AllocatorError as error:  # it does not build here either
        assert words in str(error) and "OUTSIDE" not in str(settings)
    else:
        assert (run.emulation_status, run.word_bytes) == ("unsupported", 8) and words in run.emulation_cause


def test_global_state_is_refused_on_the_host():
    algorithm = find(ROOT / "tests" / GLOBAL)
    with pytest.raises(AllocatorError, match="only on an emulated processor"):
        algorithm.build(algorithm.validate(MALLOC), Requests(), timed=False)
    with pytest.raises(AllocatorError, match="set context: false"):
        algorithm.validate({"heap_macro": "POOL_BYTES"})


def test_the_version_follows_headers_and_flags(tmp_path):
    (tmp_path / "mine.c").write_text('#include "mine.h"\n')
    algorithm, versions = find(tmp_path / "mine.c"), []
    for header, flags in [("int a;", ""), ("int a;", ""), ("int b;", ""), ("int b;", "-Os")]:
        (tmp_path / "mine.h").write_text(header)
        versions.append(version(algorithm, algorithm.validate({}), M4, Toolchain(flags=flags)))
    assert versions[0] == versions[1] and len(set(versions)) == 3


def test_a_compiler_that_is_missing_or_for_the_host_is_named():
    assert "no-such-gcc was not found" in unavailable(M4, Toolchain(compiler="no-such-gcc"))
    assert "not for cortex-m4" in unavailable(M4, Toolchain(compiler="gcc"))


def test_without_the_extra_there_is_a_note_and_the_package_still_imports():
    script = """
import json, sys
sys.modules["unicorn"] = sys.modules["ziglang"] = None
from allocators.core.target import parse_target
from alloclab.emulation.toolchain import Toolchain, unavailable
print(json.dumps([unavailable(parse_target("rv32"), Toolchain()), "numpy" in sys.modules]))
import alloclab.emulation.run
"""
    note, is_heavy = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert "pip install 'alloclab[mcu]'" in note and not is_heavy
