"""From C sources to an image, built once for each content."""

import functools
import re
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from allocators.core.files import cache_folder, digest
from alloclab.emulation.compilers import (
    NATIVE,
    BuildError,
    Compiler,
    built_once,
    run_tool,
    zig,
    zig_folder,
    zig_version,
)
from alloclab.emulation.image import Image, read_image

SCRIPT, SUPPORT = NATIVE / "image.ld", NATIVE / "support.c"
SOURCE_SUFFIXES, LINKED_SUFFIXES = (".c", ".S"), (".o", ".a")
TAKES_A_VALUE = ("-include", "-imacros", "-I", "-isystem", "-iquote", "-D", "-U")
_MISSING = re.compile(r"undefined (?:symbol: |reference to `)(\w+)")


@dataclass(frozen=True)
class Sources:
    """What to build. With `newlib`, functions that the files do not define come from newlib-nano."""

    files: tuple[Path, ...] = ()
    flags: tuple[str, ...] = ()
    linked: tuple[Path, ...] = ()  # objects and archives
    newlib: bool = False

    @classmethod
    def of(cls, file: Path, cflags: Sequence[str]) -> "Sources":
        """Sort a C allocator's `cflags` into more files and true flags. The host's libraries are of no use here."""
        files, flags, linked = [file.absolute()], [], []
        for before, flag in zip(["", *cflags], cflags, strict=False):
            is_path = not flag.startswith("-") and before not in TAKES_A_VALUE
            if is_path and flag.endswith(SOURCE_SUFFIXES):
                files.append(Path(flag).absolute())
            elif is_path and flag.endswith(LINKED_SUFFIXES):
                linked.append(Path(flag).absolute())
            elif not flag.startswith(("-l", "-L", "-Wl,", "-pthread")) and before not in ("-l", "-L"):
                flags.append(flag)
        return cls(tuple(files), tuple(flags), tuple(linked))

    def content(self, compiler: Compiler) -> str:
        """A digest that covers every header too. Errors are left for the compilation to report."""
        for file in (*self.files, *self.linked):
            if not file.is_file():
                raise BuildError(f"{file}: no such file")
        texts = [compiler.run(*self.flags, "-E", "-P", "-w", file, may_fail=True) for file in self.files]
        library = newlib_archive(compiler) if self.newlib else None
        return digest(texts, self.files, self.flags, self.linked, library, compiler.describe(), zig_version())


@functools.cache
def newlib_archive(compiler: Compiler) -> Path | None:
    """newlib-nano for the compiler's processor and flags, if it has one."""
    if compiler.is_clang:
        return None
    archive = Path(compiler.run("-print-file-name=libc_nano.a").strip())
    return archive if archive.is_absolute() and archive.is_file() else None


def link(compiler: Compiler, sources: Sources, functions: Iterable[str]) -> Image:
    """An image that holds `functions`, where the sources define them, and only what they reach."""
    roots = sorted({*functions, "memcpy"})
    key = [sources.content(compiler), roots, SCRIPT, SUPPORT, Path(__file__)]
    return read_image(built_once(key, ".elf", lambda image: _link(compiler, sources, roots, image)))


def _link(compiler: Compiler, sources: Sources, roots: list[str], image: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        objects = [Path(folder, f"{index}.o") for index in range(len(sources.files))]
        for file, code in zip(sources.files, objects, strict=True):
            compiler.run(*sources.flags, "-c", file, "-o", code)
        kept = [word for root in roots for word in ("-u", root)]
        inputs = [*objects, _support(compiler, sources.newlib), *sources.linked]
        arguments: list[str | Path] = ["-T", SCRIPT, *kept, "-o", image, *inputs]
        try:
            if compiler.is_clang:
                _link_with_lld(compiler, arguments)
            else:
                libraries = ("-lc_nano", "-lgcc") if sources.newlib else ("-lgcc",)
                compiler.run("-nostdlib", "-static", "-Wl,--gc-sections", *arguments, *libraries)
        except BuildError as error:
            if missing := _MISSING.search(str(error)):
                raise BuildError(f"it uses {missing[1]}, which the emulated board does not have") from None
            raise


def _link_with_lld(compiler: Compiler, arguments: list[str | Path]) -> None:
    command = [*zig("ld.lld"), "--gc-sections", "-z", "norelro", *arguments]
    try:
        run_tool(command)
    except BuildError as error:
        missing = _MISSING.search(str(error))
        if not (missing and missing[1].startswith("__")):
            raise
        run_tool([*command, _zig_runtime(compiler)])


def _support(compiler: Compiler, with_newlib: bool) -> Path:
    """The user's flags may choose the calling convention, but not how well these routines are optimised."""
    flags = ["-O2", "-std=gnu11", "-ffreestanding", "-fno-builtin", "-fno-lto", "-fno-unroll-loops", "-w"]
    flags += ["-DWITH_NEWLIB"] if with_newlib else []
    key = [SUPPORT, compiler.describe(flags)]
    return built_once(key, ".support.o", lambda code: compiler.run(*flags, "-c", SUPPORT, "-o", code))


def _zig_runtime(compiler: Compiler) -> Path:
    """Helpers for 64-bit and floating-point arithmetic. They take seconds to build, and few allocators need them."""
    target, cpu = compiler.processor.zig_target

    def build(code: Path) -> None:
        source = zig_folder() / "lib" / "compiler_rt.zig"
        options = ["-target", target, "-mcpu", cpu, "-OReleaseFast", "-fstrip", "-ffunction-sections"]
        with tempfile.TemporaryDirectory(dir=cache_folder()) as scratch:
            caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), scratch)
            run_tool([*zig("build-obj"), source, *options, "-fdata-sections", f"-femit-bin={code}"], caches)

    return built_once([zig_version(), target, cpu], ".support.o", build)
