"""From a log's steps to its events: halves of calls are joined, one heap is chosen, and the rest is counted."""

import numpy as np

from alloclab.traces.events import MAYBE_RESET, Events, from_addresses, product
from alloclab.traces.heaps import HeapChoice
from alloclab.traces.readers.console.dialect import Dialect, line_at
from alloclab.traces.readers.console.steps import Kind, Steps
from alloclab.traces.source import PATTERN_ADVICE, quoted
from alloclab.traces.text import Chunk

CALLS = (Kind.ALLOC, Kind.FREE, Kind.REALLOC)
ASKED = (Kind.ALLOC_ASKED, Kind.REALLOC_ASKED)
MOST_WAITING = 2  # LVGL's realloc may begin an alloc


class Joiner:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect, self._source = dialect, dialect.source
        self._source.from_device = dialect.from_device
        self._source.settings_used |= {"size_base", "address_base", "alloc_pattern", "realloc_pattern"}
        self._heaps = HeapChoice(self._source, dialect.heap_field, dialect.heap_name)
        self._waiting: Steps | None = None  # the first half of a call, from the chunk before
        self._noted: set[str] = set()
        self._first_address: int | None = None
        self._first_is_live = False
        self.requests = 0

    def add(self, steps: Steps, chunk: Chunk) -> Events:
        unusable = steps.are(Kind.CHATTER, Kind.UNREAD)
        self._note("skipped_line", steps.place[steps.kind == Kind.CHATTER], chunk)
        self._note("unread_call", steps.place[steps.kind == Kind.UNREAD], chunk)
        steps = steps.only(~unusable)
        steps = self._dialect.refine(self._waiting.followed_by(steps) if self._waiting else steps, chunk)
        steps = self._joined(steps.only(~steps.are(Kind.OWN, Kind.CHATTER)), chunk)
        reading = self._source.reading
        chosen_by_address = reading.addresses and reading.heap is None and self._dialect.heap_field == "heap"
        if (named := steps["heap"] != 0).any() and not chosen_by_address:
            kept = ~named
            kept[named] = self._heaps.keep(steps["heap"][named], steps.place[named])
            steps = steps.only(kept)
        if self._dialect.shows_first_calls:
            self._show_first_calls(steps, chunk)
        self.requests += int(np.count_nonzero(steps.are(Kind.ALLOC, Kind.REALLOC)))

        key = np.where(steps.kind == Kind.ALLOC, steps["result"], steps["address"])
        calls = Events(steps.kind, key, product(steps["count"], steps["size"]), steps.place, steps["result"])
        calls.align = steps["align"] if steps["align"].any() else None
        calls.thread = steps["thread"].view(np.int64) if steps["thread"].any() else None
        calls.time_ns, calls.site, calls.task = map(steps.fields.get, ("time_ns", "site", "task"))
        calls = from_addresses(calls, self._source, self._dialect.has_addresses)
        return self._with_silent_resets(calls) if self._dialect.from_device and len(calls) else calls

    def finish(self) -> None:
        if self._waiting:
            self._source.note_all("unfinished_call", self._waiting.place[self._waiting["optional"] == 0])
        self._heaps.check()
        self._dialect.finish()

    def _joined(self, steps: Steps, chunk: Chunk) -> Steps:
        self._waiting = None
        if not steps.are(*ASKED, Kind.RESULT).any():
            return steps
        rows = np.flatnonzero(steps.kind != Kind.MAYBE_RESET)
        first, second = rows[:-1], rows[1:]
        asked, is_result = steps.are(*ASKED), steps.kind == Kind.RESULT
        pairs = asked[first] & is_result[second]
        steps["result"][first[pairs]] = steps["result"][second[pairs]]
        steps.kind[first[pairs]] = np.where(steps.kind[first[pairs]] == Kind.ALLOC_ASKED, Kind.ALLOC, Kind.REALLOC)

        halves = steps.are(*ASKED, Kind.RESULT)
        innocent = (steps["optional"] != 0) | (is_result & (steps["result"] == 0))
        innocent[second[pairs]] = True
        # A wrapper may print a call on its way in, and then again with the result.
        innocent[first] |= asked[first] & ~halves[second] & (steps["size"][first] == steps["size"][second])
        if halves[rows[-1]] and asked[rows[-1]]:
            self._waiting, innocent[rows[-1]] = steps.only(slice(rows[-1], rows[-1] + 1)), True
        self._note("unread_call", steps.place[halves & ~innocent], chunk)
        return steps.only(~halves)

    def _note(self, kind: str, places: np.ndarray, chunk: Chunk) -> None:
        if not len(places):
            return
        if chunk.unterminated and kind == "unread_call":
            self._source.note("cut_line", places[0])
            return
        example = ""  # only the first message of a kind is kept
        if places[0] >= chunk.first_line and (kind == "unread_call" or kind not in self._noted):
            example = f", such as {quoted(line_at(chunk, places[0]))}"
        self._noted.add(kind)
        message = {
            "skipped_line": f"a line that is not an allocation call{example}; skipped",
            "unread_call": f"lines look like calls and were not understood{example}; skipped, so the heap may be "
            f"wrong. To read them, {PATTERN_ADVICE}",
        }
        self._source.note_all(kind, places, message[kind])

    def _show_first_calls(self, steps: Steps, chunk: Chunk) -> None:
        for kind in CALLS:
            if (note := f"first_{kind.name.lower()}") in self._noted:
                continue
            rows = np.flatnonzero((steps.kind == kind) & (steps.place >= chunk.first_line))
            for field in {Kind.ALLOC: ["result"], Kind.FREE: ["address"], Kind.REALLOC: ["address", "result"]}[kind]:
                rows = rows[steps[field][rows] != 0]
            if len(rows):
                self._noted.add(note)
                row = rows[0]
                old, new = (self._dialect.block_name(int(steps[field][row])) for field in ("address", "result"))
                size = f"{int(steps['count'][row]) * int(steps['size'][row]):,} bytes"
                meaning = (f"an alloc of {size} at {new}", f"a free of {old}", f"a realloc of {old} to {size} at {new}")
                line = quoted(line_at(chunk, steps.place[row]), 120)
                self._source.note(note, steps.place[row], f"{line} is read as {meaning[kind]}")

    def _with_silent_resets(self, calls: Events) -> Events:
        """Firmware that starts again without a word hands out its first block a second time."""
        allocs = calls.op == Kind.ALLOC
        if self._first_address is None and allocs.any():
            self._first_address = int(calls.key[allocs.argmax()])
        rows = np.flatnonzero((calls.key == self._first_address) & (calls.op <= Kind.REALLOC))
        if not len(rows):
            return calls
        again = rows[allocs[rows] & np.append(self._first_is_live, allocs[rows[:-1]])]
        self._first_is_live = bool(allocs[rows[-1]])
        marks = Events.marks(MAYBE_RESET, calls.place[again])
        marks.size += 1  # that block itself is no evidence, since its free may just be lost
        return calls.with_inserted(again, marks) if len(again) else calls
