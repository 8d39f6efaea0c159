"""The drop-ins, in place of the heaps that they replace. Each is also built from a plain export, by its macros."""

import os
import random
import shutil
import sys

import pytest

from allocators.core.kernel import Requests
from allocators.export.interface import Form
from exporting import PROGRAMS, STRICT, Exported, run

FREERTOS = PROGRAMS / "freertos"
OPTIONS = ("configUSE_MALLOC_FAILED_HOOK", "configAPPLICATION_ALLOCATED_HEAP", "configHEAP_CLEAR_MEMORY_ON_FREE")
BY_MACROS = ["-DALLOCATOR_AS_FREERTOS", '-DALLOCATOR_CONFIG="FreeRTOS.h"', "-DALLOCATOR_HEAP_BYTES=16384"]


@pytest.mark.parametrize(
    ("name", "form", "options", "more"),
    [
        ("freertos_heap4", Form("freertos"), (1, 0, 1), []),
        ("tlsf", Form("freertos", 16384), (0, 1, 0), ["-O2"]),
        ("hybrid", Form("freertos", checked=True, with_realloc=True), (1, 1, 1), ["-DconfigENABLE_HEAP_PROTECTOR=1"]),
        ("tlsf", Form(), (1, 1, 1), [*BY_MACROS, "-DALLOCATOR_NO_CHECK"]),
    ],
)
def test_every_function_and_option_of_heap_4(tmp_path, name, form, options, more):
    exported = Exported(tmp_path, name, "cortex-m4", form=form, **({"classes": [8]} if name == "hybrid" else {}))
    flags = [f"-I{FREERTOS}", *(f"-D{option}={value}" for option, value in zip(OPTIONS, options, strict=True)), *more]
    program = exported.compile(FREERTOS / "kernel.c", "gcc", *flags)
    run(program)
    assert "privileged_data" in run("objdump", "-h", program)
    run("clang", *STRICT, "-m32", *flags, "-fsyntax-only", exported.source)


def test_freertos_options_that_cannot_be_kept_stop_the_build(tmp_path):
    source = Exported(tmp_path, "tlsf", "cortex-m4", form=Form("freertos", 20000)).source
    for option, cause in [
        ("configSUPPORT_DYNAMIC_ALLOCATION=0", "of no use"),
        ("portBYTE_ALIGNMENT=16", "portBYTE_ALIGNMENT is above 8"),
        ("configENABLE_HEAP_PROTECTOR=1", "--checked"),
        ("configAPPLICATION_ALLOCATED_HEAP=1", "configTOTAL_HEAP_SIZE_is_less"),
    ]:
        with pytest.raises(AssertionError, match=cause):
            run("gcc", "-m32", f"-I{FREERTOS}", f"-D{option}", "-fsyntax-only", source)


def firmware(folder, library, *more):
    """On a Cortex-M0, which has no IT blocks, so that the emulator can stop after any instruction."""
    from traces.cortex_m import FLASH, RAM, Chip

    specs = ["--specs=nano.specs"] * (library == "nano") + ["--specs=nosys.specs", "-nostartfiles"]
    layout = f"-Wl,-Ttext={FLASH:#x},-Tdata={RAM:#x},--entry=0,-u,task,-u,use_every_call"
    gcc = ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-O2", *specs, layout]
    run(*gcc, PROGRAMS / "newlib.c", *more, "-o", folder / "firmware.elf")
    return lambda: Chip(folder / "firmware.elf")


def line_that_fails(chip, action):
    """0 if all goes well, and -1 for a fault or a hang."""
    from unicorn import UcError

    try:
        has_ended = action(chip)
    except UcError:
        has_ended = False
    return int.from_bytes(chip["failed_line"], "little") or -(not has_ended)


def two_tasks(chip, heeds_lock=True):
    """Each runs for a few instructions in turn. As with vTaskSuspendAll, there is no switch while the lock is held."""
    from traces.cortex_m import ARM, RAM, RETURN, SPAN

    core, draw, tasks = chip.core, random.Random(0), []
    for number in (1, 2):
        core.reg_write(ARM.UC_ARM_REG_SP, RAM + SPAN - 8192 * number)
        chip.call("task", 64 * number, steps=1)
        tasks.append(core.context_save())
    for _ in range(20_000):
        core.context_restore(tasks[0])
        core.emu_start(core.reg_read(ARM.UC_ARM_REG_PC) | 1, RETURN, count=draw.randint(1, 150))
        tasks[0] = core.context_save()
        if core.reg_read(ARM.UC_ARM_REG_PC) == RETURN:
            del tasks[0]
        elif not (heeds_lock and any(chip["locked"])):
            tasks.reverse()
        if not tasks:
            return True
    return False


