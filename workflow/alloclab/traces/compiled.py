"""Compilation of the few loops that cannot be written as array operations."""

from collections.abc import Callable
from typing import Any

import numba

OPTIONS = {"nogil": True, "_nrt": False, "forceinline": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba's cache watches one file, so `function` may call only what is defined in its own.

    It may not create arrays either: reference counting is off, since it costs more than these loops' own work.
    """
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
        return numba.njit(**OPTIONS)(function)
