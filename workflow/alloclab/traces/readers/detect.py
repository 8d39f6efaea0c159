"""Recognises a file by its content and hands it to its reader. Most readers are imported only when their turn comes."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from alloclab.errors import InputError
from alloclab.traces import limits
from alloclab.traces.discover import is_parts_folder
from alloclab.traces.events import RESET, Events
from alloclab.traces.prepared import FREE
from alloclab.traces.readers import memray, parquet
from alloclab.traces.readers.logs import ESP_DUMP
from alloclab.traces.source import PATTERN_ADVICE, Source, quoted
from alloclab.traces.streams import check_text_size, read_blocks, unpacked
from alloclab.traces.text import Chunk, as_utf8, decode_chunks, without_zero_bytes

HEAD_BYTES = 2**18

TextReader = Callable[[Iterable[Chunk]], Iterator[Events]]

# By format: how its files begin, and its module.
BINARY_READERS = {
    "parquet": (parquet.MAGIC, "parquet"),
    "memray": (memray.MAGIC, "memray"),
    "logger-ring": (rb"alloclab ring 1\0", "ring.dump"),
    "torch-snapshot": (rb"\x80[\x02-\x05][\x95}\](c\x8c]", "pytorch.snapshot"),
}
TORCH_PROFILE = rb'(?s)[^{]{0,200}\{.*?"traceEvents"\s*:\s*\[|\s*\[\s*\{[^\]]*"ph"\s*:'
TOOL_LOGS = ("heaptrack", "mtrace", "valgrind")  # these have sure marks
MODULES = {"csv": "delimited"}
NOT_TRACES = {
    rb"PK\x03\x04": "an archive within an archive; unpack it",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\xfd7zXZ|BZh\d1AY|7z\xbc\xaf": "compressed with xz, bzip2 or 7-Zip; unpack it, or use gzip or zstd",
    rb"\x1f\x8b|\x28\xb5\x2f\xfd": "compressed twice; unpack it once",
    rb"(?s:.{257})ustar[\0 ]": "a tar archive; unpack it",
    rb"ARROW1": "an Arrow IPC (Feather) file; save it as Parquet",
    rb"\x7fELF": "a program; record its trace with `alloclab record -o OUT.parquet -- PROGRAM`",
    rb"version https://git-lfs": "a Git LFS pointer; fetch its content with `git lfs pull`",
    rb"desc: .*\ncmd: ": "a massif profile, which holds no single calls; use valgrind --trace-malloc=yes",
}
# Text in which the general reader would find calls that are not the heap's.
MISLEADING = {
    r'(?s)\A\s*\{\s*"events"\s*:\s*\[.{0,2000}"ctx_name"': "this is the JSON of ESP-IDF's sysviewtrace_proc.py, which "
    "is not read; run that with -p in place of -j, and give what it prints",
    "__LOG_MEMORY__ MemoryLog": "this is TensorFlow's memory log, whose blocks are numbered by each allocator apart. "
    f"To read it all the same, with `requested_bytes` as the size, {PATTERN_ADVICE}",
}
DUMP_CAUSE = (
    "no address comes twice, so this seems to be a dump of the blocks at one moment. That is no trace: it does not say "
    "when blocks come and go. To get a trace, add the C file that `alloclab logger` writes, or use `alloclab record`"
)
ESP_DUMP_CAUSE = (
    "this is the output of ESP-IDF's heap_trace_dump, which is not a trace: it does not say when each block was freed, "
    "and in leak mode it lists only the blocks that survive. To get a trace, use host-based heap tracing "
    "(heap_trace_init_tohost, then sysviewtrace_proc.py -p), or add the C file that `alloclab logger` writes"
)


def _module(name: str) -> ModuleType:
    return import_module(f"alloclab.traces.readers.{MODULES.get(name, name)}")


def read_events(path: Path, source: Source) -> Iterator[Events]:
    yield from _read(path, source)
    source.check_settings_were_used()


def _read(path: Path, source: Source) -> Iterator[Events]:
    if is_parts_folder(path):
        source.format = "parquet"
        yield from parquet.read(path, source)
        return
    with closing(read_blocks(path)) as later_blocks:
        start = next(later_blocks, b"")
        blocks = itertools.chain([start], later_blocks)
        for name, (magic, module) in BINARY_READERS.items():
            if re.match(magic, start):
                source.format = name
                with unpacked(path) as plain:
                    yield from _module(module).read(plain, source)
                return
        for magic, description in NOT_TRACES.items():
            if re.match(magic, start):
                raise source.error(f"this is {description}")
        check_text_size(path, path.stat().st_size)
        text = as_utf8(blocks, source.name)
        start = next(text, b"")
        text = itertools.chain([start], text)
        if re.match(TORCH_PROFILE, start[:HEAD_BYTES]) and not source.reading.has_patterns:
            source.format = "torch-profile"
            yield from _module("pytorch.profile").read(text, source)
        else:
            yield from _read_text(decode_chunks(text, source.name, decoded=True), source)


def _read_text(chunks: Iterator[Chunk], source: Source) -> Iterator[Events]:
    opening: list[Chunk] = []
    while sum(len(chunk.data) for chunk in opening) < HEAD_BYTES and (chunk := next(chunks, None)):
        opening.append(chunk)
    head = _as_head(b"".join(chunk.data for chunk in opening)[:HEAD_BYTES])
    if not (reader := _reader_for(head, source) or _reader_further_on(opening, chunks, source)):
        raise _not_recognised(head, source)
    source.suspects_blocks = "pvPortMalloc" in head

    bytes_since_event, latest = 0, Chunk(b"", 0)
    resets: list[int] = []

    def watched() -> Iterator[Chunk]:
        nonlocal bytes_since_event, latest
        for latest in itertools.chain(opening, chunks):
            if bytes_since_event > limits.MAX_BYTES_WITHOUT_EVENT:
                limit = limits.binary_size(limits.MAX_BYTES_WITHOUT_EVENT)
                raise source.error(f"more than {limit} of text, the limit, holds no allocation call", latest.first_line)
            bytes_since_event += len(latest.data)
            if source.reading.reset_pattern:
                latest = _module("expressions").without_resets(latest, resets, source)
            yield without_zero_bytes(latest, source.name, is_noise=source.from_device)

    for events in reader(watched()):
        if (events.op < RESET).any() or source.format == "lifetimes":
            bytes_since_event = 0
        may_lack_digits = latest.unterminated and latest.data[-2:-1].isalnum()
        if may_lack_digits and len(events) and events.place[-1] == latest.first_line and events.op[-1] != FREE:
            source.note("unterminated_line", latest.first_line)
        yield events.with_marks(RESET, resets)
        resets.clear()


def _as_head(data: bytes) -> str:
    return data.replace(b"\0", b"").decode(errors="ignore")


def _reader_for(head: str, source: Source) -> TextReader | None:
    """Formats with surer marks come first. A line of a console's chatter can look like JSON, a header or a script."""

    def first_of(names: Iterable[str], test: str) -> TextReader | None:
        for name in names:
            if getattr(module := _module(name), test)(head):
                source.format = name
                return partial(module.read, head, source=source)
        return None

    if source.reading.has_patterns:
        source.format, source.from_device = "patterns", True
        return partial(_module("console.own_patterns").read, source=source)
    for mark, cause in MISLEADING.items():
        if re.search(mark, head):
            raise source.error(cause)
    if reader := first_of(TOOL_LOGS, "recognises") or first_of(("jsonl", "csv"), "is_sure_of"):
        return reader
    if reader := _console_reader(head, source, printf=False) or first_of(["ltrace"], "recognises"):
        return reader
    if not _module("csv").lacks_one_column(head) and (reader := _console_reader(head, source, printf=True)):
        return reader
    reader = first_of(("jsonl", "csv", "script", "rep"), "recognises")
    return reader or _console_reader(head, source, printf=True, sizes_only=True)