@pytest.mark.parametrize(
    ("library", "name", "form", "flags"),
    [
        ("nano", None, None, ["-DLIBRARYS_OWN"]),
        ("full", None, None, ["-DLIBRARYS_OWN"]),
        ("nano", "tlsf", Form("newlib", 32768), []),
        ("nano", "hybrid", Form("newlib", 32768), ["-flto"]),
        ("full", "freertos_heap4", Form("newlib", 32768, checked=True), ["-DALLOCATOR_CHECK_EVERY=50"]),
        ("full", "tlsf", Form("newlib", 32768), ["-flto", "-ffunction-sections", "-Wl,--gc-sections"]),
        ("nano", "tlsf", Form(), ["-flto", "-DALLOCATOR_AS_MALLOC", "-DALLOCATOR_HEAP_BYTES=32768"]),
    ],
)
def test_newlibs_calls_and_two_tasks(tmp_path, library, name, form, flags):
    sources = [Exported(tmp_path, name, "cortex-m0", form=form).source] if name else []
    power_on = firmware(tmp_path, library, *sources, *flags)
    chip = power_on()
    assert line_that_fails(chip, lambda chip: chip.call("use_every_call") is not None) == 0
    assert any(chip["took_from_system"]) == (name is None)
    assert line_that_fails(power_on(), two_tasks) == 0
    assert line_that_fails(power_on(), lambda chip: two_tasks(chip, heeds_lock=False)) != 0
    for source in sources:
        run("arm-none-eabi-gcc", *STRICT, *flags, "-fsyntax-only", source)


def preloading(folder, name, form, *flags, peak=0):
    source = Exported(folder, name, "host", Requests(peak_bytes=peak), form=form).source
    run("gcc", *STRICT, *flags, "-O1", "-shared", "-fPIC", "-pthread", source, "-o", folder / "heap.so")
    run("clang++", *STRICT[1:], *flags, "-fsyntax-only", "-x", "c++", source)
    return os.environ | {"LD_PRELOAD": str(folder / "heap.so")}


@pytest.mark.parametrize(
    ("name", "form", "flags", "peak"),
    [
        ("hybrid", Form("posix", 2**32), [], 0),
        ("hybrid", Form("posix", 2**32), [], 2**22),  # with a cache
        ("tlsf", Form(), ["-DALLOCATOR_AS_MALLOC", f"-DALLOCATOR_HEAP_BYTES={2**28}"], 0),
    ],
)
def test_preloaded_under_threads_that_fork_python_and_sqlite(tmp_path, name, form, flags, peak):
    environment, heap_bytes = preloading(tmp_path, name, form, *flags, peak=peak), form.heap_bytes or 2**28
    run("gcc", "-w", "-pthread", PROGRAMS / "posix.c", "-o", tmp_path / "forking")
    assert 0.99 * heap_bytes < int(run(tmp_path / "forking", env=environment)) < heap_bytes
    script = "import json; print(sum(map(len, json.loads(json.dumps([[n] * (n % 50) for n in range(20000)])))))"
    assert int(run(sys.executable, "-S", "-c", script, env=environment | {"PYTHONMALLOC": "malloc"})) == 490_000
    if shutil.which("sqlite3"):
        table = "CREATE TABLE t AS SELECT value, printf('%.*c', value % 99 + 1, 'x') AS s FROM generate_series(1, 9900)"
        query = f"{table}; CREATE INDEX i ON t(s); SELECT count(DISTINCT s), sum(length(s)) FROM t"
        assert run("sqlite3", ":memory:", query, env=environment) == "99|495000\n"


def test_a_checked_posix_heap_stops_a_program_at_its_double_free(tmp_path):
    environment = preloading(tmp_path, "buddy", Form("posix", 2**22, checked=True))
    (tmp_path / "twice.c").write_text("#include <stdlib.h>\nint main(void) { void *p = malloc(9); free(p); free(p); }")
    run("gcc", "-w", "-fno-builtin", tmp_path / "twice.c", "-o", tmp_path / "twice")
    with pytest.raises(AssertionError, match="heap: the block was freed"):
        run(tmp_path / "twice", env=environment)
