"""Memory from mmap, between two pages that fault when touched."""

import ctypes
import gc
import mmap
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.core.errors import ArenaTooLarge, LeftOut

PROT_NONE, MAP_FAILED, MAP_FIXED_NOREPLACE = 0, -1, 0x100000
MAP_NORESERVE = 0x4000  # only the pages that are written take memory
PRIVATE = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_NORESERVE
SPARSE_BYTES = 2**31  # a larger region is counted on to stay mostly unwritten
LOWEST_ADDRESS, LOW_ATTEMPTS = 2**20, 100
MIN_BASE_ALIGN, MAX_BASE_ALIGN = 2**22, 2**30  # the least is the largest slab

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mprotect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
_libc.madvise.argtypes = _libc.mprotect.argtypes
_libc.mincore.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p]
_libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
_libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long]
_libc.mmap.restype = ctypes.c_ssize_t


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


def fits_in_memory(size: int) -> bool:
    """Small amounts are not worth the look."""
    return size <= 2**26 or size <= available_memory()


def _shortage(size: int, what: str) -> str:
    available = available_memory()
    return f"{what} needs {size / 2**20:,.0f} MiB, but this machine can back only {available / 2**20:,.0f} MiB now"


def require_memory(size: int, what: str, hint: str = "; set a smaller arena") -> None:
    """Refuse what would end in an out-of-memory kill."""
    if not fits_in_memory(size):
        raise ArenaTooLarge(_shortage(size, what) + hint)


def require_payloads(size: int, why: str) -> None:
    """As `require_memory`, for work that cannot do with addresses alone."""
    if not fits_in_memory(size):
        raise LeftOut(_shortage(size, f"{why}, so it"))


class Region:
    """Zeroed bytes, at an address so well aligned that placements do not depend on where a mapping lands.

    For 4-byte words they lie below 4 GiB, as high as there is room, so that every run meets addresses above 2 GiB.
    """

    def __init__(self, size: int, word: int = 8, align: int = 1) -> None:
        pages = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        if word == 4:
            self._mapping = _map_low(pages, max(align, MIN_BASE_ALIGN) if align > 1 else mmap.PAGESIZE)
            align = mmap.PAGESIZE
        else:
            align = min(max(1 << size.bit_length(), align, MIN_BASE_ALIGN), MAX_BASE_ALIGN)
            self._mapping = _map_anywhere(pages + align + 2 * mmap.PAGESIZE, size)
        start = ctypes.addressof(ctypes.c_char.from_buffer(self._mapping))
        self.address = (start + mmap.PAGESIZE + align - 1) & -align
        self._skip = self.address - start
        for guard in (self.address - mmap.PAGESIZE, self.address + pages):
            _libc.mprotect(guard, mmap.PAGESIZE, PROT_NONE)
        self._bytes = pages

    def keep_sparse(self) -> None:
        """Or the kernel may back each header with a huge page."""
        _libc.madvise(self.address, self._bytes, mmap.MADV_NOHUGEPAGE)

    def resident_pages(self) -> NDArray[np.intp]:
        """Their numbers."""
        flags = np.zeros(self._bytes // mmap.PAGESIZE, np.uint8)
        _libc.mincore(self.address, self._bytes, flags.ctypes.data)
        return np.flatnonzero(flags)

    def release(self, stay_warm: bool = False) -> None:
        """Zero it all by giving its pages back. To `stay_warm`, take those that were in use again."""
        used = self.resident_pages() if stay_warm else np.zeros(0, np.intp)
        _libc.madvise(self.address, self._bytes, mmap.MADV_DONTNEED)
        np.frombuffer(self.view(0, self._bytes), np.uint8)[used * mmap.PAGESIZE] = 0

    def view(self, offset: int, size: int) -> memoryview:
        """It keeps the mapping alive for as long as it is held."""
        return memoryview(self._mapping).cast("B")[self._skip + offset : self._skip + offset + size]

    def clear(self, size: int) -> None:
        """Zero the pages that are not zero. Writing them all would push the ones in use out of the caches."""
        whole_pages = self.view(0, -(-size // mmap.PAGESIZE) * mmap.PAGESIZE)
        pages = np.frombuffer(whole_pages, np.uint64).reshape(-1, mmap.PAGESIZE // 8)
        pages[pages.max(axis=1) != 0] = 0


def _map_anywhere(length: int, size: int) -> Any:
    try:
        return mmap.mmap(-1, length, PRIVATE)
    except OSError as error:
        raise ArenaTooLarge(f"cannot map {size:,} bytes: {error.strerror}") from None


def _map_low(pages: int, align: int) -> Any:
    """`pages` bytes at a multiple of `align` below 4 GiB, with a page before and after them."""
    length = pages + 2 * mmap.PAGESIZE
    collected = False
    for _ in range(LOW_ATTEMPTS):  # another thread may take the place first
        starts = ((low, ((high - mmap.PAGESIZE - pages) & -align) - mmap.PAGESIZE) for low, high in _low_gaps())
        start = next((start for low, start in starts if start >= low), None)
        if start is None:
            if collected:
                break
            collected = True
            gc.collect()  # heaps that nothing uses may still hold addresses
            continue
        given = _libc.mmap(start, length, mmap.PROT_READ | mmap.PROT_WRITE, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0)
        if given == start:
            mapping = (ctypes.c_char * length).from_address(start)
            weakref.finalize(mapping, _libc.munmap, start, length).atexit = False
            return mapping
        if given != MAP_FAILED:  # an old kernel takes the address as a hint
            _libc.munmap(given, length)
    raise ArenaTooLarge(f"cannot map {pages:,} bytes below 4 GiB, where 4-byte words reach; set a smaller arena")


def _low_gaps() -> list[tuple[int, int]]:
    """The ranges below 4 GiB in which nothing is mapped, highest first."""
    gaps, low = [], LOWEST_ADDRESS
    with Path("/proc/self/maps").open("rb") as maps:
        for line in maps:
            start, end = (int(number, 16) for number in line.split(maxsplit=1)[0].split(b"-"))
            if start >= 2**32:
                break
            gaps.append((low, start))
            low = max(low, end)
    return [(low, 2**32), *reversed(gaps)]
