"""glibc's mtrace log: + allocates, - frees, < and then > is one realloc, ! is a realloc that failed."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from alloclab.traces.events import Events, from_addresses
from alloclab.traces.interning import for_each_distinct
from alloclab.traces.prepared import ALLOC, FREE, REALLOC
from alloclab.traces.readers.logs import refuse_damaged, skip_foreign
from alloclab.traces.readers.patterns import Lines, Matches, Patterns
from alloclab.traces.side import Frame
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

CALLER = Patterns(caller=["~@ {module:text}[{code}] ", "~@ [{code}] "], odd_caller="~@ *[{}] ", unknown_caller="~")
CALLER_NAMES = r"@\s+(?:([^[]*?):?(?:\(([^()]*?)(?:[-+]\w+)?\))?)\["  # module:(function+offset)[
LOADED = 2**28  # an older glibc prints a caller's address in memory, and not its offset in the module
RECORD = Patterns(
    alloc="+ {address} {size}$",
    free="- {address}$",
    realloc_from="< {address}$",
    realloc_to="> {address} {size}$",
    failed="! {address} {size}$",
    start="= Start$",
    other=["= End$", "$"],
    damaged=["@", "+ 0", "- 0", "< 0", "> 0", "! 0"],
)
FORKED = (
    "the end of an earlier line is repeated here, so the program forked, and the child's calls are mixed in; "
    "use `alloclab record`, which keeps processes apart"
)


def recognises(head: str) -> bool:
    return bool(re.search(r"(?m)^[ \t]*(= Start[ \t]*$|@ .*\][ \t]+[-+<>!][ \t]+0x)", head))


def _refuse_repeated_tail(lines: Lines, strange: np.ndarray, source: Source) -> None:
    """Parent and child both write what was buffered at the fork, which usually begins in the middle of a line."""
    data = lines.chunk.data
    for row in np.flatnonzero(strange)[:100].tolist():
        tail, start = lines.whole(row).encode(), int(lines.starts[row])
        if re.fullmatch(rb"(.*[-+<>!] |[ x0-9a-f]*)[ x0-9a-f]+", tail) and not lines.chunk.unterminated:
            earlier = data.rfind(tail + b"\n", 0, start)
            if earlier > 0 and data[earlier - 1] != ord("\n"):
                raise source.error(FORKED, lines.numbers[row])


def _sites(callers: Matches, lines: Lines, rows: np.ndarray, source: Source) -> np.ndarray:
    def index(at: int) -> int:
        module, function = re.match(CALLER_NAMES, lines.whole(rows[at])).groups()  # type: ignore[union-attr]
        address = int(callers["code"][rows[at]])
        if module := module if module and address < LOADED else None:
            source.modules[module] = None
        return source.sites.index((Frame(address, module, function or None),))

    return for_each_distinct(callers["module"][rows] + callers["code"][rows], index)


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    starts = 0
    waiting = Chunk(b"", 0)  # a < whose > is in the next chunk
    for chunk in chunks:
        if waiting.data:
            chunk = Chunk(waiting.data + chunk.data, chunk.first_line - 1, chunk.unterminated)
        lines = Lines.of(chunk)
        caller = CALLER.match(lines)
        records = RECORD.match(caller.rest)
        damaged = records.are("damaged") | (
            caller.are("caller", "odd_caller") & (records.failed | records.are("other"))
        )
        _refuse_repeated_tail(lines, records.failed | damaged, source)
        refuse_damaged(lines, damaged, "an mtrace record", source)
        skip_foreign(lines, records.failed & ~damaged, source)
        for line in lines.numbers[records.are("start")]:
            if (starts := starts + 1) > 1:
                raise source.error("a second run or a forked process starts here; keep one process in a file", line)

        rows = np.flatnonzero(records.are("alloc", "free", "realloc_from", "realloc_to", "failed"))
        opens, closes = records.are("realloc_from")[rows], records.are("realloc_to")[rows]
        if (unpaired := closes != np.concatenate([[False], opens[:-1]])[: len(rows)]).any():
            cause = "a realloc's < line and > line must follow each other; mend or remove them"
            raise source.error(cause, lines.numbers[rows[unpaired.argmax()]])
        waiting = Chunk(b"", 0)
        if len(rows) and opens[-1]:
            waiting = Chunk(lines.whole(rows[-1]).encode() + b"\n", lines.numbers[rows[-1]])

        address = records["address"][rows]
        failed = records.are("failed")[rows]
        op = np.where(closes | failed, REALLOC, np.where(records.are("free")[rows], FREE, ALLOC))
        key = np.where(closes, np.roll(address, 1), address)
        calls = Events(op, key, records["size"][rows], lines.numbers[rows], np.where(failed, 0, address))
        if (named := caller.are("caller")[rows] & (op != FREE)).any():
            calls.site = calls.column("site")
            calls.site[named] = _sites(caller, lines, rows[named], source)
        yield from_addresses(calls[np.flatnonzero(~opens)], source)
    if waiting.data:
        source.note("unfinished_call", waiting.first_line)
