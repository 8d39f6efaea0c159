"""What is said of a form: the heap that it needs, the RAM beside it, its notice, its length, and its refusals."""

import json
import re
import shlex

import pytest
from typer.testing import CliRunner

from allocators import AllocatorError
from allocators.core.conformance import random_calls
from allocators.core.target import parse_target
from allocators.export.interface import Form
from alloclab import api
from alloclab.cli import app
from alloclab.emulation.compilers import NATIVE
from alloclab.emulation.toolchain import Toolchain, unavailable
from alloclab.errors import InputError
from devices.histories import original_log
from exporting import ADDRESSES, PROGRAMS, STRICT, Exported, for_c, run, script_of
from support import ROOT, rows_of, write_csv

LAYOUT, POOL = "word=4,align=8", ROOT / "docs/examples/pool.py"
FREERTOS = ["-m32", f"-I{PROGRAMS / 'freertos'}"]
TUNED = {"page_size": 512, "classes": [24, 32, 40, 48], "pages_high": False, "high_from": 1024, "sl_bits": 1}


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def serves(source, calls, *flags):
    """For a drop-in with pvPortRealloc."""
    program = source.with_suffix("")
    run("gcc", *FREERTOS, f"-I{PROGRAMS / 'single'}", PROGRAMS / "replay.c", source, *flags, "-o", program)
    return "-1" not in run(program, ADDRESSES[4][0], 0, 8, input=script_of(calls)).split()


@pytest.mark.parametrize(("name", "checked"), [("hybrid", []), ("freertos_heap4", ["--checked"])])
def test_the_heap_that_size_gives_is_the_one_to_type(tmp_path, name, checked):
    calls = [call._replace(size=call.size or 1) for call in for_c(random_calls(5, 400, 300, 0.05))]
    trace, source = write_csv(tmp_path / "calls.csv", rows_of(calls)), tmp_path / "heap.c"
    answer = api.size(trace, name, target=LAYOUT)
    least = answer.min_arena_bytes + answer.min_arena_control_bytes
    form = ["--as", "freertos", "--heap-bytes", least, *checked]
    said = command("export", name, "--target", LAYOUT, "--trace", trace, *form, "-o", source)
    assert "pvPortRealloc" in said and f"{least:,} bytes" in said
    assert serves(source, calls) and not serves(source, calls, f"-DALLOCATOR_HEAP_BYTES={least * 99 // 100}")

    run("gcc", *FREERTOS, "-c", source, "-o", tmp_path / "heap.o")
    sizes = re.findall(r"^\S+ (\S+) [bd] ", run("nm", "-S", tmp_path / "heap.o"), re.M)
    assert f"outside the heap: {sum(int(size, 16) for size in sizes) - least:,} bytes" in said

    text, again = source.read_text(), shlex.split(re.search("Made by: +alloclab (.*)", source.read_text())[1])
    command(*again[:-1], source)
    assert source.read_text() == text


@pytest.mark.skipif(bool(unavailable(parse_target("cortex-m4"), Toolchain())), reason="needs the extra mcu")
@pytest.mark.parametrize("flavour", ["freertos", "newlib"])
def test_tune_keeps_its_limits_with_the_drop_in_that_it_writes(tmp_path, flavour):
    calls = [call._replace(size=call.size or 1) for call in for_c(random_calls(5, 150, 300, 0))]
    trace, source = write_csv(tmp_path / "calls.csv", rows_of(calls)), tmp_path / "heap.c"
    asked = ["--target", "cortex-m4", "-a", "tlsf", "--budget", 1, "--max-call", 400, "--as", flavour]
    tuned = json.loads(command("tune", trace, *asked, "--json", "-o", source))
    shipped = tuned["heap_bytes"] + (tuned["margin_bytes"] or 0)
    assert f"#define ALLOCATOR_HEAP_BYTES {shipped}\n" in source.read_text()
    assert flavour == "newlib" or serves(source, calls)

    names = ["pvPortMalloc", "vPortFree", "pvPortRealloc"] if flavour == "freertos" else ["malloc", "free", "realloc"]
    symbols = dict(zip(["create", "alloc", "free", "realloc"], [names[0], *names], strict=True))
    library = {"context": False, "symbols": symbols, "cflags": [f"-I{NATIVE / 'stand_ins'}"]}
    counted = api.replay(trace, source, target="cortex-m4", settings=library)
    worst = max(counted.alloc_max_instructions, counted.free_max_instructions)
    assert (counted.failed_allocs, worst, counted.code_bytes) == (
        0,
        tuned["worst_call_instructions"],
        tuned["code_bytes"],
    )


