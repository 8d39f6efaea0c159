"""A memory snapshot, from torch.cuda.memory._dump_snapshot. Places count the entries of the device's history."""

import io
import pickle
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from allocators.core.arena import available_memory
from alloclab.traces import limits
from alloclab.traces.events import MISSING, Events, from_addresses
from alloclab.traces.heaps import HeapChoice
from alloclab.traces.prepared import ALLOC, FREE
from alloclab.traces.readers.pytorch.history import with_older_blocks
from alloclab.traces.side import Frame, Stack
from alloclab.traces.source import Source, quoted

ACTIONS = {"alloc": ALLOC, "oom": ALLOC, "free_completed": FREE, "free": FREE}  # an oom has no address
WATCHED_BYTES, SPARE_BYTES = 2**20, 2**27
SMALLER = "record with stacks='python' or a smaller max_entries"
NO_HISTORY = (
    "this PyTorch snapshot has no history, only the blocks of one moment; "
    "call torch.cuda.memory._record_memory_history() before the work"
)


class _NamesCodeError(Exception):
    pass


class _PlainUnpickler(pickle.Unpickler):
    """Builds numbers, text, lists and dicts. A pickle can run code only through a class or function that it names."""

    def find_class(self, module: str, name: str) -> NoReturn:
        raise _NamesCodeError(f"{module}.{name}")


class _WatchedFile(io.FileIO):
    """Stops the unpickler while there is memory left. Linux would not refuse it more, but kill the process."""

    def readinto(self, buffer: Any) -> int | None:
        if self.tell() and available_memory() < SPARE_BYTES:
            raise MemoryError
        return super().readinto(buffer)


def read(path: Path, source: Source) -> Iterator[Events]:
    source.unit = "entry"
    with suppress(MemoryError):  # what was loaded is let go before the message is made
        return iter([_events(path, source)])
    cause = "there is not enough memory to load this pickle, as a snapshot takes up to 20 times its size"
    raise source.error(f"{cause}; free some memory, or {SMALLER}")


def _events(path: Path, source: Source) -> Events:
    snapshot = _load(path, source)
    if isinstance(snapshot, list) and snapshot and isinstance(snapshot[0], dict) and "blocks" in snapshot[0]:
        raise source.error(NO_HISTORY)
    if not isinstance(snapshot, dict) or not {"segments", "device_traces"} & snapshot.keys():
        raise source.error("this pickle is of an unknown format; the only kind read is a PyTorch memory snapshot")
    try:
        histories = snapshot.get("device_traces", [])
        segments = snapshot.get("segments", [])
        _check_length(sum(map(len, histories)) + sum(len(one["blocks"]) for one in segments), path, source)
        device = _choose(histories, source)
        recorded = from_addresses(_calls(histories[device]), source)
        live = _live_blocks(segments, device)
        sizes = {address: block.get("requested_size") or block["size"] for address, block in live.items()}
        calls = with_older_blocks(recorded, sizes, source)
        # An older block that is freed in the recording may have left its address to another.
        older, freed = calls.key[: len(calls) - len(recorded)].tolist(), set(recorded.key.tolist())
        owners: list[Any] = [{} if address in freed else live[address] for address in older]
        owners += [histories[device][place - 1] for place in recorded.place.tolist()]
        frames = [() if op == FREE else one.get("frames") or () for one, op in zip(owners, calls.op, strict=True)]
        distinct = {id(one): one for one in frames}  # PyTorch gives equal stacks one list
        indices = {key: source.sites.index(_stack(one)) for key, one in distinct.items()}
        sites = np.fromiter((indices[id(one)] for one in frames), np.int32)
        calls.site = sites if source.sites.values else None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)
        raise source.error(f"this is not a PyTorch memory snapshot of a known layout: {cause}") from None
    return calls


def _load(path: Path, source: Source) -> Any:
    if path.stat().st_size > limits.MAX_PICKLE_BYTES:
        limit = limits.binary_size(limits.MAX_PICKLE_BYTES)
        raise source.error(f"a pickle is read whole, and may have {limit}; {SMALLER}")
    try:
        with io.BufferedReader(_WatchedFile(path), WATCHED_BYTES) as file:
            return _PlainUnpickler(file).load()
    except MemoryError:
        raise
    except _NamesCodeError as name:
        cause = f"this pickle names {quoted(name)}, and is refused, since loading it could run code"
        raise source.error(f"{cause}; a PyTorch memory snapshot holds only plain data") from None
    except Exception as error:  # pickle raises nearly anything at bad data
        raise source.error(f"the pickle is damaged or cut short ({quoted(error)})") from None


def _check_length(count: int, path: Path, source: Source) -> None:
    """A pickle can name one list many times, and so stand for far more than it holds."""
    if count > (size := path.stat().st_size):
        cause = f"this pickle repeats its lists, so that {size:,} bytes stand for {count:,} entries and blocks"
        raise source.error(f"{cause}; no PyTorch memory snapshot does that")
    if count > limits.MAX_PROFILE_EVENTS:
        raise source.error(f"a snapshot may have {limits.MAX_PROFILE_EVENTS:,} entries and blocks; {SMALLER}")


def _choose(histories: list[list[Any]], source: Source) -> int:
    devices = np.repeat(np.arange(len(histories)), [len(history) for history in histories])
    if not len(devices):
        raise source.error(NO_HISTORY)
    choice = HeapChoice(source, "device", "cuda:{}".format)
    kept = choice.keep(devices, np.zeros(len(devices), np.int64))
    choice.check()
    return int(devices[kept.argmax()])


def _calls(history: list[Any]) -> Events:
    rows = [
        (ACTIONS[action], 0 if action == "oom" else entry["addr"], entry["size"], place, entry.get("time_us", 0))
        for place, entry in enumerate(history, 1)
        if (action := entry["action"]) in ACTIONS
    ]
    op, address, size, place, time_us = np.array(rows, np.uint64).reshape(-1, 5).T
    times = np.where(time_us != 0, time_us.astype(np.int64) * 1000, MISSING) if time_us.any() else None
    return Events(op.astype(np.uint8), address, size, place.astype(np.int64), time_ns=times)


def _stack(frames: Sequence[Any]) -> Stack:
    """Frames come innermost first. One in C++ whose source is unknown has ?? for its file."""
    return tuple(_frame(frame["name"], frame["filename"], frame["line"]) for frame in frames)


@lru_cache(maxsize=2**16)
def _frame(name: str, file: str, line: int) -> Frame:
    return Frame(None, None, str(name) or None, None if file in ("", "??") else str(file), int(line) or None)


def _live_blocks(segments: list[Any], device: int) -> dict[int, Any]:
    """Blocks by address. Early versions give a block's place only by the sizes of those before it."""
    live = {}
    for segment in (segment for segment in segments if segment.get("device", 0) == device):
        address = segment["address"]
        for block in segment["blocks"]:
            if block["state"].startswith("active"):
                live[block.get("address", address)] = block
            address += block["size"]
    return live
