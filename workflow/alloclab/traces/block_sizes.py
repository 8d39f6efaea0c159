"""Logs whose sizes are whole blocks, header and padding included, rather than what the program asked for."""

import numpy as np

from alloclab.traces.events import FAILED_ALLOC, FAILED_REALLOC, Events
from alloclab.traces.prepared import ALLOC, REALLOC
from alloclab.traces.source import Source, setting


def without_headers(calls: Events, source: Source) -> Events:
    """Where the sizes are whole blocks, the largest requests that those blocks could hold."""
    if not (header := source.block_header):
        return calls
    requests = (calls.op == ALLOC) | (calls.op == REALLOC)
    if (small := requests & (calls.size < header)).any():
        cause = f"a block of {calls.size[small.argmax()]} bytes cannot hold a header of {header}"
        raise source.error(f"{cause}; if sizes are requests, say {setting('block_header=0')}", calls.place[small][0])
    message = f"sizes are whole blocks; a header of {header} bytes is taken off each, and padding stays"
    if source.reading.block_header is None:
        message += f". For another header, or 0 if they are requests, say {setting('block_header=N')}"
    source.note_all("block_sizes", calls.place[requests], message)
    unsized = calls.place[(calls.op == FAILED_ALLOC) & (calls.size == 0)]
    source.note_all(
        "unsized_failure", unsized, "requests failed and the log omits their sizes, so the heap is too small"
    )
    sized = (calls.op <= FAILED_ALLOC) | (calls.op == FAILED_REALLOC)
    calls.size = np.where(sized & (calls.size >= header), calls.size - np.uint64(header), calls.size)
    return calls


class Packing:
    """Notices FreeRTOS blocks that follow each other with no room for a header, which gives their sizes away."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._touching = self._pairs = self._first_place = 0

    def add(self, calls: Events) -> None:
        source = self._source
        if source.suspects_blocks and source.reading.block_header is None and not source.header_words:
            allocs = calls[calls.op == ALLOC]
            gaps = allocs.key[1:] - allocs.key[:-1] - allocs.size[:-1]
            self._pairs += int(np.count_nonzero(gaps < 64))
            self._touching += int(np.count_nonzero(gaps == 0))
            self._first_place = self._first_place or int(allocs.place[:1].sum())

    def report(self) -> None:
        if self._touching >= 3 and 2 * self._touching > self._pairs:
            message = (
                "blocks follow each other with no room for a header, so the sizes seem to be whole blocks, as "
                "traceMALLOC gives them, and the heap comes out too large. For heap_2, heap_4 or heap_5 on a 32-bit "
                f"chip, say {setting('block_header=8')}; 0 says that they are requests"
            )
            self._source.note("maybe_blocks", self._first_place, message, self._touching)
