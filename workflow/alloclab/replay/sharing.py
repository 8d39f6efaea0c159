"""Work that several allocators need, done once."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


class Shared:
    """Results by key. A thread that wants one in the making waits for it."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        self._guard = threading.Lock()

    def once(self, make: Callable[..., Result], *arguments: Any) -> Result:
        """`make(*arguments)`. A `Build` among them stands for its file, which is the same where placements are."""
        key = (make, *(getattr(argument, "file", argument) for argument in arguments))
        with self._guard:
            lock = self._locks[key]
        with lock:
            if key not in self._results:
                self._results[key] = make(*arguments)
            result: Result = self._results[key]
            return result
