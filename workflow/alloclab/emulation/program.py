"""An allocator as C for the emulated processor: a kernel's exported code, a user's file, or newlib's malloc."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from allocators.core.algorithm import Algorithm
from allocators.core.files import cache_folder, digest, write_atomically
from allocators.core.kernel import Params, Requests
from allocators.core.libraries import CLibrary, LibraryParams
from allocators.core.newlib import NewlibNano
from allocators.core.target import Target
from allocators.export import CFiles
from alloclab.emulation.compilers import BuildError, Compiler, find_compiler
from alloclab.emulation.image import Image
from alloclab.emulation.linking import Sources, link, newlib_archive
from alloclab.emulation.processors import PROCESSORS
from alloclab.emulation.toolchain import Toolchain
from alloclab.replay.events import Trace

ANY_ARENA = 2**16  # for a heap_macro, where only the text of the code is wanted
NEWLIB_COMPILER = "arm-none-eabi-gcc"
NEWLIB_ALIGN = 8
NEWLIB_SYMBOLS = {"alloc": "malloc", "free": "free", "realloc": "realloc", "aligned_alloc": "memalign"}


@dataclass(frozen=True, kw_only=True)
class Program:
    name: str
    compiler: Compiler
    sources: Sources
    symbols: Mapping[str, str]  # by role: create, alloc, free, realloc and aligned_alloc
    optional: frozenset[str] = frozenset()  # roles whose function may be missing
    align: int
    context: bool = True  # whether the calls take what create returned
    moving: bool = False
    heap_macro: str | None = None

    def linking_only_for(self, trace: Trace) -> "Program":
        """Without the calls that this trace or program never makes, as its firmware would be linked."""
        summary = (trace.with_failed or trace).summary
        needed = {"realloc": summary.reallocs > 0, "aligned_alloc": summary.max_align > self.align}
        return replace(self, symbols={role: name for role, name in self.symbols.items() if needed.get(role, True)})

    @property
    def built_by(self) -> str:
        described = self.compiler.describe(self.sources.flags)
        return f"the libc_nano.a that comes with {described}" if self.sources.newlib else described

    def content(self) -> str:
        """A digest of the code, headers included, and of how it is compiled."""
        return self._sources_for(ANY_ARENA).content(self.compiler)

    def image(self, arena_bytes: int) -> Image:
        return self._link(self._sources_for(arena_bytes)) if self.heap_macro else self._only_image

    def _sources_for(self, arena_bytes: int) -> Sources:
        sized = (f"-U{self.heap_macro}", f"-D{self.heap_macro}={arena_bytes}") if self.heap_macro else ()
        return replace(self.sources, flags=(*self.sources.flags, *sized))

    @cached_property
    def _only_image(self) -> Image:
        return self._link(self.sources)

    def _link(self, sources: Sources) -> Image:
        image = link(self.compiler, sources, self.symbols.values())
        for role, name in self.symbols.items():
            if name not in image.exported and role not in self.optional:
                hint = ", and set context: false if its state is global" if self.context else ""
                raise BuildError(f"it does not define {name}; name its {role} function with symbols.{role}{hint}")
        return image


def compiler_for(algorithm: Algorithm, target: Target, toolchain: Toolchain) -> Compiler:
    """The user's, except that newlib needs one that has it."""
    processor = PROCESSORS[target.processor or ""]
    chosen = find_compiler(toolchain.compiler, toolchain.flags, processor)
    if not isinstance(algorithm, NewlibNano) or newlib_archive(chosen):
        return chosen
    if processor.family != "arm":
        raise BuildError(f"the compiler has no newlib-nano for {processor.name}")
    try:
        if newlib_archive(usual := find_compiler(NEWLIB_COMPILER, (), processor)):
            return usual
    except BuildError:
        pass
    raise BuildError("it is not installed (on Debian: apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi)")


def library_program(algorithm: Algorithm, params: Params, target: Target, compiler: Compiler) -> Program:
    """A user's C file, or newlib's malloc."""
    if isinstance(algorithm, NewlibNano):
        sources = Sources(newlib=True)
        return Program(
            name=algorithm.name,
            compiler=compiler,
            sources=sources,
            symbols=NEWLIB_SYMBOLS,
            align=NEWLIB_ALIGN,
            context=False,
        )
    assert isinstance(algorithm, CLibrary) and isinstance(params, LibraryParams)
    return Program(
        name=str(algorithm.path),
        compiler=compiler,
        sources=Sources.of(algorithm.path, params.cflags),
        symbols={role: name for role, name in params.symbols if name and role != "destroy"},
        optional=params.optional_roles,
        align=params.align_for(target),
        context=params.context,
        heap_macro=params.heap_macro,
    )


def stored(files: CFiles) -> Path:
    """Their heap.c, in the cache."""
    folder = cache_folder() / "mcu" / digest(files.source, files.header)
    for name, text in (("heap.h", files.header), ("heap.c", files.source)):
        if not (folder / name).exists():
            write_atomically(folder / name, text)
    return folder / "heap.c"


def exported_program(
    algorithm: Algorithm, params: Params, requests: Requests, target: Target, compiler: Compiler, align: int
) -> Program:
    """The C that `alloclab export` writes for a kernel."""
    from allocators.export import export_c

    calls = "allocator_handle_" if algorithm.moving else "allocator_"
    symbols = {role: calls + role for role in ("alloc", "free", "realloc", "aligned_alloc")}
    return Program(
        name=algorithm.name,
        compiler=compiler,
        sources=Sources(files=(stored(export_c(algorithm, params, requests, target)),)),
        symbols={"create": "allocator_create", **symbols},
        align=align,
        moving=algorithm.moving,
    )
