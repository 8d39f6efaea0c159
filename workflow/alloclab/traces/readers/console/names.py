"""The words of a printf log: which names are heap calls, and which labels stand before sizes and addresses."""

import re
from dataclasses import dataclass
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ADDRESS_LABELS = _words("ptr pointer p pv addr address adr at mem memory block blk buf buffer chunk base m a location")
RESULT_LABELS = _words("new newptr newaddr ret retval res result return returns returned returning got gives to into")
OLD_LABELS = _words("old oldptr oldaddr oldsize osize prev previous orig original was")
SIZE_LABELS = _words("size sz siz len length bytes byte nbytes s newsize nsize req request requested wanted")
COUNT_LABELS = _words("count n num nmemb nelem nitems items elements")
ALIGN_LABELS = _words("align alignment al aligned")
# These introduce counters and context, never the call's own size or block.
OTHER_LABELS = _words(
    "total used usage peak max min left remaining remain avail available largest current cur now live sum free "
    "caller called callsite by lr pc ra sp task thread tid pid line time tick ticks ts id seq no caps flags core cpu "
    "cnt calls actual real usable end next"
)
FILLERS = _words("of for with the from called call heap on is has been ok done success successfully in op event type")
BYTE_UNITS = _words("b byte bytes u ul")
OTHER_UNITS = _words(
    "k kb kib mb mib gb gib words blocks buffers items elements entries objects pages chunks times calls ms us % "
    "total free used left remaining available"
)
FAILURE = re.compile(r"(?i)fail|out of mem|\boom\b|no mem|not enough|can'?t|cannot|could ?n[o']t|unable")

_VERBS = {
    "realloc": r"\w*realloc(ate[ds]?|ating|ation|ed|ing|array|f)?",
    "free": r"\w*free|freed|freeing|de_?alloc(ate[ds]?|ating|ation|ed)?",
    "calloc": r"\w*calloc",
    "memalign": r"\w*memalign",
    "strdup": r"\w*(str|wcs)n?dup",
    "alloc": r"\w*alloc(ate[ds]?|ating|ation|ed|'d|ing)?",
}
# Everyday words. They count only on their own or beside one of _HEAP_WORDS, and are never reported as unread.
_PLAIN_VERBS = {"free": r"release[ds]?|releasing|delete[ds]?|deleting", "alloc": "new"}
_HEAP_WORDS = _words("mem memory heap operator op builtin vec wrap byte tx")
_SUFFIXES = _words(
    "r hook wrap wrapper wrapped base default prefer zeroed zero core impl internal dbg debug trace traced log logged "
    "ext ex mem memory block buf buffer array align aligned sized caps fn func cb tagged tracked isr called ptr"
)
_NOT_CALLS = _words("get min max total largest num is lock double invalid bad")
_TAKES_HEAP = re.compile(r"(?i)^_*(k_heap|sys_heap|multi_heap|tlsf|mspace|o1heap|rt_memheap|tx_byte)")


@dataclass(frozen=True)
class Verb:
    """A word that names a heap call."""

    op: str  # alloc, calloc, memalign, strdup, realloc or free
    arguments: tuple[str, ...]  # the fields that its arguments fill, in order
    extras_follow: bool  # further arguments are known to be flags
    leading: str | None  # what a further argument is, if that is known to come first: heap, or context
    plain: bool  # an everyday word
    is_function: bool  # such as malloc, rather than "allocated"


def parts_of(name: str) -> list[str]:
    """pvPortMalloc and PV_PORT_MALLOC are both pv, port, malloc."""
    return [part.lower() for part in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z']+", name)]


@lru_cache(maxsize=4096)
def verb_of(name: str) -> Verb | None:
    parts = parts_of(name[-80:])
    stem = list(parts)
    while len(stem) > 1 and stem[-1] in _SUFFIXES:
        stem.pop()
    if not stem or _NOT_CALLS.intersection(stem):
        return None
    word = "".join(stem[-2:]) if stem[-2:-1] in (["re"], ["de"]) else stem[-1]
    op = next((op for op, spelling in _VERBS.items() if re.fullmatch(spelling, word)), None)
    plain = op is None
    if plain and _HEAP_WORDS.issuperset(stem[:-1]):
        op = next((op for op, spelling in _PLAIN_VERBS.items() if re.fullmatch(spelling, word)), None)
    if op is None:
        return None

    arguments = {
        "alloc": ("size",),
        "strdup": ("size",),
        "calloc": ("count", "size"),
        "memalign": ("align", "size"),
        "realloc": ("address", "count", "size") if "array" in name.lower() else ("address", "size"),
        "free": ("address",),
    }[op]
    if op in ("alloc", "calloc") and {"align", "aligned"}.intersection(parts):
        align_first = "aligned" in stem and word != "malloc"  # aligned_alloc, but _aligned_malloc and rt_malloc_align
        arguments = ("align", *arguments) if align_first else (*arguments, "align")
        op = "memalign" if op == "alloc" else op
    extras_follow = "caps" in parts or word in ("kmalloc", "kzalloc", "kcalloc", "krealloc")
    is_function = word.endswith(("alloc", "free", "align", "array"))
    leading = "heap" if _TAKES_HEAP.search(name) else "context" if parts[-1] == "r" else None  # newlib's _malloc_r
    return Verb(op, arguments, extras_follow, leading, plain, is_function)
