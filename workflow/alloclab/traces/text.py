"""The one place where bytes become text: any usual encoding and line ending in, UTF-8 lines out."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from alloclab.errors import InputError
from alloclab.traces import limits

# A byte-order mark, or else the zero bytes of ASCII characters. UTF-32 comes first: its mark begins with UTF-16's.
WIDE_ENCODINGS = {
    "utf-32-le": rb"\xff\xfe\0\0|([^\0]\0\0\0){2}",
    "utf-32-be": rb"\0\0\xfe\xff|(\0\0\0[^\0]){2}",
    "utf-16-le": rb"\xff\xfe|(..){0,32}?([^\0]\0){4}",
    "utf-16-be": rb"\xfe\xff|(..){0,32}?(\0[^\0]){4}",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Every keyword and digit is ASCII, so a wrong guess at the code page cannot change a number."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("alloclab.windows-1252", _as_windows_1252)


@dataclass(frozen=True)
class Chunk:
    """Whole lines of UTF-8, each ending in a line feed."""

    data: bytes
    first_line: int
    unterminated: bool = False  # the file's last line, alone, which had no line break and may be cut short


def _wide_encoding(start: bytes) -> str | None:
    return next((name for name, pattern in WIDE_ENCODINGS.items() if re.match(pattern, start, re.DOTALL)), None)


def as_utf8(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
    blocks = iter(blocks)
    start = next(blocks, b"")
    wide = _wide_encoding(start[:256])
    decoder = codecs.getincrementaldecoder(wide or "utf-8")("strict" if wide else "alloclab.windows-1252")
    try:
        for block in itertools.chain([start], blocks):
            if not wide and block.isascii() and not decoder.getstate()[0]:
                yield block
            else:
                yield decoder.decode(block).replace("\ufeff", "").encode()  # joined files have marks in the middle
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: the {wide} text is damaged or cut short ({error.reason})") from None


def _tidied(data: bytes) -> bytes:
    if b"\x1b" in data:
        from alloclab.traces.escapes import without_escapes  # config.yaml is read here too, without numpy

        data = without_escapes(data)
    for ending in (b"\r\n", b"\r\n", b"\r"):  # twice, for \r\r\n
        if b"\r" in data:
            data = data.replace(ending, b"\n")
    return data


def _check(data: bytes, first_line: int, name: str) -> None:
    position = 0
    while len(data) - position > limits.MAX_LINE_BYTES:
        if (line_end := data.rfind(b"\n", position, position + limits.MAX_LINE_BYTES + 1)) < 0:
            line, limit = first_line + data.count(b"\n", 0, position), limits.binary_size(limits.MAX_LINE_BYTES)
            raise InputError(f"{name}, line {line}: the line is longer than the limit of {limit}")
        position = line_end + 1


def without_zero_bytes(chunk: Chunk, name: str, is_noise: bool = False) -> Chunk:
    """A serial line delivers zero bytes when a board resets. In other text they are an error."""
    if (position := chunk.data.find(b"\0")) < 0:
        return chunk
    if is_noise:
        return replace(chunk, data=chunk.data.replace(b"\0", b""))
    line = chunk.first_line + chunk.data.count(b"\n", 0, position)
    raise InputError(f"{name}, line {line}: a zero byte, so the file is damaged, is not text, or mixes encodings")


def decode_chunks(blocks: Iterable[bytes], name: str, decoded: bool = False) -> Iterator[Chunk]:
    """`decoded` says that the blocks are UTF-8 already."""
    line, rest = 1, b""
    for block in blocks if decoded else as_utf8(blocks, name):
        data = rest + block
        held = data[-2:][len(data[-2:].rstrip(b"\r")) :]  # its line feed may open the next block
        data = _tidied(data[: len(data) - len(held)])
        _check(data, line, name)
        end = data.rfind(b"\n") + 1
        rest = data[end:] + held
        if end:
            yield Chunk(data[:end], line)
            line += data.count(b"\n")
    if last := rest.rstrip(b"\r\x1a"):  # DOS tools end a file with Ctrl-Z
        yield Chunk(last + b"\n", line, unterminated=b"\r" not in rest)


def from_line(chunks: Iterable[Chunk], line: int) -> Iterator[Chunk]:
    """The same text without the lines before `line`."""
    for chunk in chunks:
        if chunk.first_line >= line:
            yield chunk
        elif rest := chunk.data.split(b"\n", line - chunk.first_line)[-1]:
            yield Chunk(rest, line)


def read_text(path: Path) -> str:
    """A small file, decoded as traces are."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.MAX_SMALL_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > limits.MAX_SMALL_TEXT_BYTES:
        raise InputError(f"{path}: is larger than the limit of {limits.binary_size(limits.MAX_SMALL_TEXT_BYTES)}")
    chunks = (without_zero_bytes(chunk, str(path)) for chunk in decode_chunks([content], str(path)))
    return b"".join(chunk.data[:-1] if chunk.unterminated else chunk.data for chunk in chunks).decode()
