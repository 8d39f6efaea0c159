"""What a C allocator uses besides its arena, and what it is built from besides its source."""

import subprocess
from pathlib import Path

import pytest

from allocators.core.catalogue import find
from allocators.core.sources import sources_of
from alloclab.replay.limits import Limits
from support import FAULTS, ROOT, build, run_of

BUMP = ROOT / "docs" / "examples" / "bump.c"
ROWS = [("alloc", 1, 100), ("alloc", 2, 20), ("free", 1)]


@pytest.mark.parametrize("flags", [[], ["-s"]], ids=["with symbols", "stripped"])
def test_a_static_table_is_part_of_the_heap(make_trace, flags):
    run = run_of(make_trace(ROWS), FAULTS / "sidetable.c", cflags=flags)
    sized = run.size(run.arena).run
    assert sized.min_arena_bytes == 104 + 24
    assert sized.safe_heap_bytes == pytest.approx(128 + 4 * 2**20 + 16, abs=64)
    assert build(BUMP, cflags=flags).static_bytes == 0


def test_one_that_calls_malloc_is_not_ranked(make_trace, tmp_path):
    source = BUMP.read_text().replace("Bump *bump = memory;", "Bump *bump = malloc(sizeof *bump);")
    (tmp_path / "cheat.c").write_text("#include <stdlib.h>\n" + source.replace("(char *)(bump + 1)", "memory"))
    assert "calls malloc" in run_of(make_trace(ROWS), tmp_path / "cheat.c").facts().unranked_reason
    assert run_of(make_trace(ROWS), BUMP).facts().unranked_reason is None


@pytest.mark.parametrize("flags", [["helper.o"], ["libhelper.a"], ["-L.", "-lhelper"], ["-Wl,libhelper.a"], ["@more"]])
def test_a_changed_object_or_archive_is_a_new_version(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    Path("mine.c").write_text("int padding(void);\nint padded(int size) { return size + padding(); }")
    Path("more").write_text("-L . -l helper")
    algorithm, versions = find("mine.c"), []
    for padding in (8, 16):
        Path("helper.c").write_text(f"int padding(void) {{ return {padding}; }}")
        subprocess.run("cc -fPIC -c helper.c && ar rcs libhelper.a helper.o", shell=True, check=True)
        versions.append(algorithm.version(algorithm.validate({"cflags": flags})))
    assert versions[0] != versions[1]


def test_imports_are_not_followed_into_other_installed_packages(tmp_path):
    files = {"ours/__init__.py": "", "ours/a.py": "import ours.b, theirs.big", "ours/b.py": "", "theirs/big.py": ""}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert [path.name for path in sources_of(tmp_path / "ours" / "a.py")] == ["a.py", "b.py"]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffimport os as system, helper as h  # two\r\n",
        "x = 1; import helper",
        "try: from helper import x\nexcept ImportError: pass",
        "import os, \\\n    helper",
        "def f():\n\tfrom helper import(\n a,  # (first)\n b)",
        "from . import (\n    os,  # not ) the end\n    helper,\n)",
        "from .helper import *",
    ],
)
def test_every_way_to_write_an_import_is_followed(tmp_path, text):
    (tmp_path / "helper.py").touch()
    (tmp_path / "mine.py").write_text(text, newline="")
    assert [path.name for path in sources_of(tmp_path / "mine.py")] == ["mine.py", "helper.py"]


def test_a_slow_start_is_not_charged_to_the_time_budget(make_trace, tmp_path, monkeypatch):
    slow = "import time\nfrom alloclab.replay import libraries\nload = libraries.compile_all\n"
    (tmp_path / "sitecustomize.py").write_text(slow + "libraries.compile_all = lambda: (time.sleep(2.5), load())\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    assert run_of(make_trace(ROWS), BUMP, limits=Limits(time_budget=2)).account().run.status == "ok"
