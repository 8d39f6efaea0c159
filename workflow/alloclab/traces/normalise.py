"""Every input passes through here: limits are checked, and imperfect calls become consistent events."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from alloclab.traces import limits
from alloclab.traces.events import BATCH_EVENTS, MISSING, Events
from alloclab.traces.prepared import FREE
from alloclab.traces.slots import FLAWS, SlotTable
from alloclab.traces.source import Source


@dataclass
class Normalised:
    """The prepared columns of a batch, then what the profile and `convert` need."""

    op: np.ndarray
    slot: np.ndarray
    size: np.ndarray
    align_log2: np.ndarray
    live_bytes: np.ndarray
    live_blocks: np.ndarray
    lifetime: np.ndarray  # meaningful for frees only
    time_ns: np.ndarray | None
    thread: np.ndarray | None


def normalise(batches: Iterable[Events], source: Source) -> Iterator[Normalised]:
    table = SlotTable()
    events = total_bytes = 0
    for batch in batches:
        for start in range(0, len(batch), BATCH_EVENTS):
            calls = batch[start : start + BATCH_EVENTS]
            _check_requests(calls, source)
            _note_time_order(calls, source)
            result = _assign_slots(calls, table, source)
            events += len(result.op)
            total_bytes += int(result.size.sum(where=result.op != FREE))
            _check_totals(max(events, calls.place.max()), total_bytes, table.slots, source)
            if len(result.op):
                yield result
    if not events:
        found = "".join(f"; {problem.first_place}: {problem.message}" for problem in source.problems()[:1])
        raise source.error(f"the trace holds no allocations{found}")
    source.note_all("leak", table.live_places())


def _assign_slots(calls: Events, table: SlotTable, source: Source) -> Normalised:
    new_key = calls.key if calls.new_key is None else calls.new_key
    output, flaws = table.assign(calls.op, calls.key, new_key, calls.size, calls.place)
    if flaws.any():
        for bit, kind in enumerate(FLAWS):
            source.note_all(kind, calls.place[flaws & (1 << bit) != 0])
    op, origin = output["op"].copy(), output["origin"]
    align_log2 = np.zeros(len(op), np.uint8)
    if calls.align is not None:
        align = calls.align[origin]
        asked = (align != 0) & (op != FREE)
        align_log2[asked] = np.bitwise_count(align[asked] - 1)
    return Normalised(
        op=op,
        align_log2=align_log2,
        time_ns=None if calls.time_ns is None else calls.time_ns[origin],
        thread=None if calls.thread is None else calls.thread[origin],
        **{name: output[name].copy() for name in ("slot", "size", "live_bytes", "live_blocks", "lifetime")},
    )


def _check_requests(calls: Events, source: Source) -> None:
    def refuse(wrong: np.ndarray, values: np.ndarray, cause: str) -> None:
        if len(rows := np.flatnonzero(wrong & (calls.op != FREE))):
            raise source.error(cause.format(values[rows[0]]), calls.place[rows[0]])

    largest = limits.binary_size(limits.MAX_SIZE)
    refuse(calls.size > limits.MAX_SIZE, calls.size, f"size {{}} is beyond the limit of {largest} for one request")
    if (align := calls.align) is not None:
        refuse(np.bitwise_count(align) > 1, align, "alignment {} is not a power of two")
        largest = limits.binary_size(limits.MAX_ALIGN)
        refuse(align > limits.MAX_ALIGN, align, f"alignment {{}} is beyond the limit of {largest}")


def _check_totals(length: int, total_bytes: int, slots: int, source: Source) -> None:
    if length > limits.MAX_EVENTS:
        raise source.error(f"the trace is beyond the limit of {limits.MAX_EVENTS:,} events or {source.unit}s; split it")
    if total_bytes > limits.MAX_TOTAL_BYTES:
        raise source.error(f"the requests add up to more than {limits.binary_size(limits.MAX_TOTAL_BYTES)}, the limit")
    if slots > limits.MAX_LIVE_BLOCKS:
        raise source.error(f"more than {limits.MAX_LIVE_BLOCKS:,} blocks, the limit, are live at once")


def _note_time_order(calls: Events, source: Source) -> None:
    """A table that was sorted by another column is no longer in event order; its time stamps give it away."""
    if calls.time_ns is not None:
        back = (calls.time_ns[1:] < calls.time_ns[:-1]) & (calls.time_ns[1:] != MISSING)
        if calls.thread is not None:
            back &= calls.thread[1:] == calls.thread[:-1]
        source.note_all("time_order", calls.place[1:][back])
