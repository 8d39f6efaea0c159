"""malloc-lab traces: a few header numbers, then `a id size`, `r id size` and `f id`."""

import re
from collections.abc import Iterable, Iterator

from alloclab.traces.events import Events
from alloclab.traces.readers.delimited import TITLE_LINES, Header, read_rows
from alloclab.traces.source import Source, quoted
from alloclab.traces.text import Chunk, from_line

FIRST_CALL = re.compile(r'(?im)^[ \t]*"?[arf]"?(?:[ \t]*([,;])[ \t]*|[ \t]+)"?\d+\b')


def recognises(head: str) -> bool:
    call = FIRST_CALL.search(head)
    if call is None or head.count("\n", 0, call.start()) >= TITLE_LINES:
        return False
    below = head[call.start() :][:4096]
    return 3 * len(FIRST_CALL.findall(below)) >= len(re.findall(r"(?m)^[ \t\"]*\w", below))  # not one line of some log


def read(head: str, chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    call = FIRST_CALL.search(head)
    assert call is not None
    above = head[: call.start()].split("\n")[:-1]
    header = {}
    for number, line in enumerate(above, 1):
        if re.match(r'\s*"?[-\d]', line):
            text = re.split("#|//", line)[0]
            header[number] = {*re.findall(r"\d+", text), re.sub(r"\D", "", text)}  # with and without thousands marks
        elif re.match(r"\s*\w+[\s,;]+-?\d+[\s,;]+-?\d+\s*$", line):
            raise source.error(f"{quoted(line)} is not a call; write a, r or f, then the id and the size", number)

    calls, columns = 0, Header(["op", "id", "size"], call[1] or " ", len(above))
    for events in read_rows(columns, from_line(chunks, len(above) + 1), source):
        calls += len(events)
        yield events

    # The headers in circulation put the number of calls on different lines, and often get it wrong.
    if len(header) > 1 and not any(str(calls) in numbers for numbers in header.values()):
        message = f"the header's number of calls is not the {calls} found; all of those are replayed"
        source.note("header_count", min(header), message)
