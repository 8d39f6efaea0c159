"""Memory from mmap, between two pages that fault when touched."""

import ctypes
import mmap
from pathlib import Path

import numpy as np

from allocators.core.errors import ArenaTooLarge

PROT_NONE = 0
MIN_BASE_ALIGN, MAX_BASE_ALIGN = 2**22, 2**30  # the least is the largest slab

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mprotect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]


def available_memory() -> int:
    """Bytes that this process can still have backed: the machine's, or less under a cgroup's limit."""
    meminfo = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
    room = [int(meminfo["MemAvailable:"]) * 1024]
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        root = Path("/sys/fs/cgroup", controllers)
        limit, used = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        for folder in (Path(group), *Path(group).parents):
            try:
                place = root / folder.relative_to("/")
                usage = dict(entry.split() for entry in (place / "memory.stat").read_text().splitlines())
                room.append(int((place / limit).read_text()) - int(usage[used]))
            except (OSError, ValueError, KeyError):
                continue  # no limit at this level
    return min(room)


def require_memory(size: int, what: str) -> None:
    """Refuse what would end in an out-of-memory kill. Small amounts are not worth the look."""
    if size > 2**26 and size > (available := available_memory()):
        raise ArenaTooLarge(
            f"{what} needs {size / 2**20:,.0f} MiB, but this machine can back only {available / 2**20:,.0f} MiB now; "
            "set a smaller arena"
        )


class Region:
    """Zeroed bytes. The address is aligned to the size, so placements do not depend on where a mapping lands."""

    def __init__(self, size: int) -> None:
        align = min(max(1 << size.bit_length(), MIN_BASE_ALIGN), MAX_BASE_ALIGN)
        pages = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        try:
            self._mapping = mmap.mmap(-1, pages + align + 2 * mmap.PAGESIZE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        except OSError as error:
            raise ArenaTooLarge(f"cannot map {size:,} bytes: {error.strerror}") from None
        start = ctypes.addressof(ctypes.c_char.from_buffer(self._mapping))
        self.address = (start + mmap.PAGESIZE + align - 1) & -align
        self._skip = self.address - start
        for guard in (self.address - mmap.PAGESIZE, self.address + pages):
            _libc.mprotect(guard, mmap.PAGESIZE, PROT_NONE)

    def view(self, offset: int, size: int) -> memoryview:
        """It keeps the mapping alive for as long as it is held."""
        return memoryview(self._mapping)[self._skip + offset : self._skip + offset + size]

    def clear(self, size: int) -> None:
        """Zero the pages that are not zero. Writing them all would push the ones in use out of the caches."""
        whole_pages = self.view(0, -(-size // mmap.PAGESIZE) * mmap.PAGESIZE)
        pages = np.frombuffer(whole_pages, np.uint64).reshape(-1, mmap.PAGESIZE // 8)
        pages[pages.max(axis=1) != 0] = 0
