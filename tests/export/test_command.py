"""alloclab export, from the advice to a program that runs in the advised heap."""

import re
import shlex
from itertools import pairwise

import pytest

from allocators import AllocatorError
from allocators.core.catalogue import find
from allocators.core.kernel import Requests
from allocators.core.names import KERNELS
from allocators.core.target import parse_target
from allocators.export import export_c
from alloclab.commands.choosing import choose
from alloclab.commands.exporting import write_c_files
from alloclab.errors import InputError
from exporting import PROGRAMS, run
from support import ROOT, alloclab, alloclab_json

REQUESTS = Requests(3, 700, peak_bytes=9000, peak_blocks=120, max_align=64, common_sizes=((24, 900), (100, 50)))


def made_by(source):
    return shlex.split(re.search(r"Made by: +(.*)", source)[1])


def test_sqlite_runs_in_its_advised_heap(tmp_path):
    done = alloclab("export", "tlsf", "--target", "host", "-o", "heap.c", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "") and "allocator_create(memory" in done.stdout
    program, trace = tmp_path / "database", tmp_path / "database.csv"
    run("gcc", "-O2", f"-I{tmp_path}", PROGRAMS / "database.c", tmp_path / "heap.c", "-lsqlite3", "-o", program)
    answer = f"211 customers, {sum(cents for cents in range(3001) if cents % 3)} cents, 0 failed\n"
    assert run(program, 2**26, trace) == answer

    sized = alloclab_json("size", trace, "--allocator", "tlsf", "--target", "host")
    heap_bytes = sized["min_arena_bytes"] + sized["min_arena_control_bytes"]
    assert run(program, heap_bytes) == answer
    assert run(program, heap_bytes * 9 // 10) != answer


@pytest.mark.parametrize("target", [None, parse_target("cortex-m4,align=4")], ids=str)
@pytest.mark.parametrize("name", KERNELS)
def test_the_headings_settings_make_the_same_c_without_the_trace(name, target):
    files = export_c(find(name), find(name).validate({}), REQUESTS, target)
    words = made_by(files.source)
    assert "--trace" not in words
    assignments = [after for word, after in pairwise(words) if word == "--set"]
    assert export_c(*choose(words[2], assignments), Requests(), target) == files


def test_the_headings_command_runs(tmp_path):
    slab = find("slab")
    source = tmp_path / "my heap.c"
    header = write_c_files(slab, slab.validate({"sizes": [24, 100]}), parse_target("rv32"), source, REQUESTS, "my_")
    (tmp_path / "again").mkdir()
    assert alloclab(*made_by(source.read_text())[1:], cwd=tmp_path / "again").returncode == 0
    assert [(tmp_path / "again" / file.name).read_text() for file in (source, header)] == [
        source.read_text(),
        header.read_text(),
    ]


def test_settings_that_need_a_trace_are_pointed_out(tmp_path):
    assert (
        "partition_size would follow from a trace"
        in alloclab("export", "fixed_partition", "-o", tmp_path / "a.c").stderr
    )


@pytest.mark.parametrize(
    ("name", "output", "message"),
    [
        ("glibc", "heap.c", "only a kernel"),
        (ROOT / "docs/examples/bump.c", "heap.c", "C library already"),
        ("tlsf", "heap.h", "must end in .c"),
        ("tlsf", 'he"ap.c', "cannot include"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, name, output, message):
    with pytest.raises((AllocatorError, InputError), match=message):
        write_c_files(find(name), find(name).validate({}), None, tmp_path / output)
    assert list(tmp_path.iterdir()) == []


def test_an_error_is_one_line_and_overwrites_nothing(tmp_path):
    pool = (ROOT / "docs/examples/pool.py").read_text().replace("alloc=alloc", "alloc=halve")
    files = {"heap.c": "mine", "heap.h": "mine too", "mine.py": f"def halve(heap, size):\n    return size / 2\n{pool}"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = alloclab("export", "mine.py", "-o", "heap.c", cwd=tmp_path)
    assert done.returncode != 0 and "mine.py, line 2: `size / 2`" in done.stderr and len(done.stderr.splitlines()) == 1
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == files
