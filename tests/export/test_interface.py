"""What the exported files promise besides placement: edges, options, portability, and text that stays text."""

import re

import pytest

from allocators import AllocatorError
from allocators.core.catalogue import find
from allocators.core.conformance import Call
from allocators.core.kernel import Requests
from allocators.export import export_c, usage_lines
from alloclab.commands.exporting import write_c_files
from exporting import PROGRAMS, SANITIZED, STRICT, Exported, placements, run
from support import ROOT

POOL = (ROOT / "docs/examples/pool.py").read_text()


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("tlsf", "cortex-m4"),
        ("freertos_heap4", "word=4,align=4"),
        ("buddy", None),
        ("slab", "host"),
    ],
)
def test_the_edges(tmp_path, name, target):
    exported = Exported(tmp_path, name, target)
    flags = [f"-m{8 * exported.word}", "-O2", "-fstrict-aliasing", "-fsanitize=undefined", "-fno-sanitize-recover=all"]
    run("gcc", *flags, f"-I{tmp_path}", PROGRAMS / "edges.c", "-o", tmp_path / "edges")
    run(tmp_path / "edges")


@pytest.mark.parametrize("name", ["tlsf", "buddy", "fixed_partition"])
def test_an_arena_and_its_control_bytes_give_exactly_that_arena(tmp_path, name):
    """Across a power of two, where the control block grows by a step."""
    exported = Exported(tmp_path, name, "cortex-m4", Requests(largest=16))
    program, calls = exported.replayer("gcc"), [Call("alloc", index, 4) for index in range(300)]
    counts = set()
    for arena_bytes in range(2048 - 39, 2048 + 40, 3):
        with exported.kernel(arena_bytes) as heap:
            heap_bytes, expected = arena_bytes + heap.instance.control_bytes, placements(heap, calls)
        assert exported.replay(program, heap_bytes, calls, skew=8) == expected
        counts.add(expected.count(None))
    assert len(counts) > 3


def test_the_wrappers(tmp_path):
    options = ["-DALLOCATOR_AS_MALLOC", "-DALLOCATOR_AS_FREERTOS", "-DALLOCATOR_HEAP_BYTES=65536"]
    exported = Exported(tmp_path, "tlsf", "host")
    run("gcc", *STRICT, *options, "-O2", "-c", exported.source, "-o", tmp_path / "heap.o")
    run("gcc", *options, "-fno-builtin", PROGRAMS / "wrapped.c", tmp_path / "heap.o", "-o", tmp_path / "wrapped")
    run(tmp_path / "wrapped")


@pytest.mark.parametrize("name", ["tlsf", "compacting_first_fit"])
def test_the_usage_lines_run_from_cpp_with_a_prefix(tmp_path, name):
    algorithm = find(name)
    files = export_c(algorithm, algorithm.validate({}), Requests(), None, prefix="fast_", name="my heap")
    (tmp_path / "my heap.c").write_text(files.source)
    (tmp_path / "my heap.h").write_text(files.header)
    include, rest = usage_lines(8192, moving=algorithm.moving, prefix="fast_", name="my heap").split("\n", 1)
    (tmp_path / "main.cpp").write_text(f"{include}\nint main() {{{rest}return fast_check(heap) != NULL;\n}}\n")
    run("gcc", "-c", "my heap.c", "-o", "heap.o", cwd=tmp_path)
    run("g++", *STRICT[1:], "main.cpp", "heap.o", "-o", "main", cwd=tmp_path)
    run(tmp_path / "main")
    run("g++", *STRICT[1:], "-fsyntax-only", "-x", "c++", "my heap.c", cwd=tmp_path)
    defined = run("nm", "--defined-only", "--extern-only", "--just-symbols", tmp_path / "heap.o").split()
    assert len(defined) == 7 and all(symbol.startswith("fast_") for symbol in defined)


@pytest.mark.parametrize("processor", ["thumbv6m-none-eabi", "thumbv7em-none-eabi", "riscv32-unknown-elf"])
def test_it_is_freestanding(tmp_path, processor):
    exported = Exported(tmp_path, "tlsf", "word=4,align=8")
    flags = [f"--target={processor}", "-ffreestanding", "-nostdlibinc", "-O2", "-fno-PIC"]
    run("clang", *STRICT, *flags, "-c", exported.source, "-o", tmp_path / "heap.o")
    needed = run("nm", "--undefined-only", "--just-symbols", tmp_path / "heap.o").split()
    assert [name for name in needed if not re.search(r"mem(move|set|clr)|unwind", name)] == []


def test_the_code_for_other_compilers(tmp_path):
    exported = Exported(tmp_path, "freertos_heap4", "cortex-m4")
    exported.source.write_text(exported.source.read_text().replace("__GNUC__", "NOT_DEFINED"))
    calls = [
        Call("alloc", 0, 100),
        Call("alloc", 1, 9, 64),
        Call("realloc", 0, 300),
        Call("free", 1),
        Call("alloc", 2, 5),
    ]
    with exported.kernel(4096) as heap:
        heap_bytes, expected = 4096 + heap.instance.control_bytes, placements(heap, calls)
    assert exported.replay(exported.replayer("gcc", *SANITIZED), heap_bytes, calls) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-m64"], "pointers of 4 bytes"),
        (["-m32", "-DALLOCATOR_LOCK()=0"], "Define both"),
        (["-m32", "-DALLOCATOR_AS_MALLOC"], "define ALLOCATOR_HEAP_BYTES"),
    ],
)
def test_a_wrong_build_stops_with_its_cause(tmp_path, flags, message):
    with pytest.raises(AssertionError, match=message):
        run("gcc", *flags, "-fsyntax-only", Exported(tmp_path, "buddy", "cortex-m0").source)


