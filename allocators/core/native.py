"""Compiled code: its cache on disk, and loading it. A cache hit needs no numba."""

import ctypes
import fcntl
import functools
import importlib
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from allocators.core import compiler
from allocators.core.cpu import host_cpu, target_machine
from allocators.core.files import cache_folder, digest, write_atomically
from allocators.core.sources import source_file, sources_of

_building = threading.RLock()
_loaded: dict[str, "Library"] = {}


@functools.cache
def _toolchain() -> str:
    sources, numba_version = sources_of(Path(compiler.__file__)), source_file("numba").with_name("_version.py")
    return digest(sources, host_cpu(), numba_version, llvm.llvm_version_info)


def cached(key: object, suffix: str, make: Callable[[], bytes | str]) -> Path:
    """The file that `make` gives, made once for this key, compiler and CPU."""
    path = cache_folder() / "code" / f"{digest(key, _toolchain())}{suffix}"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with _building, path.with_suffix(".lock").open("w") as lock:
            with suppress(OSError):  # some file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)  # jobs that start together wait for one of them to compile
            if not path.exists():
                write_atomically(path, make())
            Path(lock.name).unlink(missing_ok=True)
    return path


class Library:
    """A loaded object file."""

    def __init__(self, path: str) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(path)
        self._engine.finalize_object()
        self._addresses: dict[str, int] = {}

    def address(self, name: str) -> int:
        """Of an entry point; 0 if there is none."""
        if name not in self._addresses:  # asking LLVM means waiting for any thread that is compiling
            self._addresses[name] = int(self._engine.get_function_address(f"entry.{name}"))
        return self._addresses[name]

    def call(self, name: str, *arguments: int) -> int:
        return call(self.address(name), *arguments)


def load_library(path: str) -> Library:
    """Of two threads that load it at once, both get the same one: the other's code is unmapped."""
    return _loaded.get(path) or _loaded.setdefault(path, Library(path))


def call(address: int, *arguments: int) -> int:
    """Call a C function of integers. Other Python threads run meanwhile."""
    return int(_function(address, len(arguments))(*arguments))


@functools.cache
def _function(address: int, arity: int) -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arity)(address)


@functools.cache
def module_library(module: str) -> Library:
    """The `ENTRIES` of a module of routines that has no settings, such as the driver."""

    def make() -> bytes:
        return compiler.build(compiler.link(importlib.import_module(module).ENTRIES), {})

    return load_library(str(cached(sources_of(source_file(module)), ".o", make)))
