"""The routines that the public calls use, taken through each step of the translation."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from allocators.core.algorithm import ARITY, NumbaKernel
from allocators.core.kernel import Routines
from allocators.export.interface import NotExportable
from allocators.export.pruning import prune
from allocators.export.ranges import Range
from allocators.export.simplifying import simplify
from allocators.export.statements import Translation
from allocators.export.tree import Function
from allocators.export.trying import alignment_relied_on, memory_for, serves_0_as_1, smallest_arena
from allocators.export.widening import widen

ROLES = ("control_bytes", "create", "alloc", "free", "realloc", "aligned_alloc", "capacity", "adopt", "check")
COUNTING = ("overhead", "survey")  # only statistics need these
PROCEDURES = ("create", "free", "adopt", "survey")
FOLDING_ROUNDS = 2  # the first lays bare more for the second
TOP_MARGIN = 4096  # at the top of a 32-bit address space: without it, an exact `heap + FIELD` would need 64 bits


class Entries(NamedTuple):
    routines: dict[str, Function]  # by role
    smallest_arena: int
    heap_bytes: range  # the sizes in which a heap can be made
    serves_0_as_1: bool
    undeclared_align: int | None  # what the arena must be aligned to, if the kernel counts on more than it says
    top_margin: int  # bytes at the top of the address space that the heap must not be given


def translate(algorithm: NumbaKernel, translation: Translation, facts: Mapping[str, Any], counting: bool) -> Entries:
    given = {role: getattr(algorithm.kernel.routines, role) for role in ROLES}
    if facts["max_align"] <= facts["align"]:
        given["aligned_alloc"] = None  # alloc serves all that it could
    routines = {role: translation.function(routine) for role, routine in given.items() if routine is not None}
    if counting and "capacity" in routines:
        routines |= _for_counting(algorithm.kernel.routines, translation)
    for role, function in routines.items():
        if len(function.parameters) != (arity := ARITY.get(role, 2)):
            raise NotExportable(f"{function.file}: {role} must take {arity} arguments")
        if role not in PROCEDURES and not function.has_result:
            raise NotExportable(f"{function.file}: {role} must return an integer")
    word, with_results = facts["word"], [function for role, function in routines.items() if role not in PROCEDURES]
    for _ in range(FOLDING_ROUNDS):
        simplify(routines.values(), translation)
        prune(routines.values(), with_results)
    smallest = smallest_arena(routines, word, facts["max_arena"])
    least, most = (memory_for(routines["control_bytes"], word, arena) for arena in (smallest, facts["max_arena"]))
    heap_bytes = range(least + facts["extra_bytes"], most + facts["extra_bytes"] + 1)
    takes_0 = not algorithm.foreign and serves_0_as_1(routines["alloc"], word)
    undeclared_align = _undeclared_align(algorithm, routines, facts)
    is_exact = widen(routines.values(), _arguments(routines, facts, least_size=int(not takes_0)), word)
    if is_exact:  # tests that can go only one way have gone, and perhaps the last use of a variable with them
        prune(routines.values(), with_results)
    return Entries(routines, smallest, heap_bytes, takes_0, undeclared_align, TOP_MARGIN * (is_exact and word == 4))


def _for_counting(given: Routines, translation: Translation) -> dict[str, Function]:
    """None, unless a survey or a walk is there and within the subset, which it need not be."""
    for describe in filter(None, (given.survey, given.walk)):
        with suppress(NotExportable):
            found = {"overhead": translation.function(given.overhead)} if given.overhead else {}
            return found | {"survey": translation.function(describe)}
    return {}


def _undeclared_align(algorithm: NumbaKernel, routines: Mapping[str, Function], facts: Mapping[str, Any]) -> int | None:
    if not algorithm.foreign or algorithm.moving:
        return None
    needed = alignment_relied_on(routines, facts["word"], facts["arena_align"])
    if needed is None:
        raise NotExportable(
            f"{algorithm.sources[0]}: where it places blocks depends on the address of its arena. Work with offsets "
            "from the arena's start, or give the alignment that it needs as arena_align in constants()"
        )
    return needed if needed > facts["arena_align"] else None


def _arguments(
    routines: Mapping[str, Function], facts: Mapping[str, Any], least_size: int
) -> dict[tuple[Function, str], Range]:
    """What the public calls can pass."""
    pointer = Range(1, 2**32 - 1 if facts["word"] == 4 else 2**62)
    inside = Range(1, pointer.high + 1 - TOP_MARGIN)  # the heap's memory
    size, arena_size = Range(least_size, facts["max_request"]), Range(0, facts["max_arena"])
    by_role = {
        "control_bytes": [arena_size],
        "create": [inside, inside, arena_size],
        "alloc": [inside, size],
        "realloc": [inside, inside, size],
        "aligned_alloc": [inside, size, size],
        "survey": [inside, pointer],
    }
    arguments: dict[tuple[Function, str], Range] = {}
    for role, function in routines.items():
        for name, values in zip(function.parameters, by_role.get(role, [inside, inside, pointer]), strict=False):
            arguments[function, name] = values.join(arguments.get((function, name), values))
    return arguments
