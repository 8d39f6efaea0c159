"""The host's native code for emulation, native/bridge.c: its records, and building and loading it."""

import ctypes
import functools
import platform
import tempfile
from pathlib import Path

import numpy as np

from alloclab.emulation.compilers import NATIVE, built_once, run_tool, zig, zig_version

RUNNING, OVER_BUDGET, FAULTED, HALTED = range(4)
NONE = -1
BLOCK = np.dtype([("name", np.uint32), ("padding", np.uint32), ("size", np.uint32)])


def _words(names: str) -> list[tuple[str, type[ctypes.c_int64]]]:
    return [(name, ctypes.c_int64) for name in names.split()]


class Bridge(ctypes.Structure):
    """bridge.c says what each field is."""

    _fields_ = (
        *_words("engine start stop write_register read_register"),
        ("argument_registers", ctypes.c_int64 * 4),
        *_words("link_register thumb flash_address flash_bytes flash runs"),
        *_words("alloc free realloc aligned_alloc copy takes_context context align"),
        *_words("arena host_arena handles host_handles budget instructions state error last_run"),
    )


def _build(library: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        code = Path(folder, "bridge.o")
        options = ("-O2", "-fPIC", "-ffreestanding", "-fno-stack-protector")
        run_tool([*zig("clang"), *options, "-c", NATIVE / "bridge.c", "-o", code])
        run_tool([*zig("ld.lld"), "-shared", "-Bsymbolic", code, "-o", library])


@functools.cache
def native() -> ctypes.CDLL:
    """Built with zig, so that the host needs no compiler. Other Python threads run during its calls."""
    library = ctypes.CDLL(str(built_once([NATIVE / "bridge.c", zig_version(), platform.machine()], ".so", _build)))
    pointer, number = ctypes.c_void_p, ctypes.c_int64
    library.call.argtypes, library.call.restype = [pointer, ctypes.c_uint32, pointer, ctypes.c_int], ctypes.c_uint32
    library.replay.argtypes, library.replay.restype = [pointer, pointer, pointer, number, pointer, pointer], number
    return library


def address_of(library: ctypes.CDLL, function: str) -> int:
    return ctypes.cast(library[function], ctypes.c_void_p).value or 0
