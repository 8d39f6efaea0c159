"""Builds the shim for each word size that runs here, and explains why a program did not load it."""

import os
import re
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from allocators.core.cc import CompileError, compile_shared
from alloclab.errors import InputError

_SOURCE = Path(__file__).with_name("shim.c")
# Without -fno-builtin a compiler may turn one of the shim's heap calls into another, which then calls itself.
_FLAGS = ("-fno-builtin", "-pthread", "-ldl")
# The unwinder is linked in, since loading libgcc_s would change the program's heap.
_STACK_FLAGS = ("-DSTACKS", "-static-libgcc", "-fasynchronous-unwind-tables")
_SPECIAL_IN_PRELOAD = re.compile(r"[\s:$]")
# What glibc's loader puts for $PLATFORM on x86. The empty name serves a script that expands it as a variable.
_PLATFORMS_64, _PLATFORMS_32 = ("x86_64", "haswell", "xeon_phi", ""), ("i586", "i686")
_EITHER = "either.so"  # launches.h knows this name
_ELF_32, _PT_INTERP = b"\x7fELF\x01\x01", 3
_NOT_LOADED = "it did not load the recorder, as happens when a program is statically linked or set-user-ID"


@contextmanager
def preloadable_shim(stacks: bool = False) -> Iterator[Path]:
    """The compiled shim, under a path that LD_PRELOAD can hold."""
    flags = (*_FLAGS, *_STACK_FLAGS) if stacks else _FLAGS
    try:
        shim = compile_shared(_SOURCE, flags)
    except CompileError as error:
        raise InputError(f"the recorder needs its small C library: {error}") from error
    folder, name = shim.parent, Path(shim.name)
    with suppress(CompileError, OSError):  # `why_not_loaded` tells of it, if a 32-bit program does run
        folder, name = _by_platform(shim, _shim_32(flags)), Path("$PLATFORM", _EITHER)
    if not _SPECIAL_IN_PRELOAD.search(str(folder)):
        yield folder / name
        return
    usual = tempfile.gettempdir()
    parent = "/tmp" if _SPECIAL_IN_PRELOAD.search(usual) else usual
    with tempfile.TemporaryDirectory(prefix="alloclab-shim-", dir=parent) as temporary:
        link = Path(temporary, "shim")
        link.symlink_to(folder)
        yield link / name


def _shim_32(flags: tuple[str, ...] = _FLAGS) -> Path:
    if os.uname().machine != "x86_64" or "CS_GNU_LIBC_VERSION" not in os.confstr_names or struct.calcsize("P") != 8:
        raise CompileError("that is possible only on x86-64 with glibc")
    return compile_shared(_SOURCE, (*flags, "-m32"))


def _by_platform(shim_64: Path, shim_32: Path) -> Path:
    """A folder in which the loader finds the shim that fits each program, whichever kind started it."""
    folder = shim_64.with_name(f"{shim_64.stem}-{shim_32.stem}")
    for shim, platforms in ((shim_64, _PLATFORMS_64), (shim_32, _PLATFORMS_32)):
        for link in (folder / platform / _EITHER for platform in platforms):
            link.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                link.symlink_to(os.path.relpath(shim, link.parent))
    return folder


def _is_dynamic_32(program: str) -> bool:
    try:
        with Path(shutil.which(program) or program).open("rb") as file:
            start = file.read(4096)
        table, entry_bytes, entries = struct.unpack_from("<28xI10xHH", start)
        kinds = (struct.unpack_from("<I", start, table + entry * entry_bytes)[0] for entry in range(entries))
        return start.startswith(_ELF_32) and _PT_INTERP in kinds
    except (OSError, struct.error):
        return False


def why_not_loaded(program: str) -> str:
    if _is_dynamic_32(program) and struct.calcsize("P") == 8:
        try:
            _shim_32()
        except CompileError as error:
            return (
                "it is a 32-bit program, and the recorder's library cannot be built for 32 bits "
                f"(on Debian and Ubuntu that takes the package gcc-multilib): {error}"
            )
    return _NOT_LOADED
