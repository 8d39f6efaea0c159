"""The lines that alloclab_drain writes: ~alloclab, a header and records and their CRC in base 64, and a semicolon.

The drain has the lowest priority, so other tasks print in the middle of its lines. The CRC shows how to take that out.
"""

import re
import struct
import zlib
from binascii import a2b_base64
from collections.abc import Iterable, Iterator
from itertools import combinations, islice, product

from alloclab.traces.events import Events
from alloclab.traces.readers.patterns import Lines
from alloclab.traces.readers.ring.records import MISSED, RECORDS, Decoder
from alloclab.traces.readers.stamps import Stamps
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

NAME = b"alloclab"
HEADER = struct.Struct("<H3I")  # the format, the first record's number, the calls lost, the tick rate
CRC_RESIDUE = 0x2144DF1C  # the CRC of any bytes that end in their own
SHORTEST, PER_RECORD, LONGEST = 32, 16, 416  # characters between ~ and ;
LINE = re.compile(rb"~([^~]{0,4000})")
DIGITS = re.compile(rb"[A-Za-z0-9+/]+")
LONGEST_WORD, MOST_BREAKS, MOST_TRIES = 16, 3, 20_000  # of the text that breaks in, and of the search


def read(chunks: Iterable[Chunk], source: Source) -> Iterator[Events]:
    decoder, stamps = Decoder(source), Stamps(source)
    open_line, last, is_cut = b"", b"", False
    for chunk in chunks:
        text, place, counted = open_line + chunk.data, chunk.first_line - open_line.count(b"\n"), 0
        open_line = b""
        for line in LINE.finditer(text):
            place, counted = place + text.count(b"\n", counted, line.start()), line.start()
            if not (data := _decoded(line[1].partition(b";")[0]) or _mended(line[1])):
                open_line = line[0] if line.end() == len(text) else b""
                is_cut |= line[1].startswith(NAME)
                continue
            form, number, lost, tick_rate = HEADER.unpack_from(data)
            if form & 0xFF not in RECORDS or (len(data) - HEADER.size) % RECORDS[form & 0xFF].size:
                raise source.error("this line is from a later version of the logger; update alloclab", place)
            if data != last or not number:  # a terminal may repeat a line
                if number < decoder.next_number:
                    decoder.restart(place)
                    if is_cut:
                        source.note("lost_lines", place, MISSED)
                decoder.add(form, number, lost, tick_rate, data[HEADER.size :], place)
            last, is_cut = data, False
        if unbuffered := re.search(rb"alloclab,\d+,", chunk.data):
            message = "this is from a build of the logger without ALLOCLAB_RECORDS; skipped. To read it, split the file"
            source.note("unread_call", chunk.first_line + chunk.data.count(b"\n", 0, unbuffered.start()), message)
        calls = decoder.take()
        if calls.time_ns is None and "tick_rate" not in source.settings_used:  # the next best: when it was drained
            calls.time_ns = stamps.times(Lines.at(chunk, calls.place.clip(min=chunk.first_line)))
        yield calls
    decoder.finish()


def _decoded(text: bytes) -> bytes | None:
    if len(text) % PER_RECORD or len(text) < SHORTEST or not (text.startswith(NAME) and DIGITS.fullmatch(text)):
        return None
    data = a2b_base64(text[len(NAME) :])
    return data[:-4] if zlib.crc32(data) == CRC_RESIDUE else None


def _mended(text: bytes) -> bytes | None:
    if not re.search(rb"[A-Za-z0-9+/]{16}", text):  # a prompt, such as uart:~$
        return None
    bodies = [text[: end.start()] for end in islice(re.finditer(b";", text), 8)]
    tries = (whole for breaks in range(MOST_BREAKS) for body in bodies for whole in _joinings(body, breaks))
    return next(filter(None, map(_decoded, islice(tries, MOST_TRIES))), None)


def _joinings(body: bytes, inner_pieces: int) -> Iterator[bytes]:
    """What a line may have been, if it has this many pieces between its first and its last."""
    first, last = (DIGITS.match(text) for text in (body, body[::-1]))
    head, tail = first[0] if first else b"", last[0][::-1] if last else b""
    if not inner_pieces:
        for length in range(SHORTEST, min(len(head) + len(tail), LONGEST) + 1, PER_RECORD):
            for cut in range(max(length - len(tail), 0), min(len(head), length) + 1):
                yield head[:cut] + tail[len(tail) - length + cut :]
        return
    # Text that ends its own line leaves at most one word stuck to the piece before it.
    between = DIGITS.findall(body[len(head) : len(body) - len(tail)])
    longest = sorted(sorted(range(len(between)), key=lambda at: -len(between[at]))[:12])
    for chosen in combinations([between[at] for at in longest], inner_pieces):
        *pieces, final = head, *chosen
        for starts in product(*([piece[:cut] for cut in range(len(piece) + 1)[-LONGEST_WORD:]] for piece in pieces)):
            start = b"".join(starts)
            stuck = (len(start) + len(final) + len(tail)) % PER_RECORD  # the length leaves one choice
            yield start + final[: max(len(final) - stuck, 0)] + tail
