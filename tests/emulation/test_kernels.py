"""Exported kernels. Every run compares its placements with the kernel's, so `ok` says that they were equal."""

import random

import pytest

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab.emulation.kernels import count_kernel
from alloclab.emulation.program import compiler_for, exported_program
from alloclab.emulation.run import count, not_runnable
from alloclab.emulation.toolchain import Toolchain, unavailable
from alloclab.replay.events import Trace
from alloclab.replay.run import Run
from alloclab.replay.stopped import Stopped
from alloclab.traces.prepare import prepare
from support import ROOT

ARENA, M4 = 24_008, parse_target("cortex-m4")


@pytest.fixture
def crowded(make_trace):
    """Random calls of every kind, more than ARENA holds."""
    draw, live, rows = random.Random(3), [], []
    for name in range(1500):
        size, align = int(2 ** draw.uniform(0, 11)), draw.choice(["", "", "", "", 32, 256])
        op = draw.choices(["alloc", "free", "realloc"], [5, 4, 2])[0] if live else "alloc"
        if op == "alloc":
            live.append(name)
            rows.append((op, name, size, align))
        elif op == "free":
            rows.append((op, live.pop(draw.randrange(len(live)))))
        else:
            rows.append((op, draw.choice(live), size, align))
    return make_trace(rows)


def emulated(name, trace, target=M4, arena=ARENA, **toolchain):
    algorithm = find(name)
    run, chosen = Run(trace, algorithm, algorithm.validate({}), target=target), Toolchain(**toolchain)
    return count(run, arena, chosen).run


@pytest.mark.parametrize("target", ["cortex-m0", "cortex-m4", "rv32"])
@pytest.mark.parametrize("name", ["tlsf", "freertos_heap4", "slab", "compacting_first_fit"])
def test_placements_equal_the_kernels(crowded, name, target):
    run = emulated(name, crowded, parse_target(target))
    assert (run.emulation_status, run.emulation_cause) == ("ok", None)
    assert run.emulated_failed_allocs > 0 and run.realloc_max_instructions > run.free_p50_instructions > 5
    assert run.status is None


@pytest.mark.parametrize("compiler", [None, "arm-none-eabi-gcc"])
@pytest.mark.parametrize(("name", "mean", "worst"), [("tlsf", 99, 182), ("half_fit", 57, 91)])
def test_no_more_instructions_than_the_c_original(tmp_path, name, mean, worst, compiler):
    """The figures are those of Conte's TLSF and of o1heap, built by arm-none-eabi-gcc 12.2 with -O2."""
    if note := unavailable(M4, Toolchain(compiler=compiler)):
        pytest.skip(note)
    prepare(ROOT / "tests/kernels/reference/placements.csv", tmp_path / "reference.parquet")
    run = emulated(name, Trace(tmp_path / "reference.parquet"), arena=2**20, compiler=compiler)
    assert run.emulated_failed_allocs == 0
    assert run.instructions_per_event <= mean
    assert max(run.alloc_max_instructions, run.free_max_instructions) <= worst


def test_a_difference_from_the_kernel_is_noticed(make_trace):
    trace = make_trace([("alloc", "a", 40), ("alloc", "b", 40)])
    algorithm = find("freertos_heap4")
    kernel = algorithm.build(algorithm.validate({}), trace.requests, False, M4)
    compiler = compiler_for(algorithm, M4, Toolchain())
    other = exported_program(algorithm, algorithm.validate({"header": 16}), trace.requests, M4, compiler, kernel.align)
    with pytest.raises(Stopped, match="offset 16 where the kernel gives offset 8") as stopped:
        count_kernel(other, kernel, trace, ARENA, 10**6)
    assert (stopped.value.status, stopped.value.event) == ("invalid", 0)


def test_flags_are_used_and_recorded_and_a_run_repeats(crowded):
    usual, small = emulated("tlsf", crowded), emulated("tlsf", crowded, flags="-Oz")
    assert emulated("tlsf", crowded) == usual
    assert small.compiler.endswith("-O2 -Oz") and small.code_bytes < usual.code_bytes


def test_a_spent_budget_names_its_event_and_gives_no_figures(crowded):
    run = emulated("freertos_heap4", crowded, instruction_budget=20_000)
    assert run.emulation_status == "over_budget" and 0 < run.emulation_stopped_at_event < 1500
    assert run.instructions_per_event is None


def test_what_cannot_run_there_says_why(crowded):
    assert all("operating system" in not_runnable(find(name), M4, Toolchain()) for name in ("glibc", "mmap"))
    run = emulated("tlsf", crowded, arena=2**33)
    assert run.emulation_status == "unsupported" and "at most" in run.emulation_cause