def _console_reader(head: str, source: Source, printf: bool, sizes_only: bool = False) -> TextReader | None:
    if not printf and re.search(r"~alloclab[A-Za-z0-9+/]{24}", head):
        source.format, source.from_device = "logger-ring", True
        return partial(_module("ring.drained").read, source=source)
    console = _module("console.reader")
    if not (dialect := console.sizes_only(head, source) if sizes_only else console.dialect_of(head, source, printf)):
        return None
    source.format, source.from_device = dialect.name, dialect.from_device
    return partial(console.read, dialect)


def _reader_further_on(opening: list[Chunk], chunks: Iterator[Chunk], source: Source) -> TextReader | None:
    """A device may talk for a long time before its first call. The chunks that are looked at join `opening`."""
    seen, dump = 0, None
    for at in itertools.count():
        if at == len(opening):
            if seen > limits.MAX_BYTES_WITHOUT_EVENT or not (chunk := next(chunks, None)):
                break
            opening.append(chunk)
        seen += len(opening[at].data)
        text = _as_head(opening[at].data)
        if seen > HEAD_BYTES and (
            reader := _console_reader(text, source, False) or _console_reader(text, source, True)
        ):
            return reader
        dump = dump or ESP_DUMP.search(text)
    if dump:
        raise source.error(ESP_DUMP_CAUSE)
    return None


def _not_recognised(head: str, source: Source) -> InputError:
    if not head.strip():
        return source.error(
            "the file is empty" if len(head) < HEAD_BYTES else "the file begins with nothing but blanks"
        )
    blocks = re.findall(r"(?im)^.*?\b(0x[0-9a-f]{5,16}|(?=\d*[a-f])[0-9a-f]{8})\b", head)
    if len(set(blocks)) == len(blocks) > max(2, head.strip().count("\n") // 2):
        return source.error(DUMP_CAUSE)
    if lacking := _module("csv").lacks_one_column(head):
        return source.error(f"{lacking[0]}. If this is a log of an unknown format, {PATTERN_ADVICE}", lacking[1])
    line = head.count("\n", 0, len(head) - len(head.lstrip())) + 1
    first = quoted(head.lstrip().partition("\n")[0])
    cause = f"{first} begins no known format, and no call was found after it. To read an unknown format"
    return source.error(f"{cause}, {PATTERN_ADVICE}", line)
