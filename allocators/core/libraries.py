"""Allocators that are shared libraries: the user's C, and the system's mallocs."""

import ctypes.util
import platform
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from allocators.core.algorithm import Algorithm
from allocators.core.cc import CompileError, compile_shared
from allocators.core.errors import AllocatorError, NotInstalled
from allocators.core.files import digest
from allocators.core.instance import Build
from allocators.core.kernel import Params, Requests
from allocators.core.params import PowerOfTwo, Strict, unknown
from allocators.core.sources import code_lines
from allocators.core.target import Target


class Symbols(Strict):
    create: str | None = "allocator_create"
    destroy: str | None = "allocator_destroy"
    alloc: str = "allocator_alloc"
    free: str = "allocator_free"
    realloc: str | None = "allocator_realloc"
    aligned_alloc: str | None = "allocator_aligned_alloc"


class LibraryParams(Params):
    align: PowerOfTwo = Field(8, le=4096, description="The alignment that every block must have.")
    symbols: Symbols = Field(Symbols(), description="The library's names for the calls.")
    cflags: tuple[str, ...] = Field((), description="More arguments for the C compiler.")
    context: bool = Field(
        True, description="Whether each call takes the allocator first; false for global state, as in malloc(size)."
    )
    heap_macro: str | None = Field(
        None, pattern=r"^[A-Za-z_]\w*$", description="The macro that gives the bytes of its own static array, if any."
    )

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.context and (self.heap_macro or self.symbols.create is None):
            raise ValueError("an allocator with its own array, or with no create, has global state; set context: false")
        return self

    @property
    def optional_roles(self) -> frozenset[str]:
        """The calls that the library may lack. A symbol that the user named must be there."""
        roles = ("realloc", "aligned_alloc") if self.context else ("create", "realloc", "aligned_alloc")
        return frozenset(role for role in roles if getattr(self.symbols, role) == getattr(Symbols(), role))

    def align_for(self, target: Target | None) -> int:
        """Unless the user says so, no more is asked of its blocks than the target asks."""
        return self.align if target is None or "align" in self.model_fields_set else min(self.align, target.align)


@dataclass(frozen=True, kw_only=True)
class CLibrary(Algorithm):
    path: Path

    def code_lines(self) -> int | None:
        return code_lines(self.path) if self.path.suffix == ".c" else None

    def _file(self, params: Params) -> Path:
        assert isinstance(params, LibraryParams)
        if not params.context:
            raise AllocatorError(
                f"{self.path}: with context: false it runs only on an emulated processor; "
                "replay or size its .c file with a target such as cortex-m4, and with alloclab[mcu] installed"
            )
        try:
            return compile_shared(self.path, params.cflags) if self.path.suffix == ".c" else self.path.resolve()
        except CompileError as error:
            raise AllocatorError(str(error)) from None

    def version(self, params: Params) -> str:
        file = self._file(params)
        return digest(file, file.name)  # a compiled file's name covers the libraries that it was linked to

    def build(self, params: Params, requests: Requests, timed: bool, target: Target | None = None) -> Build:
        assert isinstance(params, LibraryParams)
        from allocators.core.elf import memory_outside_arena

        file = self._file(params)
        outside = memory_outside_arena(file)
        return Build(
            name=str(self.path),
            convention="library",
            file=str(file),
            symbols={role: symbol for role, symbol in params.symbols if symbol},
            optional=params.optional_roles,
            align=params.align_for(target),
            foreign=True,
            static_bytes=outside.static_bytes,
            calls_system_allocator=outside.system_calls,
        )


class MallocParams(Params):
    variables: ClassVar[tuple[str, ...]] = ()  # those that the library reads; * stands for any ending
    environment: dict[str, str] | None = Field(None, description="The library's own environment variables, by name.")

    @field_validator("environment", mode="before")
    @classmethod
    def _as_the_library_reads_it(cls, given: Any) -> Any:
        """A variable that it ignores would give the default's figures under another name."""
        if not isinstance(given, dict):
            return given
        for name, value in given.items():
            if not re.fullmatch("|".join(cls.variables).replace("*", r"\w+"), str(name), re.ASCII):
                raise ValueError(unknown("variable", name, cls.variables))
            if not isinstance(value, str | int | float) or "\0" in str(value):
                raise ValueError(f"{name}: should be text or a number, not {value!r}")
        return {name: str(int(value) if isinstance(value, bool) else value) for name, value in given.items()}


class JemallocParams(MallocParams):
    variables = ("MALLOC_CONF",)


class MimallocParams(MallocParams):
    variables = ("MIMALLOC_*",)


class TcmallocParams(MallocParams):
    variables = ("TCMALLOC_*",)


class GlibcParams(MallocParams):
    variables = (
        *("GLIBC_TUNABLES", "MALLOC_ARENA_MAX", "MALLOC_ARENA_TEST", "MALLOC_MMAP_MAX_", "MALLOC_MMAP_THRESHOLD_"),
        *("MALLOC_PERTURB_", "MALLOC_TOP_PAD_", "MALLOC_TRIM_THRESHOLD_"),
    )
    keep_memory: bool = Field(
        True, description="Never hand memory back to the system, so that page faults stay out of the timings."
    )

    def derived(self, requests: Requests) -> dict[str, Any]:
        """Keeping memory would undo a setting of when to hand it back."""
        return {"keep_memory": False} if re.search("mmap|trim", str(self.environment), re.IGNORECASE) else {}


@dataclass(frozen=True, kw_only=True)
class SystemMalloc(Algorithm):
    library: str
    prefix: str = ""
    package: str = ""
    align: int = 8
    preload: bool = False

    def _file(self) -> str:
        file = ctypes.util.find_library(self.library)
        if file is None or (self.library == "c" and platform.libc_ver()[0] != "glibc"):
            raise NotInstalled(f"{self.name} is not installed (on Debian: apt-get install {self.package})")
        return file

    def version(self, params: Params) -> str:
        return digest(self._file(), platform.libc_ver())

    def build(self, params: Params, requests: Requests, timed: bool, target: Target | None = None) -> Build:
        params = params.resolved(requests, target)
        assert isinstance(params, MallocParams)
        calls = {"alloc": "malloc", "free": "free", "realloc": "realloc", "aligned_alloc": "memalign"}
        return Build(
            name=self.name,
            convention="malloc",
            file=self._file(),
            symbols={role: self.prefix + symbol for role, symbol in calls.items()},
            align=self.align,
            uses_arena=False,
            preload=self.preload,
            keep_memory=isinstance(params, GlibcParams) and params.keep_memory,
            environment=params.environment or {},
        )
