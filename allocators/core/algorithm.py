"""What every allocator has, and the kind that is a numba kernel. libraries.py has the other kinds."""

import functools
import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from allocators.core import compiler
from allocators.core.constants import completed
from allocators.core.errors import AllocatorError
from allocators.core.facts import Facts
from allocators.core.files import digest
from allocators.core.instance import COUNTER_SPACE, Build
from allocators.core.kernel import Kernel, Params, Requests
from allocators.core.layout import CALL_OFFSETS
from allocators.core.native import cached
from allocators.core.params import explain, unknown
from allocators.core.sources import code_lines, sources_of
from allocators.core.target import Target

ARITY = (
    dict.fromkeys(["control_bytes", "check", "settle"], 1)
    | dict.fromkeys(["alloc", "free", "walk", "survey", "report"], 2)
    | dict.fromkeys(["create", "realloc", "aligned_alloc", "adopt"], 3)
)
TIMED_ROLES = {"control_bytes", "create", *CALL_OFFSETS}
BUILD_FACTS = ("word", "align", "max_align", "max_arena", "arena_align", "extra_bytes")


@dataclass(frozen=True, kw_only=True)
class Algorithm(ABC):
    name: str
    description: str
    params: type[Params]
    family: str
    foreign: bool = False
    moving: bool = False
    worst_case: str | None = None
    limits: str | None = None
    facts: Facts = field(default_factory=Facts)

    @property
    def summary(self) -> str:
        return " ".join(self.description.split("\n\n")[0].split())

    def parameters(self) -> list[dict[str, Any]]:
        defaults = self.params.model_construct().model_dump(mode="json", warnings=False)
        return [
            {"name": name, "default": defaults.get(name), "description": declared.description}
            for name, declared in self.params.model_fields.items()
        ]

    def validate(self, settings: Mapping[str, Any]) -> Params:
        for key in settings:
            if key not in self.params.model_fields:
                raise AllocatorError(f"{self.name}: {unknown('parameter', key, self.params.model_fields)}")
        try:
            return self.params.model_validate(dict(settings))
        except ValidationError as error:
            raise AllocatorError(f"{self.name}: {explain(error)}") from None

    def settings(self, params: Params, requests: Requests, target: Target | None = None) -> dict[str, Any]:
        """Every parameter's real value. Given back to `validate`, they build the same layout without the requests."""
        return params.resolved(requests, target).model_dump(mode="json")

    def code_lines(self) -> int | None:
        """Lines of source that hold code; None without the source."""
        return None

    @abstractmethod
    def version(self, params: Params) -> str:
        """Changes whenever the code that would run does."""

    @abstractmethod
    def build(self, params: Params, requests: Requests, timed: bool, target: Target | None = None) -> Build:
        """A timed build has no counters and nothing but the hot path."""

    def build_for_replay(self, params: Params, requests: Requests, target: Target | None = None) -> Build:
        """A counted build that compiles sooner: it may be optimised less, and lack the invariant check."""
        return self.build(params, requests, False, target)


@functools.cache
def _placeholders(linked_code: Path) -> tuple[tuple[str, ...], set[str]]:
    """Its counters, and the settings that it reads."""
    code = linked_code.read_text()
    return tuple(compiler.counter_names(code)), compiler.settings_read(code)


