"""Recognises a file by its content and hands it to its reader."""

import itertools
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from alloclab.errors import InputError
from alloclab.traces import limits
from alloclab.traces.discover import is_parts_folder
from alloclab.traces.events import Events
from alloclab.traces.prepared import FREE
from alloclab.traces.readers import delimited, heaptrack, jsonl, ltrace, memray, mtrace, parquet, rep, script, valgrind
from alloclab.traces.source import Source, quoted
from alloclab.traces.streams import check_text_size, read_blocks, unpacked
from alloclab.traces.tables.names import missing_column
from alloclab.traces.text import Chunk, decode_chunks

HEAD_BYTES = 2**18

BINARY_READERS = {"parquet": parquet, "memray": memray}
# The first to recognise the text reads it, so formats with surer marks come first.
TEXT_READERS = {
    "heaptrack": heaptrack,
    "mtrace": mtrace,
    "valgrind": valgrind,
    "jsonl": jsonl,
    "csv": delimited,
    "ltrace": ltrace,
    "script": script,
    "rep": rep,
}
NOT_TRACES = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\xfd7zXZ|BZh\d1AY|7z\xbc\xaf": "compressed with xz, bzip2 or 7-Zip; unpack it, or use gzip or zstd",
    rb"\x1f\x8b|\x28\xb5\x2f\xfd": "compressed twice; unpack it once",
    rb"(?s:.{257})ustar[\0 ]": "a tar archive; unpack it",
    rb"ARROW1": "an Arrow IPC (Feather) file; save it as Parquet",
    rb"\x7fELF": "a program; record its trace with `alloclab record -o OUT.parquet -- PROGRAM`",
    rb"version https://git-lfs": "a Git LFS pointer; fetch its content with `git lfs pull`",
    rb"desc: .*\ncmd: ": "a massif profile, which holds no single calls; use valgrind --trace-malloc=yes",
}


def read_events(path: Path, source: Source) -> Iterator[Events]:
    if is_parts_folder(path):
        source.format = "parquet"
        yield from parquet.read(path, source)
        return
    with closing(read_blocks(path)) as blocks:
        start = next(blocks, b"")
        for name, reader in BINARY_READERS.items():
            if start.startswith(reader.MAGIC):
                source.format = name
                with unpacked(path) as plain:
                    yield from reader.read(plain, source)
                return
        for magic, description in NOT_TRACES.items():
            if re.match(magic, start):
                raise source.error(f"this is {description}")
        check_text_size(path, path.stat().st_size)
        yield from _read_text(decode_chunks(itertools.chain([start], blocks), source.name), source)


def _read_text(chunks: Iterator[Chunk], source: Source) -> Iterator[Events]:
    opening: list[Chunk] = []
    while sum(len(chunk.data) for chunk in opening) < HEAD_BYTES and (chunk := next(chunks, None)):
        opening.append(chunk)
    head = b"".join(chunk.data for chunk in opening)[:HEAD_BYTES].decode(errors="ignore")
    name = next((name for name, reader in TEXT_READERS.items() if reader.recognises(head)), None)
    if name is None:
        raise _not_recognised(head, source)
    source.format = name

    bytes_since_event, latest = 0, opening[-1]

    def watched() -> Iterator[Chunk]:
        nonlocal bytes_since_event, latest
        for latest in itertools.chain(opening, chunks):
            if bytes_since_event > limits.MAX_BYTES_WITHOUT_EVENT:
                limit = limits.binary_size(limits.MAX_BYTES_WITHOUT_EVENT)
                raise source.error(f"more than {limit} of text, the limit, holds no allocation call", latest.first_line)
            bytes_since_event += len(latest.data)
            yield latest

    for events in TEXT_READERS[name].read(head, watched(), source):
        if len(events) or source.format == "lifetimes":
            bytes_since_event = 0
        may_lack_digits = latest.unterminated and latest.data[-2:-1].isalnum()
        if may_lack_digits and len(events) and events.place[-1] == latest.first_line and events.op[-1] != FREE:
            source.note("unterminated_line", latest.first_line)
        yield events


def _not_recognised(head: str, source: Source) -> InputError:
    if not head.strip():
        return source.error(
            "the file is empty" if len(head) < HEAD_BYTES else "the file begins with nothing but blanks"
        )
    if header := delimited.find_header(head, complete=False):
        return source.error(missing_column(header.names) or "separate the columns with commas", header.line)
    line = head.count("\n", 0, len(head) - len(head.lstrip())) + 1
    formats = ", ".join([*BINARY_READERS, *TEXT_READERS])
    first = quoted(head.lstrip().partition("\n")[0])
    return source.error(f"{first} begins no known format ({formats}); a table needs a header such as op,id,size", line)
