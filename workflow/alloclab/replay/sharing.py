"""Work that several allocators need, done once."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from allocators.core.instance import Build

Result = TypeVar("Result")


class Shared:
    """Results by key. A thread that wants one in the making waits for it."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        self._guard = threading.Lock()

    def once(self, make: Callable[..., Result], *arguments: Any) -> Result:
        """`make(*arguments)`. A `Build` among them stands for all builds that place alike."""
        key = (make, *((each.file, each.max_arena) if isinstance(each, Build) else each for each in arguments))
        with self._guard:
            lock = self._locks[key]
        with lock:
            if key not in self._results:
                self._results[key] = make(*arguments)
            result: Result = self._results[key]
            return result
