"""A kernel's two C files: its translated routines, inside the public calls of templates/."""

import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.kernel import Params, Requests
from allocators.core.names import MODEL_FAMILY
from allocators.core.target import Target
from allocators.export.entries import COUNTING, PROCEDURES, ROLES, Entries, translate
from allocators.export.forms import LEGACY, check_form, options_of, shape_of
from allocators.export.heading import export_command, heading
from allocators.export.interface import DEFAULT_PREFIX, PLAIN, CFiles, Form, NotExportable, macro_of
from allocators.export.layout import WIDTH, compacted, literal, notice
from allocators.export.naming import KEYWORDS, LIBRARY, global_names, identifiers
from allocators.export.printing import Names
from allocators.export.sections import Definitions, machine_pieces
from allocators.export.statements import Translation
from allocators.export.tree import RESULT, Constant, Function, reachable

TEMPLATES = Path(__file__).with_name("templates")
CALLS = ("alloc", "aligned_alloc", "realloc", "free")
PUBLIC = (
    "create",
    "destroy",
    "check",
    "handle",
    "stats",
    "statistics",
    "fault",
    *CALLS,
    *(f"handle_{call}" for call in CALLS),
)
LIMITS = {
    "max_request": "leaves room in a word for a header and an alignment",
    "max_arena": "the most bytes that the algorithm can manage",
    "max_align": "the largest alignment that the algorithm itself gives",
    "arena_align": "the arena starts at a multiple of this",
}
HIDDEN_WORDS = (
    "make_heap",
    "shared_memory",
    "alloc_aligned",
    "ucHeap",
    "ON_FAULT",
    "capacity",
)  # C names that only jinja's expressions give
VAST_ARENA = 2**40  # no program asks for half of this in one block
DE_BRUIJN = {4: 0x077CB531, 8: 0x03F79D71B4CB0A89}


class BitScan(NamedTuple):
    """The fall-back for `lowest_bit`: `table[(power of two * sequence) >> (the word's bits - bits)]` is its log2."""

    sequence: str
    bits: int
    table: list[int]

    @classmethod
    def of(cls, word: int) -> "BitScan":
        width, sequence = 8 * word, DE_BRUIJN[word]
        table = sorted(range(width), key=lambda bit: (sequence << bit) % 2**width)
        return cls(f"(word_t){literal(sequence, hexadecimal=True)}", width.bit_length() - 1, table)


def can_export(algorithm: Algorithm) -> bool:
    """Whether it is a kernel with an arena. A user's may yet turn out to be outside the subset."""
    return isinstance(algorithm, NumbaKernel) and algorithm.family not in ("system", MODEL_FAMILY)


