"""What the users of an export see: the two files, the error, and the lines that call the C."""

import re
from typing import NamedTuple

from allocators.core.errors import AllocatorError

DEFAULT_PREFIX = "allocator_"


class CFiles(NamedTuple):
    source: str
    header: str

    @property
    def memory_align(self) -> int:
        """Which the heap's memory should have. A user's kernel may need more than the target gives."""
        return int(re.findall(r"MEMORY_ALIGN (\d+)\n", self.header)[-1])


class NotExportable(AllocatorError):
    """A routine is outside the subset of Python that can be written as C. The message names its line."""


def usage_lines(
    heap_bytes: int, *, moving: bool = False, align: int = 16, prefix: str = DEFAULT_PREFIX, name: str = "heap"
) -> str:
    """C that makes a heap of this size and uses it. `align` is the target's; `moving` selects the handle interface."""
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
    return "\n".join(
        [
            f'#include "{name}.h"',
            "",
            f"static unsigned char memory[{heap_bytes}] __attribute__((aligned({align})));",
            "",
            f"void *heap = {prefix}create(memory, sizeof memory);",
            *calls,
            "",
        ]
    )
