"""The temporary folder that the shim writes, as Python reads it. event_log.h defines the layout."""

import ctypes
import os
import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

RING_EVENTS = 4096
SEGMENT_EVENTS = 64 * RING_EVENTS
COMMAND_BYTES = 4096
FAILURES = 64
OPS = ("alloc", "free", "realloc")
OP_BITS = 2


class Event(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("address", "size", "detail", "time_ns")),
        *((name, ctypes.c_int32) for name in ("thread", "op")),
    )


class Tally(ctypes.Structure):
    _fields_ = (("count", ctypes.c_uint64), ("events_before_first", ctypes.c_uint64))


class Failure(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_uint64) for name in ("events_before", "address", "size", "alignment"))


class Header(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_uint64) for name in ("pid", "forked", "hidden_new", "events", "flushed", "write_error")),
        *((name, Tally) for name in ("failed", "nested", "lost")),
        ("failures", Failure * FAILURES),
        ("command", ctypes.c_ubyte * COMMAND_BYTES),
    )


EVENT_BYTES = ctypes.sizeof(Event)
HEADER_BYTES = ctypes.sizeof(Header)


@dataclass(frozen=True)
class Log:
    """The calls of one process from its start, fork or exec until its exit or next exec."""

    path: Path
    number: int
    header: Header
    still_running: bool

    @property
    def arguments(self) -> list[str]:
        text = bytes(self.header.command)
        arguments = text.rstrip(b"\0").decode(errors="replace").split("\0")
        return [*arguments, "..."] if text[-1] else arguments

    @property
    def command(self) -> str:
        return shlex.join(self.arguments)

    @property
    def program(self) -> str:
        return Path(self.arguments[0]).name or "process"

    def only_frees(self) -> bool:
        """Whether there is nothing to replay. A log too long for the ring is taken to have something."""
        if self.header.flushed:
            return False
        ring = self._ring()
        operations = memoryview(ring).cast("i")[Event.op.offset // 4 :: EVENT_BYTES // 4]
        return not ring or set(operations) == {OPS.index("free")}

    def take_full_segments(self, taken: int) -> Iterator[bytes]:
        """The segments that the shim has finished, after the first `taken` events."""
        for index in range(taken // SEGMENT_EVENTS, self.header.flushed // SEGMENT_EVENTS):
            yield self._take_segment(index, SEGMENT_EVENTS)

    def take_rest(self, taken: int) -> Iterator[bytes]:
        """All events after the first `taken`, in order."""
        yield from self.take_full_segments(taken)
        last, events = divmod(self.header.flushed, SEGMENT_EVENTS)
        if tail := (self._take_segment(last, events) if events else b"") + self._ring():
            yield tail

    def _take_segment(self, index: int, events: int) -> bytes:
        """The file is deleted once read, to make room."""
        segment = self.path.with_name(f"segment-{self.number}-{index}")
        with segment.open("rb") as file:
            content = file.read(events * EVENT_BYTES)
        if len(content) != events * EVENT_BYTES:
            raise OSError(f"the temporary file {segment} was cut short")
        segment.unlink()
        return content

    def _ring(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(HEADER_BYTES)
            return file.read((self.header.events - self.header.flushed) * EVENT_BYTES)


@dataclass(frozen=True)
class Launch:
    """An exec or spawn, made when `logs_before` logs had begun."""

    program: str
    pid: int
    logs_before: int


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._counter = folder / "counter"
        self._counter.write_bytes(bytes(8))

    def logs_begun(self) -> int:
        """Counts the processes that could not create their log too."""
        return int.from_bytes(self._counter.read_bytes(), sys.byteorder)

    def has_writers(self) -> bool:
        return any(_is_mapped(path) for path in self.folder.glob("log-*"))

    def growing_logs(self, pid: int) -> list[Log]:
        """The logs of a running process as they stand. Only their full segments may be taken."""
        headers = ((path, _read_header(path)) for path in self.folder.glob(f"log-*-{pid}"))
        return [Log(path, _numbers(path)[0], header, still_running=True) for path, header in headers if header]

    def logs(self) -> list[Log]:
        """The usable logs, oldest first."""
        logs = (_read_log(path) for path in self.folder.glob("log-*"))
        return sorted((log for log in logs if log), key=lambda log: log.number)

    def unrecorded_launches(self, logs: list[Log]) -> list[Launch]:
        """The programs that were started and began no log."""
        latest = {log.header.pid: log.number for log in logs}
        launches = (Launch(str(mark.readlink()), *_numbers(mark)[::-1]) for mark in self.folder.glob("launch-*"))
        missing = (launch for launch in launches if latest.get(launch.pid, 0) <= launch.logs_before)
        return sorted(missing, key=lambda launch: launch.logs_before)


def _numbers(path: Path) -> tuple[int, int]:
    _, number, pid = path.name.split("-")
    return int(number), int(pid)


def _is_mapped(log: Path) -> bool:
    try:
        return os.fsencode(f"{log.parent.name}/{log.name}\n") in Path(f"/proc/{_numbers(log)[1]}/maps").read_bytes()
    except OSError:
        return False


def _read_header(path: Path) -> Header | None:
    """None if the shim could not set the log up, or has yet to."""
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
    header = Header.from_buffer_copy(start.ljust(HEADER_BYTES, b"\0"))
    return header if header.pid else None


def _read_log(path: Path) -> Log | None:
    number, _ = _numbers(path)
    still_running = _is_mapped(path)
    if not (header := _read_header(path)):
        return None
    if still_running:
        path = _freeze(path, header)
    return Log(path, number, header, still_running)


def _freeze(path: Path, header: Header) -> Path:
    """Copy a log that is still being written, and cut `header` back to the events that are certain to be whole."""
    copy = path.with_name(f"frozen-{path.name}")
    copy.write_bytes(path.read_bytes())
    flushed_since = Header.from_buffer_copy(path.read_bytes()).flushed
    if flushed_since != header.flushed or header.events < header.flushed:  # the ring was reused meanwhile
        header.events = header.flushed = flushed_since
    return copy
