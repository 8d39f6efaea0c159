"""heaptrack --raw: `+ size trace address` and `- address`, in hexadecimal, among lines about call stacks."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from alloclab.traces.events import Events, from_addresses
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.readers.logs import refuse_damaged, skip_foreign
from alloclab.traces.readers.patterns import Lines, Patterns
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

RECORD = Patterns(
    stack="t ",
    alloc="~+ {size:x} {:x} {address:x}$",
    free="~- {address:x}$",
    version="~v {:x}",
    interpreted=["~a {:x} {:x}$", "~s {:x} "],
    other=[*(f"~{letter} " for letter in "tcRmxXIS"), "~A$", "~#", "$"],
    damaged=["~+", "~-"],
)
INTERPRETED = (
    "this heaptrack file is interpreted, so it holds no addresses; "
    "record a raw one with `heaptrack --raw PROGRAM`, or use `alloclab record`"
)


def recognises(head: str) -> bool:
    return bool(re.search(r"(?m)^[ \t]*v[ \t]+[0-9a-f]{5,6}([ \t]+[0-9a-f]+)?\s*\n\s*[-+xXImts][ \t]", head[:4096]))


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    if command := re.search(r"(?m)^[ \t]*X[ \t]+(.+)", head):
        source.command = command[1].strip()
    versions = 0
    for chunk in chunks:
        lines = Lines.of(chunk)
        records = RECORD.match(lines)
        if records.are("interpreted").any():
            raise source.error(INTERPRETED)
        refuse_damaged(lines, records.are("damaged"), "a raw heaptrack record", source)
        skip_foreign(lines, records.failed, source)
        for line in lines.numbers[records.are("version")]:
            if (versions := versions + 1) > 1:
                raise source.error("a second run starts here; keep one run in a file", line)
        rows = np.flatnonzero(records.are("alloc", "free"))
        op = np.where(records.are("free")[rows], FREE, ALLOC)
        yield from_addresses(Events(op, records["address"][rows], records["size"][rows], lines.numbers[rows]), source)
