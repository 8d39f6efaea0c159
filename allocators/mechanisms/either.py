"""Two allocators in one kernel, of which a setting chooses one. A build or an export has only that one."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from allocators.core.kernel import Routines
from allocators.core.machine import inline


def either(is_first: Callable[[], int], first: Routines, second: Routines) -> Routines:
    """They must have the same routines."""
    pairs = {role.name: (getattr(first, role.name), getattr(second, role.name)) for role in fields(Routines)}
    return Routines(**{role: _choosing(is_first, *pair) for role, pair in pairs.items() if any(pair)})


def _choosing(is_first: Callable[[], int], first: Any, second: Any) -> Any:
    @inline
    def of_one(heap: int) -> Any:
        return first(heap) if is_first() else second(heap)

    @inline
    def of_two(heap: int, one: int) -> Any:
        return first(heap, one) if is_first() else second(heap, one)

    @inline
    def of_three(heap: int, one: int, other: int) -> Any:
        return first(heap, one, other) if is_first() else second(heap, one, other)

    return (of_one, of_two, of_three)[len(inspect.signature(first.py_func).parameters) - 1]
