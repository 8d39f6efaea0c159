import mmap
import os
import subprocess
from pathlib import Path

import pytest

from allocators.core.cc import compile_program
from allocators.core.errors import NotInstalled
from support import run_of

PLAIN = Path(__file__).with_name("programs") / "plain_replay.c"


@pytest.mark.parametrize("name", ["glibc", "jemalloc", "mimalloc", "tcmalloc"])
@pytest.mark.parametrize("largest", [3000, 30_000])
def test_resident_memory_agrees_with_a_plain_c_program(make_trace, name, largest):
    trace = make_trace(
        allocs=8000, sizes={"distribution": "uniform", "min": 8, "max": largest}, lifetimes={"mean": 2500}
    )
    run = run_of(trace, name)
    try:
        library = run.counted.file
    except NotInstalled as absent:
        pytest.skip(str(absent))
    lines = "".join(f"{op} {slot} {size}\n" for size, slot, op, *_ in next(iter(trace.events.chunks)).tolist())
    options = {"input": lines, "text": True, "env": {**os.environ, "LD_PRELOAD": library}}
    # Now and then a process takes 2 MiB more on tcmalloc.
    plain = min(int(subprocess.check_output([compile_program(PLAIN)], **options)) for _ in range(2))
    row = run.account().run
    assert row.peak_resident_bytes == pytest.approx(plain, rel=0.1)
    assert row.peak_resident_bytes > 0.95 * trace.summary.peak_live_bytes


def test_a_mapping_per_request_costs_a_page_a_block(make_trace):
    trace = make_trace([*[("alloc", key, 8) for key in range(500)], *[("free", key) for key in range(500)]])
    row = run_of(trace, "mmap").account().run
    assert row.peak_resident_bytes == pytest.approx(500 * mmap.PAGESIZE, rel=0.1)


def test_without_a_compiler_only_that_figure_is_missing(make_trace, monkeypatch):
    trace = make_trace([("alloc", 1, 100), ("alloc", 2, 0, 64), ("realloc", 1, 5000), ("free", 2), ("alloc", 3, 7)])
    with_compiler = run_of(trace, "glibc").account().tables()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert with_compiler["runs"][0].pop("peak_resident_bytes") is not None
    assert run_of(trace, "glibc").account().tables() == with_compiler


def test_a_kernel_has_no_resident_figure(make_trace):
    assert run_of(make_trace([("alloc", 1, 8)]), "tlsf").account().run.peak_resident_bytes is None
