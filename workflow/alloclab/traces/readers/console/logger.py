"""The lines that our own logger prints from inside each heap call, and whether printing them held the firmware up."""

import numpy as np

from alloclab.traces.events import MISSING
from alloclab.traces.readers.console.dialect import Dialect
from alloclab.traces.readers.console.shapes import Line
from alloclab.traces.readers.console.steps import Kind, Step, Steps
from alloclab.traces.readers.patterns import Lines, Patterns
from alloclab.traces.readers.ring.records import HEAP_NAMES
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

LARGE_SHARE = 0.15  # of the time, spent printing
FEWEST_TICKS = 200  # for that share to mean something
SLOW = (
    "{} {:.0%} of the time, which slows the firmware and changes what it needs, so the heap may be far too large or "
    "too small. To log without that, compile heap_log.c with -DALLOCLAB_RECORDS=512 and call alloclab_drain when idle"
)
BAUD_RATES = (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)
OPENING, ENDING = Patterns(opening="*alloclab,"), Patterns(ending="*;")


class Logger(Dialect):
    """Lines are numbered from 0 at each start. With two heaps, the heap's number comes next."""

    name = "logger"
    mark = r"alloclab,\d+,(?:\d,)?(?:alloc|free|realloc),"
    hint = "alloclab,|~alloclab"  # the second is a later build's ring, which is not read here
    start = "alloclab,{serial},(?:{heap},)?"
    rules = (
        (Kind.ALLOC, start + "alloc,{result},{size}(?:,{align})?;"),
        (Kind.FREE, start + "free,{address};"),
        (Kind.REALLOC, start + "realloc,{address},{size},{result};"),
        (Kind.OWN, "alloclab,clock,{size},{count};"),  # ticks spent printing, and in all, since the last such line
    )

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._last, self._first_place = -1, 0
        self._ticks_printing = self._ticks = 0
        self._wire = _Wire()

    def interpret(self, line: Line) -> list[Step]:
        return self.calls(line) if self._hint.search(line.text) else []  # numbers tell of resets better than banners

    def refine(self, steps: Steps, chunk: Chunk) -> Steps:
        clocks = steps.are(Kind.OWN) & (steps["size"] <= steps["count"])
        self._ticks_printing += int(steps["size"][clocks].sum())
        self._ticks += int(steps["count"][clocks].sum())
        rows = np.flatnonzero(steps.are(Kind.ALLOC, Kind.FREE, Kind.REALLOC))
        if not len(rows):
            return steps
        self._first_place = self._first_place or int(steps.place[rows[0]])
        if "time_ns" in steps.fields:
            self._wire.add(steps["time_ns"][rows], Lines.at(chunk, steps.place[rows]))
        serial = steps["serial"][rows].astype(np.int64)
        before, self._last = np.append(self._last, serial[:-1]), int(serial[-1])
        repeated = (serial == before) & (serial > 0)
        restarts = (serial <= before) & ~repeated
        lost = np.where(restarts, serial, serial - before - 1).clip(min=0)
        if lost.any():
            message = "the logger's numbers show that lines were lost, so calls are missing and the heap may be wrong"
            self.source.note("lost_lines", steps.place[rows[(lost > 0).argmax()]], message, lost.sum())
        steps.kind[rows[repeated]] = Kind.CHATTER
        return steps.with_resets_before(rows[restarts])

    def finish(self) -> None:
        if self._ticks >= FEWEST_TICKS:
            finding, share = "printing the log took about", self._ticks_printing / self._ticks
        else:
            baud, share = self._wire.saturation()
            finding = f"the log's lines seem to fill a serial port at {baud:,} baud for"
        if share >= LARGE_SHARE:
            self.source.note("slow_logging", self._first_place, SLOW.format(finding, share))

    def heap_name(self, heap: int) -> str:
        return HEAP_NAMES[heap - 1] if heap <= len(HEAP_NAMES) else str(heap)


class _Wire:
    """Judges by a terminal's stamps. A port that is always busy gives a plateau at one of the usual baud rates."""

    WINDOW_NS = 250 * 10**6  # long beside the 16 ms for which a USB adapter holds text back
    MOST_WINDOWS, FEWEST_WINDOWS = 2**16, 4

    def __init__(self) -> None:
        self._bauds, self._lengths_ns = np.empty((2, 0))

    def add(self, times: np.ndarray, lines: Lines) -> None:
        if len(self._bauds) > self.MOST_WINDOWS:
            return
        lines, times = OPENING.match(lines[times != MISSING]).rest, times[times != MISSING]
        sent = np.cumsum(ENDING.match(lines).rest.starts - lines.starts + len("alloclab,\r\n"))
        # A window goes from one change of the clock to another, so a coarse clock does as well as a fine one.
        edges = np.flatnonzero(np.diff(times // self.WINDOW_NS)) + 1
        lengths = np.diff(times[edges])
        whole = lengths >= self.WINDOW_NS // 2
        self._bauds = np.append(self._bauds, 10e9 * np.diff(sent[edges])[whole] / lengths[whole])
        self._lengths_ns = np.append(self._lengths_ns, lengths[whole])

    def saturation(self) -> tuple[int, float]:
        """The lowest baud rate that could carry the lines, and the share of the time in which they all but fill it."""
        typical_peak = np.quantile(self._bauds, 0.9) if len(self._bauds) else np.inf
        if not (baud := next((baud for baud in BAUD_RATES if typical_peak <= 1.05 * baud), 0)):
            return 0, 0
        # Light, regular work could come near a slow rate by chance, so those must be met closely.
        is_full = abs(self._bauds / baud - 1) <= (0.1 if baud >= 115_200 else 0.025)
        busy_ns = (self._lengths_ns * (self._bauds / baud).clip(max=1))[is_full].sum()
        return baud, float(busy_ns / self._lengths_ns.sum()) * (np.count_nonzero(is_full) >= self.FEWEST_WINDOWS)
