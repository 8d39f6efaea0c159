"""One mapping from the operating system for each request.

Every block costs at least a page and two system calls. Its first 16 bytes remember the length to unmap.
"""

import mmap
from typing import Any

from allocators.core.kernel import Constants, Kernel, Params, Requests, Routines
from allocators.core.machine import I32, I64, NULL, external, load, primitive, store

HEADER = 16
MAP_FAILED = -1


def _map(builder: Any, length: Any) -> Any:
    protection, flags = I32(mmap.PROT_READ | mmap.PROT_WRITE), I32(mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    return external(builder, "mmap", I64, I64(0), length, protection, flags, I32(-1), I64(0))


map_pages = primitive(1, _map)
unmap_pages = primitive(
    2, lambda builder, start, length: builder.sext(external(builder, "munmap", I32, start, length), I64)
)


class NoParams(Params):
    def constants(self, requests: Requests) -> Constants:
        return {"align": HEADER}


def control_bytes(arena_size: int) -> int:
    return 0


def create(heap: int, arena: int, size: int) -> None:
    """There is no state."""


def alloc(heap: int, size: int) -> int:
    start = map_pages(size + HEADER)
    if start == MAP_FAILED:
        return NULL
    store(start, size + HEADER)
    return start + HEADER


def free(heap: int, payload: int) -> None:
    unmap_pages(payload - HEADER, load(payload - HEADER))


KERNEL = Kernel(Routines(control_bytes=control_bytes, create=create, alloc=alloc, free=free), NoParams, family="system")
