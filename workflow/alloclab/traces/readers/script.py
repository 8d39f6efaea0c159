"""A script for a pool of equal objects: their size, then alloc(n) and free(n), one on a line."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from allocators.core.params import parse_size
from alloclab.traces.events import Events
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.readers.logs import refuse_damaged
from alloclab.traces.readers.patterns import Lines, Patterns
from alloclab.traces.source import Source, quoted
from alloclab.traces.text import Chunk, from_line

CALL = Patterns(alloc="~alloc~(~{id}~)", free="~free~(~{id}~)", neither="")
ENDING = Patterns(fine=["$", "~;$", "~,$", "~#", "~//", "~;~#", "~;~//"])
FIRST_CALL = re.compile(r"(?im)^[ \t]*(alloc|free)[ \t]*\([ \t]*\d+[ \t]*\)[ \t;,]*($|#|//)")


def recognises(head: str) -> bool:
    call = FIRST_CALL.search(head)
    return call is not None and bool(re.search(r"(?m)^[ \t]*-?\d", head[: call.start()]))


def _object_size(above: list[str], source: Source) -> int:
    """The one line above the calls that starts with a digit. Other lines there are titles, unless they are calls."""
    sizes = []
    for number, line in enumerate(above, 1):
        text = re.split("#|//", line)[0].strip(" \t;,")
        if re.match(r"(?i)\w*(alloc|free)\s*\(", text):
            raise source.error(f"{quoted(text)} is not alloc(n) or free(n); mend or remove the line", number)
        if re.match(r"-?\d", text):
            try:
                sizes.append(parse_size(re.sub(r"\s*bytes?$|(?<=\d)[, ](?=\d{3}\b)", "", text)))
            except ValueError as error:
                raise source.error(f"the object size {error}", number) from None
    if len(sizes) != 1:
        raise source.error("one line above the first call must give the object size, such as 16", len(above) + 1)
    return min(sizes[0], 2**64 - 1)


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    above = FIRST_CALL.split(head, maxsplit=1)[0].split("\n")[:-1]
    size = np.uint64(_object_size(above, source))
    for chunk in from_line(chunks, len(above) + 1):
        lines = Lines.of(Chunk(chunk.data.lower(), chunk.first_line, chunk.unterminated))
        calls = CALL.match(lines)
        damaged = ENDING.match(calls.rest).failed
        refuse_damaged(lines, damaged, "alloc(n) or free(n)", source)
        rows = np.flatnonzero(calls.are("alloc", "free") & ~damaged)
        op = np.where(calls.are("free")[rows], FREE, ALLOC)
        yield Events(op, calls["id"][rows], np.full(len(rows), size), lines.numbers[rows])
