"""Compile a C file to a shared library or a program, once for each content."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from allocators.core.errors import AllocatorError
from allocators.core.files import atomic_output, cache_folder, digest

_BASE_FLAGS = ("-O2", "-shared", "-fPIC")
_USUAL_COMPILERS = ("cc", "gcc", "clang")
_ERROR_LINE = re.compile(r"\berror:|undefined reference|multiple definition|cannot find|not recognized")


class CompileError(AllocatorError):
    """There is no C compiler, or it refused the source. The message is one line."""


def compile_shared(source: Path, flags: Sequence[str] = ()) -> Path:
    """The shared library built from `source`, in the cache folder."""
    return _compile(source, _BASE_FLAGS, flags, ".so")


def compile_program(source: Path, flags: Sequence[str] = ()) -> Path:
    """The executable built from `source`, in the cache folder."""
    return _compile(source, ("-O2",), flags, ".exe")


def _compile(source: Path, base_flags: Sequence[str], flags: Sequence[str], suffix: str) -> Path:
    if not source.is_file():
        raise CompileError(f"{source}: no such file")
    compiler = _find_compiler(source)
    # Flags follow the source, where the linker needs its -l options.
    build = [*compiler, *base_flags, str(source.absolute()), *flags]
    # The preprocessed text holds every header too, so an edit to any of them gives a new key.
    preprocessed = _run([*build, "-E", "-P", "-w"], source)
    version = _run([*compiler, "--version"], source)
    key = digest(
        preprocessed, list(flags), _linked_files(compiler, flags, source), compiler, version, os.uname().machine
    )
    try:
        library = cache_folder() / "c" / f"{key}{suffix}"
        if not library.exists():
            with atomic_output(library) as partial:
                _run([*build, "-o", str(partial)], source)
    except OSError as error:
        raise CompileError(
            f"{source}: cannot write to the cache of compiled code ({error}); set ALLOCLAB_CACHE to a writable folder"
        ) from error
    return library


def _linked_files(compiler: list[str], flags: Sequence[str], source: Path) -> list[Path]:
    """The archives, objects, scripts and other files that the flags name, by path or with -l."""
    words = [word for flag in flags for word in (re.split("[,=]", flag) if flag.startswith("-W") else [flag])]
    for word in words:  # the list grows by the words of response files
        if word.startswith("@") and Path(word[1:]).is_file():
            words += [part for part in shlex.split(Path(word[1:]).read_text(errors="replace")) if part not in words]

    def values(option: str) -> list[str]:
        following = [*words[1:], ""]
        return [word[2:] or after for word, after in zip(words, following, strict=False) if word.startswith(option)]

    named = [*words, *values("-T")]
    for library in values("-l"):
        for name in [library[1:]] if library.startswith(":") else [f"lib{library}.so", f"lib{library}.a"]:
            named += [f"{folder}/{name}" for folder in values("-L")]
            named.append(_run([*compiler, f"-print-file-name={name}"], source).strip())
    return [Path(name) for name in named if os.path.isfile(name)]  # noqa: PTH113 (Path refuses a very long flag)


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
    try:
        return run_tool(command)
    except CompileError as error:
        raise CompileError(f"{source} does not compile: {error}") from None


def run_tool(
    command: Sequence[str | Path], environment: Mapping[str, str] | None = None, may_fail: bool = False
) -> str:
    """The command's standard output. The C locale keeps its diagnostics in the words that _ERROR_LINE knows."""
    variables = {**os.environ, "LC_ALL": "C", **(environment or {})}
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=variables)
    except OSError as error:
        raise CompileError(f"{command[0]} does not run: {error.strerror}") from None
    if done.returncode != 0 and not may_fail:
        lines = [line.strip() for line in done.stderr.decode(errors="replace").splitlines() if line.strip()]
        errors = [line for line in lines if _ERROR_LINE.search(line)]
        raise CompileError((errors or lines or [f"{command[0]} exited with status {done.returncode}"])[0])
    return done.stdout.decode(errors="surrogateescape")
