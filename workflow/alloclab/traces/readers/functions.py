"""The allocation functions of C and C++, for logs that show calls with their arguments."""

from dataclasses import astuple, dataclass
from itertools import product as combinations

import numpy as np

from alloclab.traces.events import Events, product
from alloclab.traces.prepared import ALLOC, FREE, REALLOC
from alloclab.traces.readers.patterns import word_code

PAGE_BYTES = 4096
# Positions past the real arguments, which stand for constants.
ARGUMENTS = 3
NOTHING, ONE, PAGE = range(ARGUMENTS, ARGUMENTS + 3)
CONSTANTS = np.array([0, 1, PAGE_BYTES], np.uint64)


@dataclass(frozen=True)
class Signature:
    """Which argument is which. The pointer of a free or realloc is always the first."""

    op: int
    size: int = NOTHING
    count: int = ONE
    align: int = NOTHING


NEW, ALIGNED_NEW, DELETE = Signature(ALLOC, size=0), Signature(ALLOC, size=0, align=1), Signature(FREE)
NOTHROW, ALIGNED = ("", "RKSt9nothrow_t"), ("", "St11align_val_t")
C_FUNCTIONS = {
    "malloc": Signature(ALLOC, size=0),
    "calloc": Signature(ALLOC, count=0, size=1),
    "realloc": Signature(REALLOC, size=1),
    "reallocarray": Signature(REALLOC, count=1, size=2),
    "posix_memalign": Signature(ALLOC, align=1, size=2),
    **dict.fromkeys(["memalign", "aligned_alloc"], Signature(ALLOC, align=0, size=1)),
    **dict.fromkeys(["valloc", "pvalloc"], Signature(ALLOC, size=0, align=PAGE)),
    **dict.fromkeys(["free", "cfree", "free_sized", "free_aligned_sized"], DELETE),
}
FUNCTIONS = {
    **C_FUNCTIONS,
    **{f"__libc_{name}": C_FUNCTIONS[name] for name in ("malloc", "calloc", "realloc", "memalign", "free")},
    **dict.fromkeys(["new", "__builtin_new", "__builtin_vec_new", "builtin_new"], NEW),
    **dict.fromkeys(["delete", "__builtin_delete", "__builtin_vec_delete"], DELETE),
    # Mangled names: scalar or array, then size_t as long or int, then the optional arguments.
    **{"_Zn" + "".join(p): ALIGNED_NEW if p[2] else NEW for p in combinations("wa", "mj", ALIGNED, NOTHROW)},
    **{"_Zd" + "".join(p): DELETE for p in combinations(("lPv", "aPv"), ("", "m", "j"), ALIGNED, NOTHROW)},
}

UNKNOWN = -1
NAMES = sorted(FUNCTIONS, key=word_code)
_CODES = np.array([word_code(name) for name in NAMES], np.uint64)
OPS, _SIZE, _COUNT, _ALIGN = np.array([astuple(FUNCTIONS[name]) for name in NAMES]).T
ARGUMENTS_NEEDED = np.max([np.where(at < ARGUMENTS, at, 0) for at in (_SIZE, _COUNT, _ALIGN)], axis=0) + 1


def identify(words: np.ndarray) -> np.ndarray:
    """Positions in NAMES, or UNKNOWN."""
    at = np.searchsorted(_CODES, words).clip(max=len(NAMES) - 1)
    return np.where(_CODES[at] == words, at, UNKNOWN)


def as_events(function: np.ndarray, arguments: list[np.ndarray], places: np.ndarray) -> Events:
    """Calls that have yet to be given their results."""
    table = np.empty((ARGUMENTS + len(CONSTANTS), len(function)), np.uint64)
    table[:ARGUMENTS], table[ARGUMENTS:] = arguments, CONSTANTS[:, None]
    rows = np.arange(len(function))
    size, count, align = (table.take((at * len(rows))[function] + rows) for at in (_SIZE, _COUNT, _ALIGN))
    return Events(OPS.astype(np.uint8)[function], table[0], product(count, size), places, align=align)


def with_results(calls: Events, results: np.ndarray) -> Events:
    calls.key, calls.new_key = np.where(calls.op == ALLOC, results, calls.key), results
    return calls
