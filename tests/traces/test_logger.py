"""The firmware logger, built and run."""

import random
import shutil
import subprocess
from pathlib import Path

import pytest

from alloclab.errors import InputError
from alloclab.traces.logger import write_logger

PROGRAMS = Path(__file__).parent / "programs"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-O2"]


@pytest.fixture
def build(tmp_path):
    def build(compiler, options, wrapped, *sources):
        if not shutil.which(compiler[0]):
            pytest.skip(f"{compiler[0]} is not installed")
        write_logger(tmp_path / "heap_log.c")
        subprocess.run([*compiler, *STRICT, *options, "-I.", "-c", "heap_log.c"], cwd=tmp_path, check=True)
        wraps = [f"-Wl,--wrap={name}" for name in wrapped.split()]
        link = [*compiler, "-w", "-fno-builtin", *options, *wraps, "heap_log.o", *sources, "-o", "firmware"]
        subprocess.run(link, cwd=tmp_path, check=True)
        return tmp_path / "firmware"

    return build


def output_of(program):
    return subprocess.run([program], capture_output=True, check=True).stdout


def test_malloc_and_kin(build, load):
    wrapped = "malloc calloc realloc free aligned_alloc memalign posix_memalign"
    log = output_of(build(["gcc"], ["-DALLOCLAB_ALIGNED"], wrapped, PROGRAMS / "firmware.c"))
    trace = load(log)
    assert [size if op != "free" else -size for op, size in trace.history] == [100, 64, 200, -100, 400, 10, -400]
    assert (trace.summary.format, trace.summary.max_align, trace.summary.doubts) == ("logger", 64, [])

    twice = load(log * 2)
    assert (twice.summary.peak_live_bytes, twice.problems["reset"]) == (474, (1, "line 9"))
    lines = log.splitlines(keepends=True)
    for damaged in (lines[:2] + lines[3:], lines[1:], [*lines[:2], lines[2][:-4] + b"\n", *lines[3:]]):
        assert "lines were lost" in " ".join(load(b"".join(damaged)).summary.doubts)


def test_freertos(build, load, tmp_path):
    (tmp_path / "FreeRTOS.h").touch()
    (tmp_path / "task.h").write_text("void vTaskSuspendAll(void);\nlong xTaskResumeAll(void);\n")
    sources = PROGRAMS / "firmware.c", PROGRAMS / "rtos.c"
    options = ["-DALLOCLAB_FREERTOS", "-DALLOCLAB_CALLOC"]
    trace = load(output_of(build(["gcc"], options, "pvPortMalloc pvPortCalloc vPortFree", *sources)))
    assert (trace.history, trace.summary.largest_failed_bytes) == ([("alloc", 100), ("free", 100)], 9000)


def test_newlib_on_a_cortex_m0_calls_the_wrappers(build, tmp_path):
    (tmp_path / "main.c").write_text(
        '#include <string.h>\nvoid alloclab_write() {}\nint main() { return !strdup("a"); }'
    )
    compiler = ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "--specs=nano.specs", "--specs=nosys.specs"]
    firmware = build(compiler, ["-DALLOCLAB_NEWLIB"], "_malloc_r _calloc_r _realloc_r _free_r _memalign_r", "main.c")
    listing = ["arm-none-eabi-objdump", "--disassemble=_strdup_r", firmware]
    assert "<__wrap__malloc_r>" in subprocess.run(listing, capture_output=True, text=True, check=True).stdout


def test_an_edited_copy_is_not_overwritten(tmp_path):
    (tmp_path / "heap_log.c").write_text("mine")
    with pytest.raises(InputError, match="has other content"):
        write_logger(tmp_path / "heap_log.c")
    assert (tmp_path / "heap_log.c").read_text() == "mine"


def test_a_ring_of_64_bit_words_and_no_clock(build, load, tmp_path):
    (tmp_path / "drain.c").write_text("__attribute__((destructor)) void drain() { while (alloclab_drain()) {} }")
    wrapped = "malloc calloc realloc free aligned_alloc memalign posix_memalign"
    options = ["-DALLOCLAB_ALIGNED", "-DALLOCLAB_RECORDS=100"]
    log = output_of(build(["gcc"], options, wrapped, PROGRAMS / "firmware.c", "drain.c"))
    trace = load(log)
    assert [size if op != "free" else -size for op, size in trace.history] == [100, 200, -100, 400, 10, -400, 64]
    assert (trace.summary.max_align, trace.summary.side_columns, trace.summary.doubts) == (64, ["site", "address"], [])
    stamped = b"".join(b"[%d.000] %s" % pair for pair in enumerate(log.splitlines(keepends=True)))
    assert load(stamped).summary.duration_ns == (log.count(b"\n") - 1) * 10**9


@pytest.mark.parametrize(
    ("baud", "pause_ms", "clock_ms", "doubted"),
    [
        (115_200, 0.2, 16, True),
        (115_200, 0.2, 1000, True),
        (9600, 0.5, 1, True),
        (115_200, 40, 16, False),
        (10**7, 7, 1, False),
    ],
)
def test_a_terminals_stamps_show_a_port_that_is_always_busy(load, baud, pause_ms, clock_ms, doubted):
    rng, now_ms, log = random.Random(1), 0.0, ""
    for number in range(3000):
        line = f"alloclab,{number},{'free,0x20001008' if number % 2 else 'alloc,0x20001008,24'};\r\n"
        now_ms += rng.expovariate(1 / pause_ms) + len(line) * 10_000 / baud
        log += f"[{now_ms // clock_ms * clock_ms / 1000:.3f}] {line}"
    assert [f"port at {baud:,} baud" in doubt for doubt in load(log).summary.doubts] == [True] * doubted
