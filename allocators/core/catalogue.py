"""Every allocator that has a name, and finding the user's by path."""

import functools
import importlib
import importlib.util
import sys
import threading
import traceback
from pathlib import Path

from allocators.core import libraries
from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.files import digest
from allocators.core.kernel import Params
from allocators.core.libraries import CLibrary, LibraryParams, SystemMalloc
from allocators.core.names import BASELINES, KERNELS, MODELS, USER_FOLDER, is_allocator_file, user_files
from allocators.core.newlib import NEWLIB_NANO
from allocators.core.params import unknown
from allocators.core.sources import imports_from_source, sources_of
from allocators.models.originals import model_of


def _malloc(name: str, description: str, params: type[Params], **how: object) -> SystemMalloc:
    return SystemMalloc(name=name, description=description, params=params, family="system", **how)  # type: ignore[arg-type]


_importing = threading.RLock()  # importing a kernel changes sys.path for a while
MALLOCS = [
    _malloc("glibc", "The C library's malloc.", libraries.GlibcParams, library="c", package="libc6", align=16),
    # Its thread-local storage is too large for dlopen.
    _malloc(
        "jemalloc",
        "The installed jemalloc.",
        libraries.JemallocParams,
        library="jemalloc",
        package="libjemalloc2",
        preload=True,
    ),
    _malloc(
        "mimalloc",
        "The installed mimalloc.",
        libraries.MimallocParams,
        library="mimalloc",
        package="libmimalloc2.0",
        prefix="mi_",
    ),
    _malloc(
        "tcmalloc",
        "The installed tcmalloc.",
        libraries.TcmallocParams,
        library="tcmalloc_minimal",
        package="libtcmalloc-minimal4",
        prefix="tc_",
    ),
]


def names() -> list[str]:
    """Built-in kernels, baselines, models, then the files dropped into ./allocators."""
    return [*KERNELS, *BASELINES, *MODELS, *user_files()]


def find(name: str | Path) -> Algorithm:
    """By name, or by the path of a .py, .c or .so file."""
    name = str(name)
    if name in KERNELS + BASELINES + MODELS:
        return _built_in(name)
    if is_allocator_file(Path(name)):
        return _from_file(Path(name))
    dropped = user_files()
    if name == NEWLIB_NANO.name and name not in dropped:
        return NEWLIB_NANO
    if name not in dropped:
        raise AllocatorError(unknown("allocator", name, names()))
    if len(dropped[name]) > 1:
        raise AllocatorError(f"{' and '.join(map(str, dropped[name]))} have one name; rename one in {USER_FOLDER}/")
    return _from_file(dropped[name][0])


@functools.cache
def _built_in(name: str) -> Algorithm:
    for malloc in MALLOCS:
        if malloc.name == name:
            return malloc
    if name in MODELS:
        with _importing:
            return model_of(name)
    with _importing, imports_from_source():
        module = importlib.import_module(f"allocators.{'mmap_per_request' if name == 'mmap' else name}")
    return NumbaKernel.of(name, module, foreign=False)


def _from_file(path: Path) -> Algorithm:
    if not path.is_file():
        raise AllocatorError(f"{path}: no such file")
    name = path.name.split(".")[0]
    if path.suffix == ".py":
        with _importing:
            return _import_kernel(name, path.resolve(), digest(sources_of(path)))
    description = f"The C allocator in {path.name}."
    return CLibrary(name=name, description=description, params=LibraryParams, family="user", foreign=True, path=path)


@functools.cache
def _import_kernel(name: str, path: Path, content: str) -> Algorithm:
    """`content` makes an edited file a new module."""
    spec = importlib.util.spec_from_file_location(f"user_kernel_{content}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    known = set(sys.modules)
    sys.path.append(str(path.parent))
    try:
        with imports_from_source(path.parent):
            exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise AllocatorError(f"{path}, line {line}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(str(path.parent))
        for helper in set(sys.modules) - known:  # its neighbours must be read again when they change
            if Path(getattr(sys.modules[helper], "__file__", None) or "/").parent == path.parent:
                del sys.modules[helper]
    return NumbaKernel.of(name, module, foreign=True)
