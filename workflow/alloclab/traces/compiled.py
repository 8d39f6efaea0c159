"""Compilation of the few loops that cannot be written as array operations.

numba is imported at the first call, not before. Loading it takes longer than reading a short trace, so a loop may ask
to run as plain Python until it has done a given amount of work.
"""

import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType
from typing import Any

import numpy as np

OPTIONS = {"nogil": True, "_nrt": False, "forceinline": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
SHORT_TRACE = 2000  # events that plain Python gets through well before numba would have loaded
_LOADING = threading.Lock()  # the reader and the normaliser have a thread each


class Loop:
    """A function that numba compiles when it is first needed."""

    def __init__(self, function: Callable[..., Any], allowance: int = 0) -> None:
        self.function = function
        self.allowance = allowance  # the work left for plain Python, in items of the first array given

    def __call__(self, *arguments: Any) -> Any:
        if self.allowance > 0:
            self.allowance -= next(len(one) for one in arguments if isinstance(one, np.ndarray))
            if self.allowance > 0:
                with np.errstate(over="ignore"):
                    return self._version(jit=False)(*arguments)
        return self._version(jit=True)(*arguments)

    def _version(self, jit: bool) -> Callable[..., Any]:
        with _LOADING:
            return _loops_of(self.function.__module__, jit)[self.function.__name__]


@cache
def _loops_of(module: str, jit: bool) -> dict[str, Any]:
    """A copy of a module's names, in which its loops are all compiled or all plain, and so can call each other."""
    names = dict(vars(sys.modules[module]))
    for name, loop in names.items():
        if isinstance(loop, Loop):
            function = FunctionType(loop.function.__code__, names)
            names[name] = _jitted(function) if jit else function
    return names


def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
        return numba.njit(**OPTIONS)(function)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba's cache watches one file, so `function` may call only what is defined in its own.

    It may not create arrays either: reference counting is off, since it costs more than these loops' own work.
    """
    return Loop(function)


def compiled_after(allowance: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """As `compiled`, for a loop that gives the same results as plain Python and runs so for `allowance` items."""
    return partial(Loop, allowance=allowance)
