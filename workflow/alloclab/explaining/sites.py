"""Which site a block is put down to: the first frame of its stack that is no wrapper, or else its size and lifetime."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import pairwise
from pathlib import PureWindowsPath
from typing import NamedTuple

import polars as pl

from alloclab.explaining.blocks import LIFETIMES
from alloclab.records.explained import Site, is_runtime
from alloclab.text import printable
from alloclab.traces.side import Frame, Stack
from alloclab.units import plural

_ENTRY = re.compile(
    r"operator new.*|_Zn[wa].*|(__wrap_|__real_|__libc_|__GI_|x)?_*((m|c|re|v|aligned_)alloc|(posix_)?memalign"
    r"|reallocarray|strn?dup)(_r)?|pvPort(M|C|Re)alloc|(k|rt|lv|heap_caps)_(m|c|re)alloc.*|__r(ust|dl|g)_\w*alloc\w*"
)
_LIBRARY_FUNCTION = re.compile(r"<?(std|__gnu_cxx|__cxxabiv1|alloc|core|hashbrown)::|_ZN?K?St")
_LIBRARY_FILE = re.compile(r"[/\\]include[/\\](.*[/\\])?c\+\+[/\\]|^/rustc/")
_NAMED_AS_WRAPPER = re.compile(r"(?i).*(alloc|allocate|strn?dup|memdup)_?(0|n|zero|or_?die)?")
_SIGNATURE = re.compile(r"\S\(.*\)( const| &&?)*$|\w<.*>$")
_OPERATOR = re.compile(r"\boperator(\(\)|\[\]|[-<>=!+*/%&|^~,]+| [\w ]+(\[\])?)")
_BRACKETED = re.compile(r"<[^<>]*>|\([^()]*\)|\[[^\[\]]*\]")
_LONGEST_PARSED_NAME = 20_000


@lru_cache(2**12)
def base_name(path: str | None) -> str:
    return PureWindowsPath(path or "").name  # which takes both kinds of slash


@lru_cache(2**16)
def bare_name(function: str) -> str:
    """A C++ function without its return type, template arguments and parameters."""
    if len(function) > _LONGEST_PARSED_NAME or function.startswith("<") or not _SIGNATURE.search(function):
        return function
    operators = [found.group() for found in _OPERATOR.finditer(function)]
    name, removed = _OPERATOR.sub("\0", function.replace("(anonymous namespace)::", "")), 1
    while removed:
        name, removed = _BRACKETED.subn("", name)
    words = re.sub(r" (const|&&?)(?= |::|$)", "", name).split()
    return words[-1].replace("\0", operators[0] if operators else "") if words else function


@lru_cache(2**16)
def frame_name(frame: Frame) -> str:
    if frame.function:
        return printable(bare_name(frame.function))
    if frame.file or frame.address is None:
        return printable(base_name(frame.file or frame.module)) + f":{frame.line}" * bool(frame.line) or "unknown site"
    return printable(f"{frame.address:#x}" + f" in {base_name(frame.module)}" * bool(frame.module))


class Owner(NamedTuple):
    """Stacks with equal owners are one site."""

    site: str
    function: str | None = None
    file: str | None = None
    line: int | None = None
    module: str | None = None
    address: str | None = None  # only where there is no name

    @classmethod
    def of(cls, frame: Frame) -> "Owner":
        place = base_name(frame.file) + f":{frame.line}" * bool(frame.line) if frame.function and frame.file else ""
        label = frame_name(frame) + f" ({printable(place)})" * bool(place)
        address = None if frame.function or frame.file or frame.address is None else hex(frame.address)
        return cls(label, frame.function, frame.file, frame.line, frame.module, address)

    @classmethod
    def across_builds(cls, site: Site) -> "Owner":
        """Without what a new build changes: lines, addresses and folders."""
        if site.function or site.file:
            return cls.of(Frame(function=site.function, file=base_name(site.file) or None))
        return cls(site.site if site.address is None else "code with no names")


class Wrappers:
    """`patterns` match a function, a file or a module. One that starts with ! names what is no wrapper."""

    def __init__(self, patterns: Sequence[str], stacks: Iterable[Stack]) -> None:
        self._skipped = [pattern for pattern in patterns if not pattern.startswith("!")]
        self._kept = [pattern[1:] for pattern in patterns if pattern.startswith("!")]
        callers = defaultdict[str, set[tuple[str, str]]](set)
        for callee, caller in {pair for stack in stacks for pair in pairwise(stack)}:
            if callee.function and _NAMED_AS_WRAPPER.fullmatch(name := bare_name(callee.function)):
                # Not by line: in two builds, one call may be on two.
                callers[name].add((frame_name(caller), base_name(caller.file)))
        self._shared = {name for name, found in callers.items() if len(found) > 1}
        self.detected: set[str] = set()  # those of the program's own that were in fact skipped
        self._is_wrapper = lru_cache(None)(self._judge)

    def _judge(self, frame: Frame) -> bool:
        function, file, module = bare_name(frame.function or ""), frame.file or "", base_name(frame.module)
        names = list(filter(None, (function, frame.function, file, base_name(file), module)))
        for patterns, verdict in ((self._kept, False), (self._skipped, True)):
            if any(fnmatchcase(name, pattern) for name in names for pattern in patterns):
                return verdict
        if _ENTRY.fullmatch(function) or _LIBRARY_FUNCTION.match(function):
            return True
        if _LIBRARY_FILE.search(file) or is_runtime(module):
            return True
        self.detected |= {function} & self._shared
        return function in self._shared

    def unwrapped(self, stack: Stack) -> Stack:
        """From the site outwards. Of a stack that is all wrappers, only the heap's own functions are dropped."""
        for is_skipped in (self._is_wrapper, lambda frame: _ENTRY.fullmatch(bare_name(frame.function or ""))):
            for depth, frame in enumerate(stack):
                if not is_skipped(frame):
                    return stack[depth:]
        return stack[-1:] or (Frame(),)


def size_key(exact_sizes: set[int]) -> pl.Expr:
    """A block's origin if its size is one of these. Otherwise it is negative, and has the size's number of bits."""
    size, lifetime = pl.col("origin") // len(LIFETIMES), pl.col("origin") % len(LIFETIMES)
    bits = 64 - size.bitwise_leading_zeros().cast(pl.Int64)
    return pl.when(size.is_in([0, 1, *exact_sizes])).then("origin").otherwise(lifetime - bits * len(LIFETIMES))


def size_class(key: int, exact_sizes: set[int]) -> Owner:
    size, lifetime = divmod(key, len(LIFETIMES))
    if size >= 0:
        return Owner(f"{LIFETIMES[lifetime]} blocks of {plural(size, 'byte')}")
    other = "other " * any(exact.bit_length() == -size for exact in exact_sizes)
    return Owner(f"{other}{LIFETIMES[lifetime]} blocks of {2**-size // 2:,} to {2**-size - 1:,} bytes")