def test_the_check_finds_an_overrun(tmp_path):
    exported = Exported(tmp_path, "tlsf")
    include, lines = usage_lines(8192).split("\n", 1)
    lines = lines.replace("allocator_free(heap, block);", "memset(block, 0, 120);\nputs(allocator_check(heap));")
    (tmp_path / "main.c").write_text(
        f"#include <stdio.h>\n#include <string.h>\n{include}\nint main(void) {{{lines}}}\n"
    )
    assert run(exported.compile(tmp_path / "main.c")) == "a block has an impossible size\n"


def test_a_users_text_stays_text(tmp_path):
    nasty = "*/ oops /* ??/ é\u202e \\"
    source = POOL.replace("Equal blocks", repr(nasty + "\n  x\n")[1:-1]).replace("Bytes in every", repr(nasty)[1:-1])
    source = source.replace("    steps(heap, 1)\n", f"    # {nasty}\n    größe = size\n    size = größe\n")
    source = source.replace("PoolParams)", f"PoolParams, worst_case={nasty!r})").replace(
        "free=free", "free=free, check=check"
    )
    message = 'say "%s" ??/ \\ é\n*/'
    check = f"from allocators.core.machine import text\ndef check(heap):\n    return text({message!r})\n"
    folder = tmp_path / "a*"
    folder.mkdir()
    (folder / "my-pool.py").write_text(source.replace("KERNEL =", f"{check}KERNEL ="))
    exported = Exported(tmp_path, folder / "my-pool.py")
    include, lines = usage_lines(8192).split("\n", 1)
    main = f"#include <stdio.h>\n{include}\nint main(void) {{{lines}fputs(allocator_check(heap), stdout);\n}}\n"
    (tmp_path / "main.c").write_text(main)
    assert run(exported.compile(tmp_path / "main.c")) == message
    assert exported.source.read_text().isascii() and exported.source.read_text().count("oops") == 4


def test_the_c_reads_as_the_kernel_does(tmp_path):
    source = Exported(tmp_path, ROOT / "docs/examples/highest_fit.py", "cortex-m4").source.read_text()
    for wanted in (
        "Takes the last free block",
        "Worst case: O(n)",
        "cortex-m4",
        "word_t find_last(",
        "RING + PREVIOUS",
    ):
        assert wanted in source
    assert not re.search(r"\b(steps|splits|merges|visited|MERGE_EVERY|settle)\b *[(=]", source)


@pytest.mark.parametrize("prefix", ["", "9x", "a-b", "_x", "a */", "é", "re", "m", "aligned_", "x" * 99])
def test_a_prefix_that_c_cannot_have_is_refused(prefix):
    with pytest.raises(AllocatorError, match="the prefix"):
        export_c(find("tlsf"), find("tlsf").validate({}), Requests(), None, prefix=prefix)


@pytest.mark.parametrize("prefix", ["arena_", "max_", "fits_", "tlsf"])
def test_a_prefix_may_make_a_name_that_the_kernel_has(tmp_path, prefix):
    write_c_files(find("tlsf"), find("tlsf").validate({}), None, tmp_path / "heap.c", prefix=prefix)
    run("gcc", *STRICT, "-fsyntax-only", tmp_path / "heap.c")


def test_a_kernel_that_counts_on_an_aligned_arena_gets_one_or_is_refused(tmp_path):
    (tmp_path / "paged.py").write_text(POOL.replace("FRESH, arena)", "FRESH, arena & -1024)"))
    exported = Exported(tmp_path, tmp_path / "paged.py", "cortex-m4")
    assert "only for memory that is aligned to 1024 bytes" in exported.source.read_text()
    assert exported.replay(exported.replayer("gcc"), 4096, [Call("alloc", 0, 8)], skew=8) == [1024 - 8]

    (tmp_path / "sized.py").write_text(POOL.replace("FRESH, arena)", "FRESH, arena & -size)"))
    with pytest.raises(AllocatorError, match="depends on the address of its arena"):
        Exported(tmp_path, tmp_path / "sized.py")


def test_a_users_kernel_gets_the_zeroed_arena_that_it_was_measured_in(tmp_path):
    (tmp_path / "mine.py").write_text(POOL.replace("FRESH, arena)", "FRESH, arena + (load(arena + 96) & 32))"))
    exported = Exported(tmp_path, tmp_path / "mine.py")
    assert exported.replay(exported.replayer("gcc"), 4096, [Call("alloc", 0, 8)]) == [0]


def test_the_wrappers_leave_newlib_no_heap_of_its_own(tmp_path):
    (tmp_path / "main.c").write_text('#include <string.h>\nint main(void) { return strdup("x") == 0; }\n')
    options = ["-mcpu=cortex-m0", "-DALLOCATOR_AS_MALLOC", "-DALLOCATOR_HEAP_BYTES=4096", "--specs=nosys.specs"]
    source = Exported(tmp_path, "tlsf", "cortex-m0").source
    run("arm-none-eabi-gcc", *options, tmp_path / "main.c", source, "-o", tmp_path / "main")
    symbols = run("nm", "--just-symbols", tmp_path / "main").split()
    assert "_malloc_r" in symbols and "_sbrk_r" not in symbols
