"""A printf log with no addresses, as Rust's and Zig's allocators can print, since their frees know the size."""

from dataclasses import replace

import numpy as np

from alloclab.traces.readers.console.names import FAILURE, verb_of
from alloclab.traces.readers.console.operands import items_of, tokens_of
from alloclab.traces.readers.console.printf import UNREAD, Printf
from alloclab.traces.readers.console.shapes import Line
from alloclab.traces.readers.console.steps import Kind, Step, Steps
from alloclab.traces.readers.like_blocks import LikeBlocks
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

GUESSED = (
    "the log has no addresses, so it does not say which block of a size is freed. The newest is taken, so live bytes "
    "are right, but lifetimes and the heap may not be. To know, print each block's address too"
)


class SizesOnly(Printf):
    name = "sizes-only"
    hint = r"(?i)alloc|free|resiz|grow|shrink|expand"
    has_addresses = False

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._blocks, self._kinds = LikeBlocks(), dict[int, int]()

    def block_name(self, address: int) -> str:
        return f"the newest block of size {list(self._kinds)[(address + 2**31 >> 32) - 1]:,}" if address else ""

    def calls(self, line: Line) -> list[Step]:
        tokens = tokens_of(line)
        for at, token in enumerate(tokens):
            verb = verb_of(token.text) if token.is_word else None
            if token.text.lower() in ("resize", "grow", "shrink", "expand") or (verb and verb.op == "realloc"):
                return [UNREAD]
            if not verb or verb.plain:
                continue
            ahead = [later.is_word and verb_of(later.text) for later in tokens[at + 1 : at + 8]]
            items = items_of(tokens[at + 1 :], verb.op)
            if not items or any(ahead[: items[0].at]):  # a tag, such as the module's name
                continue
            if verb.op == "calloc" or any(item.is_long and item.role not in ("size", "other") for item in items):
                return [UNREAD]
            if sizes := [item for item in items if item.role == "size"] or [
                item for item in items[:1] if not item.role
            ]:
                step = Step(Kind.FREE if verb.op == "free" else Kind.ALLOC, size=sizes[0].value)
                return [step if FAILURE.search(line.text) and verb.op != "free" else replace(step, result=1)]
            break
        return []

    def refine(self, steps: Steps, chunk: Chunk) -> Steps:
        rows = np.flatnonzero(steps["result"])
        sizes, of_row = np.unique(steps["size"][rows], return_inverse=True)
        kinds = np.array([self._kinds.setdefault(size, len(self._kinds)) for size in sizes.tolist()], np.int64)
        frees = steps.kind[rows] == Kind.FREE
        steps["address"][rows] = steps["result"][rows] = self._blocks.keys(kinds[of_row], frees)[0]
        self.source.note_all("guessed_frees", steps.place[rows[frees]], GUESSED)
        return steps
