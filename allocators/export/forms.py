"""What a `Form` means for the templates, and whether a kernel can take it."""

import re
from collections.abc import Mapping
from typing import Any

from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.export.entries import Entries
from allocators.export.interface import FLAVOURS, Form

# A plain export holds every flavour, for macros to choose from.
LEGACY = dict.fromkeys(["legacy", "ledger", "single", *FLAVOURS], True)
LEDGER_WORDS, POINTER_WORDS, SEAL_WORDS = 7, 3, 2  # of ledger_t in templates/ledger.c


def check_form(form: Form, algorithm: NumbaKernel, entries: Entries, facts: Mapping[str, Any]) -> None:
    name, sizes, routines = algorithm.name, entries.heap_bytes, entries.routines
    if algorithm.moving and (form.is_drop_in or form.checked):
        flag = f"--as {form.flavour}" if form.is_drop_in else "--checked"
        raise AllocatorError(f"{flag}: {name} moves blocks, so it has handles, and no calls that take a pointer")
    if algorithm.moving and form.regions:
        raise AllocatorError(f"--regions: {name} moves blocks, and a handle cannot pass from one heap to another")
    if form.flavour in ("newlib", "posix") and "capacity" not in routines:
        raise AllocatorError(f"--as {form.flavour}: for malloc_usable_size, give {name} a Routines.capacity")
    if form.statistics and "survey" not in routines:
        raise AllocatorError(f"--statistics: give {name} a Routines.capacity, and a survey or walk that can be C")
    if form.flavour == "posix" and facts["align"] < 2 * facts["word"]:
        raise AllocatorError(
            f"--as posix: programs count on an alignment of {2 * facts['word']}, and this {name} gives "
            f"{facts['align']}; size and export it with --target host, and with no smaller align"
        )
    if form.heap_bytes is None and form.flavour in ("newlib", "posix"):
        raise AllocatorError(f"--as {form.flavour} needs --heap-bytes N: the heap that `alloclab size` advises")
    if form.heap_bytes is not None and not sizes.start <= form.heap_bytes < sizes.stop:
        raise AllocatorError(
            f"--heap-bytes: this {name} takes from {sizes.start:,} to {sizes.stop - 1:,} bytes, not {form.heap_bytes:,}"
        )


def bytes_beside(form: Form, word: int, align: int) -> int:
    """The static RAM of a drop-in's statistics and checks, for `form.heap_bytes` of heap."""
    if not (form.checked or form.flavour == "freertos"):
        return LEDGER_WORDS * word
    words = LEDGER_WORDS + POINTER_WORDS + SEAL_WORDS * form.checked
    return words * word + (form.heap_bytes or 0) // (8 * align) + 1


def shape_of(form: Form, context: Mapping[str, Any]) -> dict[str, Any]:
    kernel, facts, shifting = context["kernel"], context["facts"], context["shifting"]
    resizing = form.flavour != "freertos" or form.with_realloc
    resize = f"{kernel['realloc'] or 'realloc_by_copying'}(heap, payload, size)"
    if kernel["realloc"] and shifting:
        resize = f"is_shifted(heap, payload) ? realloc_by_copying(heap, payload, size)\n{' ' * 16}: {resize}"
    aligns_all = context["trusts_alignment"] and not shifting and facts["max_align"] >= facts["max_request"]
    aligned = "alloc_shifted" if shifting and not kernel["aligned_alloc"] else aligns_all and kernel["aligned_alloc"]
    ledger_bytes, align = (
        (LEDGER_WORDS + (POINTER_WORDS + SEAL_WORDS) * form.checked) * facts["word"],
        context["memory_align"],
    )
    return {flavour: flavour == form.flavour for flavour in FLAVOURS} | {
        "form": form,
        "legacy": False,
        "ledger": form.has_ledger,
        "single": form.is_drop_in,
        "counted": bool(kernel["survey"]),
        "resizing": resizing,
        "shifting": shifting and resizing,
        "create": "make_heap" if form.has_ledger else context["prefix"] + "create",
        "release": "free_any" if shifting and resizing else kernel["free"],
        "resize": resize,
        "alloc_aligned": aligned or "alloc_aligned",
        "plus_header": f" + {context['HEADER']}" if "HEADER" in context else "",
        "ledger_bytes": -(-ledger_bytes // align) * align,
    }


def options_of(context: Mapping[str, Any]) -> dict[str, Any]:
    """The macros that the header lists."""
    form, wrappers, has_check = context["form"], context["wrappers"], context["kernel"]["check"]
    usual = f"as in {FLAVOURS[form.flavour]}" if form.is_drop_in else "empty"
    checks_pointers = wrappers or (context["freertos"] and not form.checked)
    offered = [
        ("LOCK(), {macro}UNLOCK()", f"Around the work of each call, never nested. Default: {usual}.", True),
        ('CONFIG="file.h"', "A header to include first, for such definitions.", True),
        ("NO_CHECK", "Leave out {prefix}check.", context["check_call"]),
        ("CHECK_EVERY=n", "Walk the whole heap in every nth call. Default: 1.", form.checked and has_check),
        ("PORTABLE_BIT_SCANS", "Use no built-in for bit scans.", True),
        ("AS_MALLOC", "Also define malloc and its kin.", wrappers),
        ("NO_LIBC", "With that: use neither the errno nor the lock of a C library.", wrappers),
        ("AS_FREERTOS", "Also define the calls of heap_4.c.", wrappers),
        ("TRUST_POINTERS", "Let vPortFree skip its check, and save the bitmap.", checks_pointers),
        ("HEAP_BYTES=n", "The size of the one heap that needs no creating.", wrappers or form.is_drop_in),
    ]
    options = [
        (context["macro"] + option.format(**context), meaning.format(**context))
        for option, meaning, applies in offered
        if applies
    ]
    guard = context["macro"] + re.sub(r"\W", "_", context["name"], flags=re.ASCII).upper() + "_H"
    return {"options": options, "option_width": max(len(option) for option, _ in options), "guard": guard}
