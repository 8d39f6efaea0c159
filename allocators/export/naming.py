"""C names for a kernel's functions, constants and variables: their own, unless C or another of them has it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

from allocators.export.tree import Constant, Function

_KEYWORDS = """
    alignas alignof and_eq asm auto bitand bitor bool case catch char char8_t char16_t char32_t compl concept const
    const_cast consteval constexpr constinit co_await co_return co_yield decltype default delete do double dynamic_cast
    enum explicit export extern false float friend goto inline int long mutable namespace new noexcept not_eq nullptr
    operator or_eq private protected public register reinterpret_cast requires restrict short signed sizeof static
    static_assert static_cast struct switch template this thread_local throw true typedef typeid typename typeof union
    unsigned using virtual void volatile wchar_t xor xor_eq
    NULL NDEBUG errno i386 linux offsetof unix
"""
# A header that the user adds for the locks may declare these.
_LIBRARY = """
    abort abs access aligned_alloc brk calloc clock close div dup exit ffs fls free getc index link listen log log2 main
    malloc memcmp memcpy memmove memset open pause pipe pow puts rand random read realloc remainder remove rename rewind
    round sbrk select send signal sleep stat sync system time truncate unlink valloc wait write
    BUFSIZ EOF FILE MAX MIN PAGE_SIZE
"""
KEYWORDS, LIBRARY = frozenset(_KEYWORDS.split()), frozenset(_LIBRARY.split())
_OF_STDINT = re.compile(r"\w+_t|(U?INT\w*|SIZE|PTRDIFF|WCHAR|WINT|SIG_ATOMIC)_(MIN|MAX|C|WIDTH)")


def identifiers(code: str) -> set[str]:
    """The names in C code, outside its comments and strings."""
    return set(re.findall(r"\b[A-Za-z_]\w*", re.sub(r'/\*.*?\*/|"(?:\\.|[^"\\])*"', " ", code, flags=re.S)))


def _spelled(name: str) -> str:
    """C99 has no portable letters beyond ASCII, and keeps names that start with _ for itself."""
    plain = re.sub(r"\W", "_", name, flags=re.ASCII).lstrip("_")
    return plain if plain[:1].isalpha() else f"x{plain}"


def _unused(name: str, taken: Collection[str]) -> str:
    candidate, count = name, 1
    while candidate in taken or candidate in KEYWORDS or _OF_STDINT.fullmatch(candidate):
        count += 1
        candidate = f"{name}_{count}"
    return candidate


def global_names(things: Iterable[Function | Constant], reserved: Collection[str]) -> dict[Function | Constant, str]:
    """Where two have one name, each gets its file's name in front; a setting keeps its own."""
    things = list(dict.fromkeys(things))
    shared = Counter(_spelled(thing.name) for thing in things)
    taken, names = {*reserved, *LIBRARY}, {}
    for thing in things:
        name = _spelled(thing.name)
        if _unused(name, taken) != name or (thing.file and shared[name] > 1):
            owner = thing.file.stem if thing.file else "heap"
            name = _spelled(f"{owner.upper() if name.isupper() else owner}_{name}")
        names[thing] = _unused(name, taken)
        taken.add(names[thing])
    return names


def local_names(names: Iterable[str], globals_: Collection[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        chosen[name] = _unused(_spelled(name), {*globals_, *chosen.values()})
    return chosen
