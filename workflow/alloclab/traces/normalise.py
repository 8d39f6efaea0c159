"""Every input passes through here: limits are checked, and imperfect calls become consistent events."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from alloclab.traces import limits
from alloclab.traces.addresses.tracking import Addresses
from alloclab.traces.block_sizes import without_headers
from alloclab.traces.events import BATCH_EVENTS, MARK_NAMES, MAYBE_RESET, RESET, Events
from alloclab.traces.failures import Failures, is_failure
from alloclab.traces.heaps import Regions, within_ranges
from alloclab.traces.prepared import ALLOC, FREE, REALLOC, Mark, Reset
from alloclab.traces.resets import LOOKAHEAD, ResetJudge
from alloclab.traces.slots import FLAWS, SlotTable
from alloclab.traces.source import Source
from alloclab.traces.timeline import Timeline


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
    site: np.ndarray | None
    task: np.ndarray | None
    address: np.ndarray | None = None


class Normaliser:
    """Turns a source's batches into consistent ones, and keeps what is learnt on the way."""

    def __init__(self, source: Source, serve_failed: bool = False) -> None:
        self.source, self.failures = source, Failures()
        self.marks: list[Mark] = []
        self.resets: list[Reset] = []
        self._serve_failed, self._resets = serve_failed, ResetJudge()
        self._timeline = Timeline(source)
        self._table, self._regions = SlotTable(), Regions(source)
        self._addresses = Addresses(source, self._table, serve_failed)
        self._events = self._total_bytes = self._run_began = 0

    def run(self, batches: Iterable[Events]) -> Iterator[Normalised]:
        source = self.source
        for calls, end in _with_lookahead(map(self._as_requests, batches)):
            start = 0
            for row in np.flatnonzero(calls.op[:end] >= RESET).tolist():
                if calls.op[row] == RESET or self._resets.is_worth_checking(calls, row, self._events):
                    yield from self._consistent(calls[start:row])
                    yield from self._restart(calls[row : row + LOOKAHEAD])
                    start = row + 1
            yield from self._consistent(calls[start:end])
        if not self._events:
            found = "".join(f"; {problem.first_place}: {problem.message}" for problem in source.faults()[:1])
            where = " in the range that `addresses` gives" if source.reading.addresses else ""
            raise source.error(f"the trace holds no allocations{where}{found}")
        if source.sites.overflowed or source.tasks.overflowed:
            source.note("many_sites", 0)
        self._regions.report()
        self._addresses.report()
        source.note_all("live_at_end", self._table.live_places())

    def _as_requests(self, calls: Events) -> Events:
        if not len(calls):
            return calls
        if calls.key.max() >= 2**32:
            self.source.word = 8
        calls = without_headers(within_ranges(calls, self.source), self.source)
        calls = self.failures.without_absurd(calls, wide=self.source.has_marks or self.source.word == 8)
        _check_requests(calls, self.source)
        self._regions.add(calls)
        return calls

    def _restart(self, calls: Events) -> Iterator[Normalised]:
        """The frees that end a run, if the mark with which `calls` begins is a reset."""
        live = self._table.live()
        if calls.op[0] == MAYBE_RESET and not self._resets.confirms(live, calls, self.source.keys_are_addresses):
            return
        if self._events > self._run_began and not self.source.has_marks:
            self.source.note("reset", calls.place[0])
        frees = Events.marks(FREE, np.full(len(live), calls.place[0]))
        frees.key = live["key"][np.argsort(live["born"])]
        self.failures.end_run()
        self._timeline.restart()
        yield from self._consistent(frees)
        if self._events > self._run_began:
            freed = len(live) + (int(calls.key[0]) if self.source.has_marks else 0)
            self.resets.append(Reset(max(self._events - freed, self._run_began + 1), self._events))
            self.marks.append(Mark(self._events, MARK_NAMES[RESET], freed, 0, 0))
        self._run_began = self._events

    def _consistent(self, calls: Events) -> Iterator[Normalised]:
        if (unchecked := calls.op == MAYBE_RESET).any():
            calls = calls[~unchecked]
        calls.time_ns = self._timeline.joined(calls)
        if self._serve_failed:
            calls = self.failures.served(calls)
        if not len(calls):
            return
        self._addresses.expect(calls)
        output, flaws = self._table.assign(calls.op, calls.key, calls.column("new_key"), calls.size, calls.place)
        if flaws.any():
            for bit, kind in enumerate(FLAWS):
                self.source.note_all(kind, calls.place[flaws & (1 << bit) != 0])
        if is_failure(calls.op).any():
            output = self._set_failures_aside(output, calls)
        result = _columns(output, calls)
        result.address = self._addresses.of(output, calls)
        self._events += len(result.op)
        self._total_bytes += int(result.size.sum(where=result.op != FREE))
        _check_totals(max(self._events, calls.place.max()), self._total_bytes, self._table.slots, self.source)
        if len(result.op):
            yield result

    def _set_failures_aside(self, output: np.ndarray, calls: Events) -> np.ndarray:
        failed = is_failure(output["op"])
        rows = np.flatnonzero(failed)
        found = output[rows]
        columns = rows - np.arange(len(rows)), *(found[name] for name in ("op", "slot", "size"))
        aligns = calls.column("align")[found["origin"]]
        for row, op, slot, size, align in zip(*(column.tolist() for column in (*columns, aligns)), strict=True):
            self._keep(Mark(self._events + row, MARK_NAMES[op], slot, size, align))
        return output[~failed]

    def _keep(self, mark: Mark) -> None:
        """Once there are many, a failure only replaces a smaller last one, so the largest request is never lost."""
        if len(self.marks) < limits.MAX_MARKS or self.marks[-1].kind == MARK_NAMES[RESET]:
            self.marks.append(mark)
        elif mark.size > self.marks[-1].size:
            self.marks[-1] = mark


def _with_lookahead(batches: Iterable[Events]) -> Iterator[tuple[Events, int]]:
    """Calls, and how many of them are due. The others show what comes next, and come again."""
    waiting = Events.marks(FREE, np.empty(0))
    for batch in filter(len, batches):
        waiting = waiting.followed_by(batch)
        while len(waiting) > 2 * LOOKAHEAD:
            end = min(len(waiting) - LOOKAHEAD, BATCH_EVENTS)
            end += bool(waiting.op[end - 1] == ALLOC and waiting.op[end] == FREE)  # these two may be one realloc
            yield waiting, end
            waiting = waiting[end:]
    yield waiting, len(waiting)


def _columns(output: np.ndarray, calls: Events) -> Normalised:
    op, origin = output["op"].copy(), output["origin"]
    align_log2 = np.zeros(len(op), np.uint8)
    if calls.align is not None:
        align = calls.align[origin]
        asked = (align != 0) & (op != FREE)
        align_log2[asked] = np.bitwise_count(align[asked] - 1)
    beside: dict[str, Any] = {
        name: None if getattr(calls, name) is None else getattr(calls, name)[origin]
        for name in ("time_ns", "thread", "site", "task")
    }
    return Normalised(
        op=op,
        align_log2=align_log2,
        **beside,
        **{name: output[name].copy() for name in ("slot", "size", "live_bytes", "live_blocks", "lifetime")},
    )


def _check_requests(calls: Events, source: Source) -> None:
    def refuse(wrong: np.ndarray, values: np.ndarray, cause: str) -> None:
        if len(rows := np.flatnonzero(wrong & ((calls.op == ALLOC) | (calls.op == REALLOC)))):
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
