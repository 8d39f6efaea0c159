"""A profiler trace, from export_chrome_trace with profile_memory=True. Places count its [memory] events.

The file may be one line of gigabytes. So it is not parsed as JSON: each event is put on a line of its own, and those
lines are read by their shapes.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from alloclab.traces import limits
from alloclab.traces.events import Events, from_addresses
from alloclab.traces.heaps import HeapChoice
from alloclab.traces.prepared import ALLOC
from alloclab.traces.readers.console.shapes import Line, Number
from alloclab.traces.readers.console.steps import Found, Kind, Planner, Step
from alloclab.traces.readers.pytorch.history import with_older_blocks
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

OPEN, CLOSE, NEWLINE, SPACE = b"{}\n "
IS_MEMORY = re.compile(r'"name"\s*:\s*"\[(memory|OutOfMemory)\]"')
DEVICE_TYPES = {0: "cpu", 1: "cuda", 6: "hip", 9: "xla", 12: "xpu", 13: "mps"}  # c10::DeviceType
IDS = 2**16  # a device is its type times this, plus its id


def read(blocks: Iterable[bytes], source: Source) -> Iterator[Events]:
    source.unit = "event"
    planner = Planner(_interpret, IS_MEMORY.search)
    parts: list[list[np.ndarray]] = []
    count = 0
    for chunk in _one_event_a_line(blocks, source):
        parts.append(_columns(planner.steps_of(chunk), source))
        if (count := count + len(parts[-1][0])) > limits.MAX_PROFILE_EVENTS:
            raise source.error(f"a profile may have {limits.MAX_PROFILE_EVENTS:,} memory events; record fewer steps")
    if not count:
        raise source.error("this Chrome trace has no [memory] events; in PyTorch, profile with profile_memory=True")
    op, address, size, device, time_ns, total = (np.concatenate(column) for column in zip(*parts, strict=True))
    calls = Events(op, address, size, np.arange(1, count + 1), time_ns=time_ns)

    rows = np.flatnonzero(_chosen(device, calls.place, source))
    rows = rows[np.argsort(time_ns[rows], kind="stable")]  # the file goes thread by thread
    recorded = from_addresses(calls[rows], source)
    calls = with_older_blocks(recorded, {}, source)
    if len(real := rows[address[rows] != 0]) and total[first := real[0]] and device[first] >= IDS:
        change = int(size[first]) * (1 if op[first] == ALLOC else -1)
        unseen = int(total[first]) - change - int(calls.size[: len(calls) - len(recorded)].sum())
        if unseen > 0:
            message = f"{unseen:,} bytes were allocated before the profile and never freed in it; add them to the heap"
            source.note("unseen_blocks", first + 1, message)
    yield calls


def _one_event_a_line(blocks: Iterable[bytes], source: Source) -> Iterator[Chunk]:
    """An event with its arguments is the braces { { } }, and memory events have no others in their text."""
    rest = b""
    ending = b""
    for block in blocks:
        text = np.frombuffer(bytearray(b"").join((rest, block, b"\n")), np.uint8)
        text[:-1][text[:-1] == NEWLINE] = SPACE
        ending = (ending + block[-4096:]).rstrip(b" \t\r\n`")[-4096:]
        braces = np.flatnonzero((text == OPEN) | (text == CLOSE))
        opens = text[braces] == OPEN
        events = np.flatnonzero(opens[:-3] & opens[1:-2] & ~opens[2:-1] & ~opens[3:]) if len(braces) > 3 else braces[:0]
        unfinished = braces[max(len(braces) - 3, events[-1] + 4 if len(events) else 0) :]
        end = max(unfinished[0], len(text) - limits.MAX_LINE_BYTES) if len(unfinished) else len(text) - 1
        rest = text[end:-1].tobytes()
        text[braces[events]] = text[braces[events + 3]] = text[end] = NEWLINE
        yield Chunk(text[: end + 1].tobytes(), 1)
    if not re.search(rb"\]$|\]\s*(,[^{]*)?}$", ending):  # the list of events must have been closed
        source.note("unfinished_capture", 0, "the profile breaks off, so its last events are missing")


def _interpret(line: Line) -> list[Step]:
    numbers = {number.start: number for number in line.numbers}

    def value(key: str, skipping: str = "") -> Number | None:
        match = re.search(rf'"{key}"\s*:\s*"?{skipping}', line.text)
        return numbers.get(match.end()) if match else None

    size, address = value("Bytes", "-?"), value("Addr", "-?")
    failed = "[OutOfMemory]" in line.text
    if not size or not (address or failed):
        return [Step(Kind.UNREAD)]
    return [
        Step(
            Kind.FREE if re.search(r'"Bytes"\s*:\s*"?-', line.text) else Kind.ALLOC,
            address=address or 0,
            size=size,
            heap=value("Device Type") or 0,
            thread=value("Device Id") or 0,
            serial=value("ts") or 0,
            count=value("ts", r"\d+\.") or 0,  # the fraction of a microsecond
            result=value("Total Allocated") or 0,
        )
    ]


def _columns(found: Found, source: Source) -> list[np.ndarray]:
    rows = np.flatnonzero(found.kind != Kind.CHATTER)
    found = replace(found, rows=found.rows[rows], chosen=found.chosen[rows])
    kind = found.kind
    if Kind.UNREAD in kind:
        raise source.error("the [memory] events have no Addr, so frees cannot be matched; profile with a newer PyTorch")
    address, size, device_type, device_id, microseconds, fraction, total = (
        found.values(field, "decimal") for field in ("address", "size", "heap", "thread", "serial", "count", "result")
    )
    nanoseconds = (fraction * 10.0 ** (3.0 - found.values("count", "length"))).astype(np.int64)
    time_ns = microseconds.astype(np.int64) * 1000 + nanoseconds
    return [kind, address, size, device_type * IDS + device_id, time_ns, total]


def _device_name(device: int) -> str:
    kind, number = divmod(device, IDS)
    return f"{DEVICE_TYPES.get(kind, f'type{kind}')}:{number}" if kind else "cpu"


def _chosen(device: np.ndarray, places: np.ndarray, source: Source) -> np.ndarray:
    """Every profile has the CPU's events, so beside a single accelerator they need no choice."""
    candidates = np.ones(len(device), bool)
    if source.reading.device is None and (device >= IDS).any():
        candidates = device >= IDS
        message = "a call on the CPU's heap; skipped, as the file has an accelerator. `--read device=cpu` takes these"
        source.note_all("other_heap", places[~candidates], message)
    choice = HeapChoice(source, "device", _device_name)
    candidates[candidates] = choice.keep(device[candidates], places[candidates])
    choice.check()
    return candidates
