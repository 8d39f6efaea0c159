"""The stacks of one log, as stacks.h wrote them, with each address put in terms of its ELF file."""

import os
import struct
from collections.abc import Iterator
from itertools import chain

from alloclab.text import as_unicode
from alloclab.traces.record.spool import Log
from alloclab.traces.side import Frame, Modules, Stack
from alloclab.traces.symbols import Named, name_frames

_WINDOW_BYTES = 1 << 16
_STACK, _MODULE = 1, 2
_MODULE_HEAD = struct.Struct("4Q64s")
_SYSTEM_FOLDERS = ("/usr/lib", "/usr/bin/", "/usr/sbin/", "/lib", "/bin/")


def _notes(log: Log) -> Iterator[tuple[int, bytes]]:
    path = log.path.with_name(f"stacks-{log.number}-0")
    content, at = path.read_bytes() if path.exists() else b"", 0
    while at + 8 <= len(content):
        count, kind = divmod(struct.unpack_from("Q", content, at)[0], 256)
        if kind:
            yield kind, content[at + 8 : at + 8 + count]
        at += 8 + count + -count % 8 if kind else _WINDOW_BYTES - at % _WINDOW_BYTES


class _Frames(dict[int, int]):
    """Indices into `found`, by address under the modules that are loaded now."""

    def __init__(self) -> None:
        self.found: list[Frame] = []
        self.build_ids: Modules = {}
        self._loaded: dict[bytes, tuple[int, int, int, str]] = {}  # by their notes

    def load(self, note: bytes) -> None:
        if note in self._loaded:
            return
        bias, start, end, id_bytes, build_id = _MODULE_HEAD.unpack_from(note)
        path = as_unicode(os.fsdecode(os.path.realpath(note[_MODULE_HEAD.size :])))
        self.build_ids[path] = build_id[:id_bytes].hex() or None
        self._loaded = {key: one for key, one in self._loaded.items() if one[1] <= start or end <= one[0]}
        self._loaded[note] = start, end, bias, path
        self.clear()

    def __missing__(self, address: int) -> int:
        around = (Frame(address - bias, path) for low, end, bias, path in self._loaded.values() if low < address <= end)
        self.found.append(next(around, Frame(address)))
        return self.setdefault(address, len(self.found) - 1)


def read_stacks(log: Log, named: Named) -> tuple[list[Stack], Modules]:
    """The stacks in the order of their numbers, and the build id of each module in them."""
    frames, stacks = _Frames(), []
    for kind, note in _notes(log):
        if kind == _MODULE:
            frames.load(note)
        else:
            stacks.append([*map(frames.__getitem__, memoryview(note).cast("Q"))])
    shim = frames.found[0].module if frames.found else ""  # every walk starts there
    # The next build will overwrite the user's own files. The system's can wait until the names are needed.
    own = {path for path in frames.build_ids if path != shim and not path.startswith(_SYSTEM_FOLDERS)}
    names = name_frames(set(frames.found), frames.build_ids, only=own, named=named)[0]
    parts = [() if frame.module == shim else names[frame] for frame in frames.found]
    modules = {path: build_id for path, build_id in frames.build_ids.items() if path != shim}
    return [tuple(chain.from_iterable(map(parts.__getitem__, stack))) for stack in stacks], modules
