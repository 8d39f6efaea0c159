"""Files that are either whole or absent, and the folder for compiled code."""

import errno
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling to write; it becomes `path` only if the block finishes and the bytes reach the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        if error.errno in NO_ROOM or str(error.filename) == str(partial):  # name the file that the user knows
            raise OSError(error.errno, os.strerror(error.errno or 0), str(path)) from error
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomic_output(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def cache_folder() -> Path:
    """$ALLOCLAB_CACHE, else the user's cache folder. Entries are named by content, so it is always safe to delete."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "alloclab"
    folder = Path(os.environ.get("ALLOCLAB_CACHE") or default).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def digest(*parts: object) -> str:
    """A short name for any JSON-like content; a Path stands for the bytes of its file."""

    def content(part: object) -> str:
        return hashlib.sha256(part.read_bytes()).hexdigest() if isinstance(part, Path) else repr(part)

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=content).encode()).hexdigest()[:20]
