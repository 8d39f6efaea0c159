"""Cross-compilers: finding one for a processor, and running it."""

import functools
import importlib.metadata
import importlib.util
import re
import shlex
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from allocators.core.cc import CompileError as BuildError
from allocators.core.cc import run_tool
from allocators.core.files import atomic_output, cache_folder, digest
from alloclab.emulation.processors import Processor

NATIVE = Path(__file__).with_name("native")
HOW_TO_INSTALL = "run: pip install 'alloclab[mcu]'"
_SECTIONS = ("-ffunction-sections", "-fdata-sections")  # so that the linker can drop what is not called
# A file that defines these must get its own, not what the compiler knows of the C library's.
_OWN_FUNCTIONS = tuple(f"-fno-builtin-{name}" for name in ("malloc", "calloc", "realloc", "free"))


@dataclass(frozen=True, kw_only=True)
class Compiler:
    """A gcc or a clang, set up for one processor."""

    processor: Processor
    command: tuple[str, ...]
    name: str  # with its version
    is_clang: bool
    flags: tuple[str, ...]  # those that decide the code
    includes: tuple[str, ...]

    def describe(self, more_flags: Sequence[str] = ()) -> str:
        return f"{self.name} {shlex.join([*self.flags, *more_flags])}"

    def run(self, *arguments: str | Path, may_fail: bool = False) -> str:
        command = [*self.command, *self.flags, *_SECTIONS, *_OWN_FUNCTIONS, *self.includes, *arguments]
        return run_tool(command, may_fail=may_fail)


def zig_folder() -> Path:
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        raise BuildError(f"ziglang is not installed; {HOW_TO_INSTALL}")
    return Path(package.origin).parent


def zig(tool: str) -> tuple[str, str]:
    """One of zig's commands. Its `clang` and `ld.lld` are the plain tools, which build no library and keep no cache."""
    return str(zig_folder() / "zig"), tool


def zig_version() -> str:
    return importlib.metadata.version("ziglang")


@functools.cache
def find_compiler(setting: str | None, flags: tuple[str, ...], processor: Processor) -> Compiler:
    """The compiler that the user names, or else the clang inside zig."""
    command = tuple(shlex.split(setting)) if setting else zig("clang")
    if not shutil.which(command[0]):
        raise BuildError(f"the compiler {command[0]} was not found")
    clang = re.search(r"clang version (\S+)", run_tool([*command, "--version"]))
    library = zig_folder() / "lib"
    # Searched last, so that a toolchain's own C library comes first.
    fallbacks = [library / "libc" / "include" / folder for folder in (processor.headers, "generic-musl")]
    includes = [f"-idirafter{folder}" for folder in fallbacks]
    if clang is None:
        machine = run_tool([*command, "-dumpmachine"]).strip()
        if not machine.startswith(processor.family):
            raise BuildError(f"{setting} compiles for {machine}, not for {processor.name}")
        name = f"{setting} {run_tool([*command, '-dumpversion']).strip()}"
    elif setting:
        name = f"{setting} {clang[1]}"
    else:
        name = f"clang {clang[1]} (zig {zig_version()})"
        includes.append(f"-isystem{library / 'include'}")
    for_clang = (f"--target={processor.triple}", "-fomit-frame-pointer") if clang else ()
    return Compiler(
        processor=processor,
        command=command,
        name=name,
        is_clang=clang is not None,
        flags=(*for_clang, *processor.flags, "-O2", *flags),
        includes=tuple(includes),
    )


def built_once(key: object, suffix: str, write: Callable[[Path], object]) -> Path:
    """The file in the cache for this key. Jobs that race to write it write the same bytes."""
    path = cache_folder() / "mcu" / f"{digest(key)}{suffix}"
    if not path.exists():
        with atomic_output(path) as partial:
            write(partial)
    return path
