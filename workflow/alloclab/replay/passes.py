"""One untimed pass over a trace, which can be stopped at any event to look at the heap."""

from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from allocators.core import layout, sparse
from allocators.core.arena import require_payloads
from allocators.core.instance import Instance, Words
from alloclab.replay import libraries, progress
from alloclab.replay import records as r
from alloclab.replay.events import EVENT, Chunk, Events
from alloclab.replay.stopped import Stopped
from alloclab.traces.prepared import REALLOC

FAULTS = {
    r.OUTSIDE: "the block returned is not inside the arena",
    r.MISALIGNED: "the block returned is misaligned",
    r.OVERLAPPING: "the block returned overlaps a live block",
    r.CLOBBERED: "the payload of a live block was changed",
}
Placed = Callable[[int, Chunk, NDArray[np.int64]], None]  # (first event, events, their payloads' addresses)


@runtime_checkable
class Emulated(Protocol):
    """A heap on an emulated processor, which survives its code's faults."""

    def raise_if_stopped(self, event: int | None) -> None: ...


class Pass:
    """Takes an instance that has just been reset. Foreign code is verified as it runs.

    A pass that does not keep accounts is quicker, and finds only its failures.
    """

    def __init__(
        self,
        instance: Instance,
        events: Events,
        step_budget: int,
        samples: Sequence[int] = (),
        stop_at_failure: bool = False,
        placed: Placed | None = None,
        keeps_accounts: bool = True,
    ) -> None:
        self._loop = "account" if keeps_accounts or instance.build.foreign else "probe"
        self.instance, self.events, self.placed = instance, events, placed
        self._reason = r.FINISHED
        self._chunks, self._rest = events.by_run(), np.zeros(0, EVENT)
        self._handles = instance.handles(max(events.slots, 1))
        # After the samples: a row that no event matches, and the state at the first failure.
        self._samples = np.zeros((len(samples) + 2, r.SAMPLE_BYTES // 8), np.int64)
        self._samples[:, r.SAMPLE_EVENT // 8] = [*samples, -1, -1]
        self.samples, self.first_failure = self._samples[:-2], self._samples[-1]
        self.record = record = Words(r.PASS_BYTES)
        record[r.CALLS], record[r.PROGRESS] = instance.calls.address, progress.start_pass()
        record[r.HANDLES], record[r.HANDLE_COUNT] = self._handles.address, events.slots
        record[r.STEP_BUDGET], record[r.STOP_AT_FAILURE] = step_budget, stop_at_failure
        record[r.SAMPLE], record[r.FIRST_FAILURE] = self._samples.ctypes.data, self.first_failure.ctypes.data
        record[r.PEAK] = record[r.PEAK_EVENT] = -1
        if instance.build.foreign:
            granule = min(instance.build.align, 8)
            why = f"{instance.build.name} is verified by filling every payload"
            require_payloads(instance.arena_bytes + instance.arena_bytes // granule, why)
            self._shadow = Words(instance.calls[layout.ARENA_BYTES] // granule + 16)
            record[r.SHADOW], record[r.SHADOW_SHIFT] = self._shadow.address, granule.bit_length() - 1

    def advance(self, stop: int) -> int:
        """Replay up to, but without, event `stop`; gives the driver's reason for stopping."""
        while self._reason == r.FINISHED and (position := self.record[r.EVENT]) < stop:
            if not len(self._rest):
                is_reset, self._rest = next(self._chunks)
                if is_reset and self.instance.build.uses_arena and not self._restart():
                    break
            count = self._affordable(stop - position) if self.instance.is_sparse else stop - position
            part, self._rest = self._rest[:count], self._rest[count:]
            addresses = np.zeros(len(part) if self.placed else 0, np.int64)
            self.record[r.PLACEMENTS] = addresses.ctypes.data if self.placed else 0
            self._reason = self._replay(part)
            if self.placed and self._reason == r.FINISHED:
                self.placed(position, part, addresses)
        return self._reason

    def _affordable(self, wanted: int) -> int:
        """How many events a sparse heap is given next. The machine must be able to back what they may write."""
        events = self._rest[: min(wanted, sparse.EVENTS_BETWEEN_LOOKS)]
        headers, copies = len(events) * sparse.BYTES_PER_EVENT, events["size"][events["op"] == REALLOC].sum(dtype=float)
        what = "copies payloads in reallocs" if copies > headers else "writes to the pages of very many blocks"
        require_payloads(min(headers + int(copies), self.instance.arena_bytes), f"{self.instance.build.name} {what}")
        return len(events)

    def _restart(self) -> bool:
        """False if the heap that ends was damaged."""
        if self.instance.build.foreign:
            if not self._all_intact():
                self._reason = r.CLOBBERED
                return False
            self._shadow.words.fill(0)
        self.instance.restart()
        self._handles.words.fill(0)
        self.record[r.LIVE] = self.record[r.BLOCKS] = 0
        return True

    def reach(self, stop: int) -> bool:
        """`advance`; false if something stopped it sooner, which `finish` then reports."""
        return self.advance(stop) == r.FINISHED

    def serves(self, calls: Chunk) -> bool:
        """Make calls that are not the trace's, in a pass that stops at a failure. The trace cannot go on after them."""
        return self._replay(calls) == r.FINISHED

    def _replay(self, events: Chunk) -> int:
        return libraries.untimed().call(self._loop, self.record.address, events.ctypes.data, len(events))

    def finish(self) -> bool:
        """Replay the rest. False if it stopped at a failure; raises Stopped for a fault or a spent budget."""
        reason = self.advance(self.events.count)
        event = min(self.record[r.EVENT], self.events.count - 1)
        if isinstance(self.instance, Emulated):
            self.instance.raise_if_stopped(event)
        if reason == r.OVER_BUDGET:
            raise Stopped("over_budget", event, f"it used up its budget of {self.record[r.STEP_BUDGET]:,} steps")
        if reason == r.CLOBBERED or (reason < r.OUTSIDE and self.instance.build.foreign and not self._all_intact()):
            cause = "bytes past the end of the arena were changed" if self.instance.wrote_past_arena() else None
            raise Stopped("invalid", self._first_damage(event), cause or FAULTS[r.CLOBBERED])
        if reason in FAULTS:
            raise Stopped("invalid", event, FAULTS[reason])
        progress.end_pass()
        return reason == r.FINISHED

    def _all_intact(self) -> bool:
        return not self.instance.wrote_past_arena() and bool(
            libraries.untimed().call("all_intact", self.record.address)
        )

    def _first_damage(self, noticed: int) -> int:
        """Damage shows only when a block is freed. Replays are deterministic, so bisect for the call that did it."""
        sound, damaged = -1, noticed
        while damaged - sound > 1:
            middle = (sound + damaged) // 2
            self.instance.start()
            again = Pass(self.instance, self.events, self.record[r.STEP_BUDGET])
            if again.advance(middle + 1) == r.FINISHED and again._all_intact():
                sound = middle
            else:
                damaged = middle
        return damaged

    def payload_map(self, buckets: int, bucket_bytes: int) -> NDArray[np.int64]:
        """Live bytes in each range of addresses."""
        live = np.zeros(buckets, np.int64)
        libraries.untimed().call("map_payloads", self.record.address, live.ctypes.data, buckets, bucket_bytes)
        return live

    def live_blocks(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
        """The slots, offsets and requested sizes of the live payloads, in address order."""
        pointers, requests = self._handles.words.reshape(-1, layout.HANDLE_BYTES // 8).T
        slots = np.flatnonzero(pointers)
        slots = slots[np.argsort(pointers[slots])]
        aligns = 1 << (requests[slots] & 255)
        return slots, ((pointers[slots] + aligns - 1) & -aligns) - self.instance.arena.address, requests[slots] >> 8
