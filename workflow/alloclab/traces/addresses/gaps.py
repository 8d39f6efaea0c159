"""A device's heap lays its blocks side by side, so room between them suggests misread sizes or unlogged calls."""

import numpy as np

from alloclab.traces.source import Source, setting

HEADER = 32  # the most that an allocator is taken to put between blocks, apart from rounding
SHORTEST_STRETCH, LONGEST_STRETCH = 512, 2**20  # anything longer lies between two memories
NEW_PAGE = 2**13  # a host's malloc skips this much and more to start a size class
STRETCHES_ONE_IN = 20  # bytes handed out: less than this changes no answer much


def report_gaps(requests: np.ndarray, source: Source) -> None:
    """`requests` has addresses, sizes and places. A host's malloc keeps reserves, and regions need not adjoin."""
    is_one_region = source.word == 4 and not source.heaps_are_known and len(source.reading.addresses) < 2
    if not _report_spacing(requests, source) and is_one_region:
        _report_stretches(requests, source)


def _report_spacing(requests: np.ndarray, source: Source) -> bool:
    """Where a heap grows, the next block's address tells the size of the last."""
    address, size, place = requests[:, np.argsort(requests[0] >> 24, kind="stable")]  # each memory in turn
    below, above, gap = _steps(address, size)
    loose = gap > size[below] // 3 + HEADER
    telling = (size[below] + gap > 3 * HEADER) & ~(loose & _is_round(address, below, above, gap))
    telling &= (gap < NEW_PAGE) | (source.word == 4)
    loose &= telling
    count = np.count_nonzero(loose)
    if count < 2 or 2 * count < np.count_nonzero(telling) or 2 * gap[loose].sum() < size[below[telling]].sum():
        return False
    row, following = below[loose][0], above[loose][0]
    message = (
        f"blocks lie much further apart than their sizes: after {size[row]:,} bytes at {_hex(address[row])}, the "
        f"next comes {address[following] - address[row]:,} on. Sizes seem to be misread, or in words or "
        f"hexadecimal, or calls are not logged, so the heap may be too small. For hexadecimal, say "
        f"{setting('size_base=16')}"
    )
    source.note("wide_spacing", place[row], message, int(count))
    return True


def _report_stretches(requests: np.ndarray, source: Source) -> None:
    address, size, place = requests[:, np.argsort(requests[0], kind="stable")]
    below, above, gap = _steps(address, size)
    unused = (gap >= SHORTEST_STRETCH) & ~_is_round(address, below, above, gap)
    unused &= place[above] == np.minimum.accumulate(place[::-1])[::-1][above]  # some heaps grow down from the top too
    handed_out = np.diff(np.maximum.accumulate(address + size), prepend=address[0]).clip(max=size).sum()
    if not unused.any() or STRETCHES_ONE_IN * gap[unused].sum() < handed_out:
        return
    longest = (gap * unused).argmax()
    end = address[above[longest]]
    message = (
        f"stretches between the blocks, of {gap[unused].sum():,} bytes together, are never handed out, such as "
        f"{_hex(end - gap[longest])}-{_hex(end)}. Unless they part two regions, they hold blocks from before the "
        "log began or from a function that is not logged, such as calloc, so the heap may be too small"
    )
    source.note("unused_stretch", place[above[unused]].min(), message, int(unused.sum()))


def _steps(address: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each block that lies beyond all before it: the one that reached furthest, itself, and the room between."""
    reach = np.maximum.accumulate(address + size)
    gap = address[1:] - reach[:-1]
    above = np.flatnonzero((gap >= 0) & (gap < LONGEST_STRETCH)) + 1
    return np.searchsorted(reach, reach[above - 1]), above, gap[above - 1]


def _is_round(address: np.ndarray, below: np.ndarray, above: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Whether alignment, a slab's page or rounding to a power of two would put a block there."""
    unit = (1 << np.frexp(gap)[1].astype(np.int64) >> 2).clip(64, 4096)
    start = address[above]
    return (start % unit <= 16) | ((start - address[below]) % unit == 0) | ((start - address.min()) % unit == 0)


def _hex(address: np.integer) -> str:
    return f"{int(address) % 2**64:#x}"
