"""Compile a C file to a shared library, once for each content."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from allocators.core.files import atomic_output, cache_folder, digest

_BASE_FLAGS = ("-O2", "-shared", "-fPIC")
_USUAL_COMPILERS = ("cc", "gcc", "clang")
_ERROR_LINE = re.compile(r"\berror:|undefined reference|multiple definition|cannot find")


class CompileError(Exception):
    """There is no C compiler, or it refused the source. The message is one line."""


def compile_shared(source: Path, flags: Sequence[str] = ()) -> Path:
    """The shared library built from `source`, in the cache folder."""
    if not source.is_file():
        raise CompileError(f"{source}: no such file")
    compiler = _find_compiler(source)
    # Flags follow the source, where the linker needs its -l options.
    build = [*compiler, *_BASE_FLAGS, str(source.absolute()), *flags]
    # The preprocessed text holds every header too, so an edit to any of them gives a new key.
    preprocessed = _run([*build, "-E", "-P", "-w"], source)
    version = _run([*compiler, "--version"], source)
    key = digest(preprocessed, list(flags), compiler, version, os.uname().machine)
    try:
        library = cache_folder() / "c" / f"{key}.so"
        if not library.exists():
            with atomic_output(library) as partial:
                _run([*build, "-o", str(partial)], source)
    except OSError as error:
        raise CompileError(
            f"{source}: cannot write to the cache of compiled code ({error}); set ALLOCLAB_CACHE to a writable folder"
        ) from error
    return library


def _find_compiler(source: Path) -> list[str]:
    setting = os.environ.get("CC", "").strip()
    if setting:
        try:
            chosen = shlex.split(setting)
        except ValueError as error:
            raise CompileError(f"CC={setting} is not a command: {error}") from error
        if not shutil.which(chosen[0]):
            raise CompileError(f"cannot compile {source.name}: the C compiler named by CC={setting} was not found")
        return chosen
    for name in _USUAL_COMPILERS:
        if shutil.which(name):
            return [name]
    raise CompileError(f"cannot compile {source.name}: no C compiler found; install gcc or clang, or name one in CC")


def _run(command: list[str], source: Path) -> str:
    """The command's standard output. The C locale keeps its diagnostics in the words that _ERROR_LINE knows."""
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env={**os.environ, "LC_ALL": "C"})
    except OSError as error:
        raise CompileError(f"cannot compile {source.name}: {command[0]} does not run: {error.strerror}") from error
    if done.returncode != 0:
        lines = [line.strip() for line in done.stderr.decode(errors="replace").splitlines() if line.strip()]
        errors = [line for line in lines if _ERROR_LINE.search(line)]
        cause = (errors or lines or [f"{command[0]} exited with status {done.returncode}"])[0]
        raise CompileError(f"{source} does not compile: {cause}")
    return done.stdout.decode(errors="surrogateescape")
