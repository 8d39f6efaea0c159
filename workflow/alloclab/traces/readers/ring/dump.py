"""The variable alloclab_ring, as a debugger saves it. Places count the logger's records."""

import struct
from collections.abc import Iterator
from pathlib import Path

from alloclab.traces.events import Events
from alloclab.traces.prepared import REALLOC
from alloclab.traces.readers.ring.records import RECORDS, Decoder
from alloclab.traces.source import Source

HEADER = struct.Struct("<16x5I4x")
HOW = "save all of it, as gdb does with `dump binary value board.ring alloclab_ring`"
BEING_WRITTEN = 5  # the oldest records, which a call may have overwritten when the debugger stopped it


def read(path: Path, source: Source) -> Iterator[Events]:
    source.unit = "record"
    with path.open("rb") as file:
        form, capacity, tick_rate, lost, written = HEADER.unpack(file.read(HEADER.size).ljust(HEADER.size, b"\0"))
        if not capacity or form & 0xFF not in RECORDS:
            raise source.error(f"the ring's header is cut short, or is not that of a little-endian chip; {HOW}")
        size = RECORDS[form & 0xFF].size
        if (needed := HEADER.size + capacity * size) > (length := path.stat().st_size):
            raise source.error(f"the ring has {needed:,} bytes, and the file only {length:,}; {HOW}")
        ring = file.read(capacity * size)

    # Once the ring has wrapped, its oldest call may lack records, and is left out.
    first = written - capacity + BEING_WRITTEN if written > capacity else 0
    decoder, call = Decoder(source), list[bytes]()
    is_whole = first == 0
    for number in range(first + 1, written + 1):
        at = (number - 1) % capacity * size
        call.append(ring[at : at + size])
        if ring[at] & 7 <= REALLOC:
            if is_whole:
                decoder.add(form, number - len(call), lost * (number == written), tick_rate, b"".join(call), number)
            call, is_whole = [], True
    yield decoder.take()
    decoder.finish()