@pytest.mark.parametrize(
    ("trace", "target", "reading", "flavour"),
    [
        ("logs/freertos_block_sizes.csv", LAYOUT, {"block_header": 8}, "freertos"),
        ("demo.mtrace", "host", {}, "posix"),
        ("demo.mtrace", None, {}, None),  # laid out with too little alignment for Linux
        ("newlib_nano_3", LAYOUT, {}, "newlib"),
        ("lwip_mem", LAYOUT, {}, None),
    ],
)
def test_tune_offers_the_drop_in_that_fits_the_log(tmp_path, trace, target, reading, flavour):
    if "." in trace:
        trace = ROOT / "tests/traces/inputs" / trace
    else:  # an original's own addresses
        text, trace = original_log("rtos", trace, 120), tmp_path / "board.log"
        trace.write_text(text)
    tuned = api.tune(trace, target=target, reading=reading, allocators=["first_fit"], budget=0)
    offers = [each.text.partition(": alloclab ")[2] for each in tuned.advice if each.code == "drop_in"]
    assert len(offers) == bool(flavour)
    for offered in offers:
        assert f"--as {flavour} --heap-bytes {tuned.heap_to_ship} " in offered
        assert offered in tuned.records().tables()["tuned_heaps"][0]["usage"]
        command(*shlex.split(offered)[:-1], tmp_path / "heap.c")


def test_realloc_to_0_frees_in_the_wrappers(tmp_path):
    loop = "for (int round = 0; round < 200; round++) { void *p = malloc(100); if (!p || realloc(p, 0)) return 1; }"
    (tmp_path / "main.c").write_text(f"#include <stdlib.h>\nint main(void) {{ {loop} return 0; }}\n")
    options = ["-DALLOCATOR_AS_MALLOC", "-DALLOCATOR_HEAP_BYTES=4096", "-DALLOCATOR_NO_LIBC", "-fno-builtin"]
    run(Exported(tmp_path, POOL, "host").compile(tmp_path / "main.c", "gcc", *options))


def test_a_call_that_a_kernel_cannot_answer_does_not_link(tmp_path):
    source = Exported(tmp_path, POOL, LAYOUT, form=Form("freertos")).source
    run("clang", *STRICT, *FREERTOS, "-c", source, "-o", tmp_path / "heap.o")
    defined = run("nm", "--defined-only", "--extern-only", "--just-symbols", tmp_path / "heap.o").split()
    assert defined == ["pvPortCalloc", "pvPortMalloc", "vPortFree", "vPortHeapResetState", "vPortInitialiseBlocks"]


@pytest.mark.parametrize("comment", ["{}", "/*\n * {}\n */\n"])
def test_a_notice_stays_a_comment(tmp_path, comment):
    (tmp_path / "notice").write_text(
        comment.format("© 2026 Müller\u202e \\\r??/\n#error") + "*/ x /*" * (comment == "{}")
    )
    command("export", "buddy", "--as", "bare", "--notice", tmp_path / "notice", "-o", tmp_path / "heap.c")
    for file in ("heap.c", "heap.h"):
        text = (tmp_path / file).read_text()
        assert text.startswith("/*\n * © 2026 Müller ") and "\u202e" not in text and "AS_MALLOC" not in text
    run("gcc", *STRICT, "-fsyntax-only", tmp_path / "heap.c")


@pytest.mark.parametrize(("name", "settings", "lines"), [("tlsf", {}, 600), ("hybrid", TUNED, 920)])
def test_the_c_is_short_and_holds_nothing_idle(name, settings, lines):
    source = api.export(name, target="cortex-m4", settings=settings).source
    assert source.count("\n") <= lines and max(map(len, re.sub(".*Made by.*", "", source).splitlines())) <= 120
    assert not re.search(r"\) \{ return \w+; \}$|_t \w+\(void\)", re.sub(r"(?m)^ .*", "", source), re.M)
    assert all(len(re.findall(rf"\b{constant}\b", source)) > 1 for constant in re.findall(r"([A-Z_]+) = ", source))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tlsf", {"flavour": "freertso"}, "did you mean 'freertos'"),
        ("tlsf", {"flavour": "newlib"}, "needs --heap-bytes"),
        ("tlsf", {"flavour": "newlib", "heap_bytes": 100}, "--heap-bytes: this tlsf takes from"),
        ("tlsf", {"flavour": "newlib", "heap_bytes": "3GiB", "target": LAYOUT}, "not 3,221,225,472"),
        ("tlsf", {"flavour": "newlib", "heap_bytes": "lots"}, "--heap-bytes"),
        ("tlsf", {"flavour": "posix", "heap_bytes": 9999, "settings": {"align": 8}}, "alignment of 16"),
        ("tlsf", {"with_realloc": True}, "is for --as freertos"),
        ("compacting_first_fit", {"flavour": "freertos"}, "moves blocks"),
        (POOL, {"flavour": "posix", "heap_bytes": 9999}, "Routines.capacity"),
        (POOL, {"statistics": True}, "a survey or walk"),
    ],
)
def test_a_form_that_cannot_be_had_is_refused(tmp_path, name, options, message):
    with pytest.raises((AllocatorError, InputError), match=message):
        api.export(name, tmp_path / "heap.c", **options)
    assert list(tmp_path.iterdir()) == []
