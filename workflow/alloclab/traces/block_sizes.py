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


def report_packing(address: np.ndarray, size: np.ndarray, place: np.ndarray, source: Source) -> None:
    """FreeRTOS blocks that follow each other with no room for a header give their sizes away."""
    if not source.suspects_blocks or source.reading.block_header is not None or source.header_words:
        return
    gaps = np.diff(address) - size[:-1]
    touching = int(np.count_nonzero(gaps == 0))
    if touching >= 3 and 2 * touching > np.count_nonzero((gaps >= 0) & (gaps < 64)):
        message = (
            "blocks follow each other with no room for a header, so the sizes seem to be whole blocks, as "
            "traceMALLOC gives them, and the heap comes out too large. For heap_2, heap_4 or heap_5 on a 32-bit "
            f"chip, say {setting('block_header=8')}; 0 says that they are requests"
        )
        source.note("maybe_blocks", place[0], message, touching)