@dataclass(frozen=True, kw_only=True)
class NumbaKernel(Algorithm):
    kernel: Kernel
    sources: tuple[Path, ...]
    content: str  # of the sources when they were imported

    @classmethod
    def of(cls, name: str, module: Any, foreign: bool) -> "NumbaKernel":
        kernel, sources = getattr(module, "KERNEL", None), sources_of(Path(module.__file__))
        if not isinstance(kernel, Kernel):
            raise AllocatorError(f"{module.__file__}: a kernel's file must define KERNEL = Kernel(...)")
        return cls(
            name=name,
            description=inspect.getdoc(module) or f"The kernel in {sources[0].name}.",
            params=kernel.params,
            family="user" if foreign else kernel.family,
            foreign=foreign,
            moving=kernel.routines.adopt is not None,
            worst_case=kernel.worst_case,
            limits=kernel.limits,
            facts=Facts() if foreign else kernel.facts,  # a copy of a built-in may place otherwise
            kernel=kernel,
            sources=tuple(sources),
            content=digest(sources),
        )

    def code_lines(self) -> int:
        return sum(code_lines(source) for source in self.sources if source.parent != Path(__file__).resolve().parent)

    def version(self, params: Params) -> str:
        return self.content

    def variant(self, constants: Mapping[str, Any]) -> "NumbaKernel":
        """With the routines that these constants choose."""
        other = self.kernel.variant
        if other is None or other.instead_of != self.kernel.routines or not constants.get(other.constant):
            return self
        kernel = replace(self.kernel, routines=other.routines, variant=None)
        return replace(self, kernel=kernel, content=digest(self.content, other.constant))

    def link_ahead(self) -> None:
        """Fill the cache with the linked code that any settings could need."""
        self.linked_code()
        if other := self.kernel.variant:
            self.variant({other.constant: 1}).linked_code()

    def linked_code(self) -> Path:
        """The slow half of compiling, which no setting affects."""
        routines = {role: getattr(self.kernel.routines, role) for role in ARITY}
        present = {role: function for role, function in routines.items() if function is not None}
        for role, function in present.items():
            if len(inspect.signature(getattr(function, "py_func", function)).parameters) != ARITY[role]:
                raise AllocatorError(f"{self.sources[0]}: {role} must take {ARITY[role]} arguments")
        return cached(self.content, ".ll", lambda: compiler.link(present))

    def constants(self, params: Params, requests: Requests, target: Target | None = None) -> dict[str, Any]:
        """What the kernel's settings are, as plain integers and lists of them, with the limits of its calls."""
        if self.family == "system":  # its blocks are the host's own
            target = None
        try:
            own = params.resolved(requests, target).constants(requests)
        except Exception as error:
            if isinstance(error, ValueError) and not self.foreign:
                raise AllocatorError(f"{self.name}: {error}") from None
            raise AllocatorError(f"{self.sources[0]}: constants() raised {type(error).__name__}: {error}") from None
        try:
            return completed(own, self.kernel.routines, requests, target, self.foreign)
        except ValueError as error:
            raise AllocatorError(f"{self.name}: {error}") from None

    def build(self, params: Params, requests: Requests, timed: bool, target: Target | None = None) -> Build:
        return self._build(self.constants(params, requests, target), timed, TIMED_ROLES if timed else set(ARITY))

    def build_for_replay(self, params: Params, requests: Requests, target: Target | None = None) -> Build:
        return self._build(self.constants(params, requests, target), False, set(ARITY) - {"check"})

    def _build(self, constants: dict[str, Any], timed: bool, roles: set[str]) -> Build:
        constants["counting"] = int(not timed)
        if constants["word"] == 4:  # with 8-byte words, the driver never asks for more
            constants["refuse_above"] = constants["max_request"]
        chosen = self.variant(constants)
        code = chosen.linked_code()
        counted, settings = _placeholders(code)
        counters = () if timed else counted
        if len(counters) > COUNTER_SPACE // 8:
            raise AllocatorError(f"{self.name}: a kernel can have {COUNTER_SPACE // 8} counters at most")
        read = {name: constants[name] for name in settings if name in constants}
        # A user's kernel may need every pass, to be rid of numba's calls into Python.
        quickly = not (timed or self.foreign)
        key = [chosen.content, read, sorted(roles)]
        file = cached(key, ".o", lambda: compiler.build(code.read_text(), read, roles, quickly))
        return Build(
            name=self.name,
            convention="kernel",
            file=str(file),
            symbols={role: role for role in roles},
            counters=counters,
            foreign=self.foreign,
            uses_arena=self.family != "system",
            merges=self.kernel.merges,
            **{key: constants[key] for key in BUILD_FACTS},
        )


def __getattr__(name: str) -> Any:
    """The library kinds can be imported from here too."""
    if name not in ("Symbols", "LibraryParams", "CLibrary", "GlibcParams", "SystemMalloc"):
        raise AttributeError(name)
    return getattr(importlib.import_module("allocators.core.libraries"), name)
