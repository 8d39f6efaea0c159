"""The cache of compiled C, which the recorder and users' C allocators share."""

import ctypes

import pytest

from allocators.core.cc import CompileError, compile_shared


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("ALLOCLAB_CACHE", str(tmp_path / "cache"))
    path = tmp_path / "my answer.c"
    path.write_text('#include "value.h"\nint answer(void) { return VALUE + EXTRA; }\n')
    path.with_name("value.h").write_text("#define VALUE 1\n")
    return path


def test_a_library_is_reused_until_a_header_or_flag_changes(source):
    first = compile_shared(source, ["-DEXTRA=10"])
    inode = first.stat().st_ino
    assert compile_shared(source, ["-DEXTRA=10"]).stat().st_ino == inode
    flagged = compile_shared(source, ["-DEXTRA=20"])
    source.with_name("value.h").write_text("#define VALUE 2\n")
    edited = compile_shared(source, ["-DEXTRA=10"])
    assert [ctypes.CDLL(str(library)).answer() for library in (first, flagged, edited)] == [11, 21, 12]


def test_errors_are_one_line_with_the_cause(source, monkeypatch):
    with pytest.raises(CompileError, match=r"\A[^\n]*answer\.c:2:[^\n]*EXTRA[^\n]*\Z"):
        compile_shared(source)
    monkeypatch.setenv("CC", "no-such-cc -m64")
    with pytest.raises(CompileError, match="CC=no-such-cc"):
        compile_shared(source)
