"""What the users of an export see: the two files, the error, and the lines that call the C."""

import re
import shlex
from dataclasses import dataclass
from typing import NamedTuple

from allocators.core.errors import AllocatorError
from allocators.core.params import unknown
from allocators.core.regions import parse_regions, region_sizes

DEFAULT_PREFIX = "allocator_"
FLAVOURS = {"freertos": "FreeRTOS's heap_4.c", "newlib": "newlib's malloc", "posix": "the C library's malloc"}


@dataclass(frozen=True)
class Form:
    """What is written round the algorithm. None of it changes the heap that a program needs."""

    flavour: str | None = None  # one of FLAVOURS, or "bare": a plain export without the wrappers that macros choose
    heap_bytes: int | None = None
    statistics: bool = False
    checked: bool = False
    with_realloc: bool = False
    notice: str = ""
    regions: str | None = None  # as --regions takes them: calls are added for one heap in each

    def __post_init__(self) -> None:
        if self.flavour not in (None, "bare", *FLAVOURS):
            raise AllocatorError(f"--as: {unknown('form', self.flavour, [*FLAVOURS, 'bare'])}")
        if self.with_realloc and self.flavour != "freertos":
            raise AllocatorError("--with-realloc is for --as freertos; the other forms have a realloc")
        if self.regions and self.has_ledger:
            raise AllocatorError("--regions: a drop-in, --statistics and --checked keep accounts of one region only")

    @property
    def is_drop_in(self) -> bool:
        return self.flavour in FLAVOURS

    @property
    def has_ledger(self) -> bool:
        return self.is_drop_in or self.statistics or self.checked

    @property
    def flags(self) -> list[str]:
        """As `alloclab export` takes them."""
        values = {"--as": self.flavour, "--heap-bytes": self.heap_bytes, "--notice": self.notice and "NOTICE"}
        values["--regions"] = self.regions
        switches = {"--statistics": self.statistics, "--checked": self.checked, "--with-realloc": self.with_realloc}
        words = [word for flag, value in values.items() if value for word in (flag, str(value))]
        return words + [flag for flag, is_on in switches.items() if is_on]


PLAIN = Form()


class CFiles(NamedTuple):
    source: str
    header: str

    @property
    def memory_align(self) -> int:
        """Which the heap's memory should have. A user's kernel may need more than the target gives."""
        return int(re.findall(r"MEMORY_ALIGN (\d+)\n", self.header)[-1])


class NotExportable(AllocatorError):
    """A routine is outside the subset of Python that can be written as C. The message names its line."""


def macro_of(prefix: str) -> str:
    return prefix.upper().rstrip("_") + "_"


def _replacing(form: Form, heap_bytes: int, name: str) -> str:
    size = f"{heap_bytes:,} bytes" if heap_bytes else "configTOTAL_HEAP_SIZE"
    if form.flavour == "posix":
        source, library = shlex.quote(f"{name}.c"), shlex.quote(f"./{name}.so")
        steps = f"cc -O2 -shared -fPIC -pthread {source} -o {library}\nLD_PRELOAD={library} PROGRAM"
    else:
        steps = f"Build {name}.c " + ("in place of heap_4.c." if form.flavour == "freertos" else "with your program.")
    if form.with_realloc:
        steps += f"\nResize and align with pvPortRealloc and pvPortAlignedAlloc, from {name}.h."
    return f"{steps}\nIts heap is {size}. The first request makes it, and takes longer.\n"


def _in_regions(sizes: list[int], align: int, prefix: str, name: str) -> str:
    arrays = [f"memory_{number}" if size else None for number, size in enumerate(sizes)]
    declared = (
        f"static unsigned char {array}[{size}] __attribute__((aligned({align})));\n"
        for array, size in zip(arrays, sizes, strict=True)
        if array
    )
    rows = (f"    {{{array}, sizeof {array}, NULL}},\n" if array else "    {NULL, 0, NULL},\n" for array in arrays)
    return (
        f'#include "{name}.h"\n\n{"".join(declared)}static {prefix}region regions[] = {{\n{"".join(rows)}}};\n\n'
        f"{prefix}regions_create(regions);\n"
        f"void *block = {prefix}regions_alloc(regions, 100);\n{prefix}regions_free(regions, block);\n"
    )


def usage_lines(
    heap_bytes: int,
    *,
    moving: bool = False,
    align: int = 16,
    prefix: str = DEFAULT_PREFIX,
    name: str = "heap",
    form: Form = PLAIN,
) -> str:
    """C that makes a heap of this size and uses it. `align` is the target's; `moving` selects the handle interface."""
    if form.is_drop_in:
        return _replacing(form, heap_bytes, name)
    if form.regions:
        return _in_regions(region_sizes(parse_regions(form.regions), heap_bytes), align, prefix, name)
    size = f"{macro_of(prefix)}MEMORY_BYTES({heap_bytes})" if form.has_ledger else heap_bytes
    if moving:
        calls = [
            f"{prefix}handle block; /* must stay at this address until it is freed */",
            f"if ({prefix}handle_alloc(heap, &block, 100) != NULL) {{",
            "    /* Use block.pointer, and read it again after each alloc or realloc. */",
            f"    {prefix}handle_free(heap, &block);",
            "}",
        ]
    else:
        calls = [f"void *block = {prefix}alloc(heap, 100);", f"{prefix}free(heap, block);"]
    if form.checked:
        calls += ["", f"void {prefix}fault(const char *problem, void *block) {{ /* log it, and stop */ }}"]
    return "\n".join(
        [
            f'#include "{name}.h"',
            "",
            f"static unsigned char memory[{size}] __attribute__((aligned({align})));",
            "",
            f"void *heap = {prefix}create(memory, sizeof memory);",
            *calls,
            "",
        ]
    )
