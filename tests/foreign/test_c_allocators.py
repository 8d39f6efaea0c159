import shutil
import subprocess
from pathlib import Path

import pytest

from allocators import AllocatorError
from allocators.core.conformance import trials
from allocators.core.shrinking import first_failure
from alloclab.replay.limits import Limits
from alloclab.replay.saturation import workload_of
from alloclab.replay.turns import complete
from support import ROOT, alloclab, alloclab_json, build, run_of, write_csv

FAULTY = Path(__file__).with_name("programs") / "faulty.c"
BUMP = ROOT / "docs" / "examples" / "bump.c"
# The fourth alloc is event 4. The first block is freed last.
ROWS = [("alloc", 0, 24), ("alloc", 1, 8), ("free", 1), *[("alloc", key, 40) for key in range(2, 8)], ("free", 0)]


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        ("OVERLAP", "invalid", "overlaps"),
        ("MISALIGN", "invalid", "misaligned"),
        ("OUTSIDE", "invalid", "not inside the arena"),
        ("CLOBBER", "invalid", "was changed"),
        ("OVERRUN", "invalid", "past the end of the arena"),
        ("CRASH", "crashed", "SIGSEGV"),
        ("EXIT", "crashed", "exited with status 0"),
        ("HANG", "over_budget", "time budget"),
    ],
)
def test_a_fault_gives_a_status_and_its_event(make_trace, fault, status, cause):
    limits = Limits(time_budget=2 if fault == "HANG" else None)
    run = run_of(make_trace(ROWS), FAULTY, limits=limits, cflags=[f"-DFAULT={fault}"]).account().run
    assert (run.status, run.stopped_at_event) == (status, 4)
    assert cause in run.stop_cause


def test_damage_to_a_block_that_is_never_freed_is_found(make_trace):
    run = run_of(make_trace(ROWS[:-1]), FAULTY, cflags=["-DFAULT=CLOBBER"]).account().run
    assert (run.status, run.stopped_at_event) == ("invalid", 4)


def test_a_realloc_that_does_not_copy_is_invalid(make_trace):
    trace = make_trace([("alloc", 0, 24), ("alloc", 1, 8), ("realloc", 0, 100), ("free", 0)])
    run = run_of(trace, FAULTY, symbols={"realloc": "forgetful_realloc"}).account().run
    assert (run.status, run.stopped_at_event) == ("invalid", 2)


def test_sizing_does_not_believe_an_allocator_that_ignores_its_bounds(make_trace):
    run = run_of(make_trace(ROWS), FAULTY, cflags=["-DFAULT=NO_BOUNDS"])
    tables = run.size(run.arena)
    assert tables.sizing.status == "invalid"
    assert tables.run.min_arena_bytes is None


def test_an_arena_that_create_overruns_is_too_small(make_trace):
    run = run_of(make_trace(ROWS), FAULTY, cflags=["-DFAULT=LARGE_TABLE"])
    exact = 32 + 20_000 + 24 + 8 + 6 * 40
    assert exact <= run.size(run.arena).run.min_arena_bytes <= exact * 1.005


def test_the_example_is_measured_sized_and_saturated(make_trace):
    trace = make_trace([*ROWS, ("realloc", 2, 50, 64)])
    run = run_of(trace, BUMP)
    row = run.account().run
    assert (row.status, row.control_bytes, row.utilization, row.steps) == ("ok", 0, None, None)
    # Its state, the allocs, and a realloc that the driver pads by 64 - 8 bytes to align it.
    assert run.size(run.arena).run.min_arena_bytes == 32 + 24 + 8 + 6 * 40 + 112
    assert complete(run.timing()).run.ns_per_event > 0
    assert run.saturate(workload_of(trace, 4096, 2000)).utilization == pytest.approx(0.5, abs=0.1)


def test_json_is_printed_whatever_the_allocator_does(tmp_path):
    trace = write_csv(tmp_path / "t.csv", ROWS)
    for fault, status in (("CRASH", "crashed"), ("CHATTER", "ok")):
        assert (
            alloclab_json("replay", trace, "--allocator", FAULTY, "--set", f"cflags=-DFAULT={fault}")["status"]
            == status
        )


def test_an_existing_library_needs_only_a_map_of_names(make_trace, tmp_path):
    renames = [f"-Dallocator_{call}=pool_{call}" for call in ("create", "alloc", "free", "destroy")]
    library = tmp_path / "libpool.so.1"
    subprocess.run(["cc", "-shared", "-fPIC", *renames, BUMP, "-o", library], check=True)
    with pytest.raises(AllocatorError, match="does not export allocator_create"):
        run_of(make_trace(ROWS), library).account()
    symbols = {"create": "pool_create", "alloc": "pool_alloc", "free": "pool_free", "destroy": None}
    assert run_of(make_trace(ROWS), library, symbols=symbols).account().run.status == "ok"
    with pytest.raises(AllocatorError, match="does not export pool_realloc"):
        run_of(make_trace(ROWS), library, symbols=symbols | {"realloc": "pool_realloc"}).account()


@pytest.mark.parametrize(("name", "message"), [("bad.so", "does not load"), ("bad.c", "does not compile")])
def test_code_that_does_not_load_is_an_error(make_trace, tmp_path, name, message):
    (tmp_path / name).write_text("not an allocator")
    with pytest.raises(AllocatorError, match=message):
        run_of(make_trace(ROWS), tmp_path / name).account()


def test_an_edited_header_is_compiled_again(tmp_path):
    shutil.copy(FAULTY, tmp_path / "faulty.inc")
    (tmp_path / "mine.c").write_text('#include "choice.h"\n#include "faulty.inc"\n')
    outcomes = []
    for fault in ("NONE", "MISALIGN"):
        (tmp_path / "choice.h").write_text(f"#define FAULT {fault}\n")
        outcomes.append(first_failure(build(tmp_path / "mine.c"), trials(calls=50)) is None)
    assert outcomes == [True, False]


@pytest.mark.parametrize(("fault", "cause"), [("OVERLAP", "overlap"), ("CRASH", "SIGSEGV"), ("CLOBBER", "was changed")])
def test_check_prints_a_shortest_failing_sequence(fault, cause):
    done = alloclab("check", FAULTY, "--set", f"cflags=-DFAULT={fault}")
    assert done.returncode == 3
    assert cause in done.stdout
    assert len([line for line in done.stdout.splitlines() if line.startswith("  ")]) == 4


def test_check_passes_the_example():
    done = alloclab("check", BUMP, "--rounds", 1)
    assert (done.returncode, "passed" in done.stdout) == (0, True)