def export_c(
    algorithm: Algorithm,
    params: Params,
    requests: Requests,
    target: Target | None,
    *,
    prefix: str = DEFAULT_PREFIX,
    name: str = "heap",
    command: str = "",
    form: Form = PLAIN,
) -> CFiles:
    """The text of `name`.c and `name`.h. Without a `command` for the heading, it gives one that makes them again."""
    if algorithm.family == MODEL_FAMILY:
        raise AllocatorError(f"{algorithm.name} models only where its original places blocks; ship the original")
    if not isinstance(algorithm, NumbaKernel) or not can_export(algorithm):
        kind = "a C library already" if algorithm.foreign else "the system's"
        raise AllocatorError(f"{algorithm.name} is {kind}; only a kernel, built in or in a .py file, can be exported")
    check_names(prefix, name)
    facts = algorithm.constants(params, requests, target)
    algorithm = algorithm.variant(facts)
    if facts["max_arena"] >= VAST_ARENA:  # so that the compiler can drop a kernel's own test against max_arena
        facts["max_request"] = min(facts["max_request"], facts["max_arena"] // 2)
    word, macro = facts["word"], macro_of(prefix)
    described = {key: field.description or "" for key, field in algorithm.params.model_fields.items()}
    translation = Translation(facts, described | LIMITS, word)
    limits = {key.upper(): translation.setting(key).constant for key in LIMITS}
    has_wrappers = form.flavour is None and not (form.has_ledger or form.regions or algorithm.moving)
    # A user's survey could widen the routines that it shares with alloc, so it is left out unless it was asked for.
    entries = translate(algorithm, translation, facts, form.has_ledger or (has_wrappers and not algorithm.foreign))
    routines = entries.routines
    if isinstance(facts.get("header"), int) and facts["header"] and not algorithm.kernel.routines.overhead:
        limits["HEADER"] = translation.setting("header").constant
    check_form(form, algorithm, entries, facts)

    context = _interface(algorithm, entries, facts) | {"prefix": prefix, "macro": macro, "name": name, "word": word}
    pieces = machine_pieces(_render("machine.c", context | {"de_bruijn": BitScan.of(word)}))
    public = {prefix + call for call in PUBLIC} | {macro + option for option in _macros_of_templates()}
    things: list[Function | Constant] = [*translation.constants.values(), *reachable(routines.values())]
    names = global_names(things, {*_words_of_templates(), *pieces, *public})
    context |= {key: names[constant] for key, constant in limits.items()}
    context["kernel"] = dict.fromkeys(ROLES + COUNTING) | {
        role: _callee(role, each, names) for role, each in routines.items()
    }
    context |= shape_of(form, context)

    command = command or export_command(algorithm, params, requests, target, prefix, name, form)
    settings = algorithm.settings(params, requests, target)
    top = heading(algorithm, settings, target, facts["align"], _cautions(context), command)
    context["heading"] = notice(form.notice) + top
    context |= _code(context, Definitions(pieces, names, public, word), has_wrappers)
    return CFiles(*map(compacted, (_render("source.c", context), _render("header.h", context | options_of(context)))))


def _code(context: Mapping[str, Any], definitions: Definitions, has_wrappers: bool) -> dict[str, Any]:
    """The calls, the check and the wrappers, each with the definitions that it adds. Macros choose the last two."""
    calls = _render("calls.c", context).strip()
    if context["form"].regions:
        calls += "\n\n" + _render("regions.c", context).strip()
    if context["single"]:
        calls += "\n\n" + _render("wrappers.c", context).strip()
    check_call = _render("check.c", context).strip() if context["kernel"]["check"] and not context["single"] else ""
    wrappers = _render("wrappers.c", {**context, **LEGACY}).strip() if has_wrappers else ""
    main, checking, wrapping = map(definitions.used_by, (calls, check_call, wrappers))
    parts = {"main": main, "checking": checking - main, "wrapping": wrapping - checking - main}
    parts["shared_with_check"] = (wrapping & checking) - main
    texts = {"calls": calls, "check_call": check_call, "wrappers": wrappers}
    return texts | {key: definitions.sections(used) for key, used in parts.items()}


def check_names(prefix: str, name: str) -> None:
    """Raises AllocatorError unless C can have this prefix, and include a header of this name."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
        raise AllocatorError(f"the prefix {prefix!r} must be a letter, then up to 39 letters, digits or _, as in heap_")
    for call in PUBLIC:
        if prefix + call in LIBRARY | KEYWORDS | _words_of_templates():
            raise AllocatorError(f"the prefix {prefix!r} would make the name {prefix + call}, which is taken")
    if not re.fullmatch(r"\w[\w.+ -]*", name):
        raise AllocatorError(f"C cannot include a file named {name + '.h'!r}; use letters, digits, spaces and _ . + -")


def _callee(role: str, function: Function, names: Names) -> str:
    """What stands before the arguments in a template's call. A result of 64 bits is cut to a word."""
    return "(word_t)" * (RESULT in function.wide and role not in PROCEDURES) + names[function]


def _interface(algorithm: NumbaKernel, entries: Entries, facts: Mapping[str, Any]) -> dict[str, Any]:
    """What decides the shape of the public calls."""
    native_align = max(facts["max_align"] if "aligned_alloc" in entries.routines else 0, facts["align"])
    shifting = bool(facts["lists_shifted"]) and not algorithm.moving
    if shifting and facts["align"] < facts["word"]:
        raise NotExportable(f"{algorithm.name}: align must be at least a word, {facts['word']} bytes")
    purposes = ["the most padding that can be needed"] * (facts["arena_align"] > facts["memory_align"])
    purposes += ["the head of the list of shifted blocks"] * facts["lists_shifted"]
    return {
        "facts": facts,
        "entries": entries,
        "foreign": algorithm.foreign,
        "moving": algorithm.moving,
        "shifting": shifting,
        "native_align": native_align,
        "limited": native_align < 2**30,
        # A kernel that aligns blocks within its arena is right only as far as the arena is aligned; a user's may.
        "trusts_alignment": facts["max_align"] <= facts["arena_align"]
        or not (algorithm.foreign or facts.get("aligns_by_arena")),
        "memory_align": entries.undeclared_align or min(facts["memory_align"], facts["arena_align"]),
        "extra_bytes_purpose": ", and ".join(purposes),
    }


def _cautions(context: Mapping[str, Any]) -> list[str]:
    cautions = []
    if context["ledger"] and not context["single"]:
        cautions.append(f"For a heap of n bytes, give it {context['macro']}MEMORY_BYTES(n) of memory.")
    if context["form"].checked and context["kernel"]["check"]:
        cautions.append(f"It is a checked build: every {context['macro']}CHECK_EVERY calls it walks the whole heap.")
    if context["shifting"]:
        cautions.append(
            f"A free also searches any live blocks that asked for an alignment above {context['native_align']}."
        )
    if context["facts"]["arena_align"] <= context["facts"]["memory_align"] and not context["foreign"]:
        align = context["facts"]["memory_align"]
        cautions.append(f"For alignments above {align}, a heap size holds only with that alignment as arena_align.")
    if (needed := context["entries"].undeclared_align) and needed > context["facts"]["memory_align"]:
        cautions.append(f"The advised heap size holds only for memory that is aligned to {needed} bytes.")
    return cautions


@functools.cache
def _fixed_code() -> str:
    return "".join(file.read_text() for file in TEMPLATES.iterdir() if file.name != "machine.c")


def _macros_of_templates() -> set[str]:
    """Without their prefix."""
    return set(re.findall(r"\{\{ macro \}\}(\w+)", _fixed_code()))


@functools.cache
def _words_of_templates() -> frozenset[str]:
    """Names that the fixed code uses, which a kernel's functions and constants must avoid."""
    words = identifiers(
        re.sub(
            r"\{#(?s:.*?)#\}|\{\{ macro \}\}\w+|\{\{ prefix \}\}\w+|#error.*|\{\{.*?\}\}|\{%.*?%\}", " ", _fixed_code()
        )
    )
    return frozenset({*words, *HIDDEN_WORDS})


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals["rule"] = lambda title: f"/* ---- {title} ".ljust(WIDTH - 3, "-") + " */"
    return environment


def _render(template: str, context: Mapping[str, Any]) -> str:
    return _environment().get_template(template).render(context)
