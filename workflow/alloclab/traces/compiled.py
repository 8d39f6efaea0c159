"""Compilation of the few loops that cannot be written as array operations.

numba compiles each loop once, to an object file in the cache. Later runs load that file and never import numba, which
takes longer to start than most traces take to read.
"""

import ctypes
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, get_args

import llvmlite.binding as llvm
import numpy as np

from allocators.core import native
from allocators.core.cpu import target_machine
from allocators.core.files import digest

OPTIONS = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
RETURNED = (0, -2)  # numba's statuses for a value and for None


class Loop:
    """A function of integers and arrays that returns nothing, an integer or a tuple of them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._addresses: dict[tuple[object, ...], int] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = tuple((a.dtype, a.ndim, a.flags.c_contiguous) if isinstance(a, np.ndarray) else int for a in arguments)
        if kinds not in self._addresses:
            self._addresses[kinds] = self._load(kinds, arguments)
        count = len(get_args(self.function.__annotations__["return"]))
        results, exception = (ctypes.c_int64 * max(count, 1))(), ctypes.c_int64()
        words = ctypes.addressof(results), ctypes.addressof(exception), *_words(arguments)
        if ctypes.c_int32(native.call(self._addresses[kinds], *words)).value not in RETURNED:
            raise RuntimeError(f"{self.function.__name__} raised an exception")
        return tuple(results[:count]) if count else results[0]

    def _load(self, kinds: tuple[object, ...], arguments: tuple[Any, ...]) -> int:
        try:
            return native.load_library(str(self._object_file(kinds, arguments))).address("loop")
        except OSError:  # the cache cannot be written
            with tempfile.NamedTemporaryFile(prefix="alloclab-") as file:
                Path(file.name).write_bytes(self._compile(arguments))
                return native.load_library(file.name).address("loop")

    def _object_file(self, kinds: tuple[object, ...], arguments: tuple[Any, ...]) -> Path:
        constants = {name: value for name, value in self.function.__globals__.items() if isinstance(value, int)}
        sources = [Path(__file__), Path(self.function.__code__.co_filename)]
        key = digest(sources, self.function.__name__, constants, repr(kinds))
        return native.cached(key, ".o", lambda: self._compile(arguments))

    def _compile(self, arguments: tuple[Any, ...]) -> bytes:
        import numba

        signature = tuple(
            numba.typeof(one).copy(readonly=False) if isinstance(one, np.ndarray) else numba.int64 for one in arguments
        )
        dispatcher = _dispatchers(self.function.__module__)[self.function.__name__]
        dispatcher.compile(signature)
        result = dispatcher.overloads[signature]
        returned = numba.types.unliteral(result.signature.return_type)
        assert returned == numba.none or all(part == numba.int64 for part in getattr(returned, "types", [returned]))
        module = llvm.parse_assembly(result.library.get_llvm_str())
        module.get_function(result.fndesc.mangled_name).name = "entry.loop"
        return bytes(target_machine().emit_object(module))


def _words(arguments: tuple[Any, ...]) -> Iterator[int]:
    """The arguments in numba's native convention, in which an array is spread over several."""
    for one in arguments:
        if isinstance(one, np.ndarray):
            yield from (0, 0, one.size, one.itemsize, one.ctypes.data, *one.shape, *one.strides)
        else:
            yield int(one)


@cache
def _dispatchers(module: str) -> dict[str, Any]:
    """A copy of a module's names in which its loops are numba's functions, and so can call each other."""
    import numba

    names = dict(vars(sys.modules[module]))
    for name, loop in names.items():
        if isinstance(loop, Loop):
            names[name] = numba.njit(error_model="numpy", **OPTIONS)(FunctionType(loop.function.__code__, names))
    return names


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The cache watches one file, so `function` may call only what is defined in its own.

    It may not create arrays either: reference counting is off, since it costs more than these loops' own work.
    """
    return Loop(function)
