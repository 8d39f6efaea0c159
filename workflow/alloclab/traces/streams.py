"""The bytes of a file, whether it is plain or compressed."""

import re
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pyarrow as pa

from alloclab.errors import InputError
from alloclab.traces import limits
from alloclab.traces.discover import NOT_A_TRACE

BLOCK_BYTES = 2**21
CODECS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a frame to skip
    "lz4": rb"\x04\x22\x4d\x18",  # memray compresses its captures so
    "zip": rb"PK\x03\x04",
}
ZIP_ERRORS = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError


def codec_of(start: bytes) -> str | None:
    return next((codec for codec, magic in CODECS.items() if re.match(magic, start)), None)


def check_text_size(path: Path, size: int) -> None:
    if size > limits.MAX_TEXT_BYTES:
        limit = limits.binary_size(limits.MAX_TEXT_BYTES)
        raise InputError(f"{path}: the content is beyond the limit of {limit}; split it, or use Parquet")


def _only_member(file: IO[bytes], path: Path) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    if {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()):
        raise InputError(f"{path}: this is a spreadsheet workbook or a document; save the sheet as CSV")
    members = [one for one in archive.filelist if not (one.is_dir() or NOT_A_TRACE.fullmatch(Path(one.filename).name))]
    if len(members) != 1:
        raise InputError(f"{path}: this zip archive holds {len(members):,} files, not one trace; unpack it")
    # zipfile unpacks the other methods with no bound on memory.
    if members[0].flag_bits & 1 or members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: this zip archive is encrypted, or not compressed with deflate; unpack it")
    return archive.open(members[0])


def read_blocks(path: Path) -> Generator[bytes, None, None]:
    """The decompressed content, in pieces."""
    codec = None
    try:
        # A pipe cannot be read twice, once to recognise it and once for its events, and opening one may block.
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: this is not a regular file; give the path of a saved trace")
        with path.open("rb") as file:
            codec = codec_of(file.peek(4))
            stream = pa.CompressedInputStream(file, codec) if codec and codec != "zip" else file
            stream = _only_member(file, path) if codec == "zip" else stream
            total = 0
            while block := stream.read(BLOCK_BYTES):
                total += len(block)
                check_text_size(path, total)
                yield block
    except (OSError, pa.ArrowException, *ZIP_ERRORS) as error:
        if codec:
            raise InputError(f"{path}: the {codec} data is damaged or cut short ({error})") from None
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """`path`, or a temporary decompressed copy, for the formats that are read by seeking."""
    with path.open("rb") as file:
        compressed = codec_of(file.read(4))
    if not compressed:
        yield path
        return
    with tempfile.NamedTemporaryFile(prefix="alloclab-") as copy:
        for block in read_blocks(path):
            copy.write(block)
            if copy.tell() > limits.MAX_UNPACKED_BYTES:
                limit = limits.binary_size(limits.MAX_UNPACKED_BYTES)
                raise InputError(f"{path}: unpacks to more than the limit of {limit}; decompress it first")
        copy.flush()
        yield Path(copy.name)
