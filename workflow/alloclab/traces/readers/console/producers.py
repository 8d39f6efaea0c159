"""The logs of libraries and operating systems that print their own heap calls."""

import re
from dataclasses import replace
from typing import ClassVar

import numpy as np
import polars as pl

from alloclab.traces.readers.console.dialect import Dialect, line_at
from alloclab.traces.readers.console.logger import Logger
from alloclab.traces.readers.console.shapes import Line
from alloclab.traces.readers.console.steps import Kind, Step, Steps
from alloclab.traces.readers.expressions import lines_of
from alloclab.traces.readers.functions import PAGE_BYTES
from alloclab.traces.source import Source
from alloclab.traces.tables.cells import mask
from alloclab.traces.text import Chunk


class Mbed(Dialect):
    """mbed_mem_trace_default_callback. The number after the result is the caller's address."""

    name = "mbed"
    mark = r"#[mcrf]:[\w()]{1,20};\w{1,20}-[\w(]"
    hint = r"#[mcrf]:"
    rules = (
        (Kind.ALLOC, r"#m:{result};\w+-{size}"),
        (Kind.ALLOC, r"#c:{result};\w+-{count};{size}"),
        (Kind.REALLOC, r"#r:{result};\w+-{address};{size}"),
        (Kind.FREE, r"#f:[\w()]+;\w+-{address}"),
    )
    labels: ClassVar = {"site": (r";([0-9a-fA-Fx]+)-",)}


class Lvgl(Dialect):
    """LVGL 8 and 9 with LV_LOG_TRACE_MEM: a line as a call begins, and one as it ends."""

    name = "lvgl"
    hint = r"lv_(?:mem_alloc|malloc|malloc_zeroed|(?:mem_)?realloc|(?:mem_)?free): "
    mark = hint + "(?:allocating|reallocating|freeing) "
    rules = (
        (Kind.ALLOC_ASKED, hint + "allocating {size} bytes"),
        (Kind.REALLOC_ASKED, hint + "reallocating {address} with {size} size"),
        (Kind.RESULT, hint + "(?:re)?allocated at {result}"),
        (Kind.RESULT, hint + "couldn't (?:re)?allocate"),
        (Kind.FREE, hint + "freeing {address}"),
        (Kind.OWN, hint + "(?:using zero_mem|used:|Asserted)"),
    )
    _zero_block: int | None = None  # the static address that a request for 0 bytes gets, and that is never printed
    _zero_asked = False
    _lowest, _highest = 2**64 - 1, 0

    def refine(self, steps: Steps, chunk: Chunk) -> Steps:
        steps = steps.only(~steps.are(Kind.OWN))
        size, address = steps["size"], steps["address"]
        empty = steps.are(Kind.ALLOC_ASKED, Kind.REALLOC_ASKED) & (size == 0)  # a realloc goes on to a free
        delegates = steps.are(Kind.REALLOC_ASKED) & np.append(steps.are(Kind.ALLOC_ASKED)[1:], False)
        delegates &= size == np.roll(size, -1)
        self._zero_asked |= bool(empty.any())
        self._find_zero_block(steps, address[delegates])
        frees_zero = steps.are(Kind.FREE) & (address == self._zero_block)
        return steps.only(~(empty | delegates | frees_zero))

    def _find_zero_block(self, steps: Steps, resized_from_nothing: np.ndarray) -> None:
        """It shows when it is resized. Failing that, it is the first block to be freed from outside the pool."""
        results = steps["result"][steps["result"] != 0]
        self._lowest, self._highest = int(results.min(initial=self._lowest)), int(results.max(initial=self._highest))
        freed = steps["address"][steps.are(Kind.FREE) & (steps["address"] != 0)]
        outside = freed[(freed < self._lowest) | (freed > self._highest)]
        if len(resized_from_nothing):
            self._zero_block = int(resized_from_nothing[0])
        elif self._zero_block is None and self._zero_asked and len(outside):
            self._zero_block = int(outside[0])
        if self._zero_block is not None and (results == self._zero_block).any():
            self._zero_block = None


class NuttX(Dialect):
    """CONFIG_DEBUG_MM_INFO. All heaps print to one log, and each announces its regions."""

    name = "nuttx"
    mark = r"mm_malloc: (?:Allocated \w+, size|WARNING: Allocation failed)|mm_addregion: "
    hint = r"mm_malloc: (?:Allocated|WARNING: Alloc)|mm_free: Freeing|mm_memalign: Aligned|mm_addregion: "
    rules = (
        (Kind.ALLOC, "mm_malloc: Allocated {result}, size {size}"),
        (Kind.ALLOC, "mm_malloc: WARNING: Allocation failed, size {size}"),
        (Kind.FREE, "mm_free: Freeing {address}"),
        (Kind.REALLOC, "mm_memalign: Aligned {address} to {result}, size {size}"),
        (Kind.OWN, r"mm_addregion: (?:\[[^\]]{0,40}\] )?Region {serial}: base={address} size={size}"),
    )

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        source.header_words = 1  # the least of any version; older ones have two
        source.note(
            "unseen_reallocs", 1, "NuttX prints nothing for a realloc that needs no new block, so these are missing"
        )
        self._names = ["unannounced"]
        self._regions: dict[int, tuple[int, int]] = {}  # by start: the end, and the heap

    def refine(self, steps: Steps, chunk: Chunk) -> Steps:
        restarts = []
        for row in np.flatnonzero(steps.are(Kind.OWN)).tolist():
            start, size, number = (int(steps[field][row]) for field in ("address", "size", "serial"))
            if start == next(iter(self._regions), None):
                restarts.append(row)
            elif start not in self._regions:
                self._regions[start] = start + size, self._heap_of(line_at(chunk, steps.place[row]), start, number)
        block = np.where(steps.are(Kind.OWN), 0, np.maximum(steps["address"], steps["result"]))
        steps["heap"][block != 0] = 1
        for start, (end, heap) in self._regions.items():
            steps["heap"][(block >= start) & (block < end)] = heap + 1
        self.source.heaps_are_known = bool(self._regions)
        return steps.with_resets_before(np.array(restarts, np.int64))

    def _heap_of(self, line: str, start: int, region: int) -> int:
        named = re.search(r"mm_addregion: \[(.+?)\]", line)
        name = named[1] if named else self._names[-1] if region > 1 else f"{start:#x}"
        self._names += [name] * (name not in self._names)
        return self._names.index(name)

    def heap_name(self, heap: int) -> str:
        return self._names[heap - 1]


class EspIdf(Dialect):
    """Host-based heap tracing, as sysviewtrace_proc.py prints it. Its closing report lists the leaks a second time."""

    name = "esp-idf"
    mark = r"\] HEAP: (?:Allocated \d+|Freed) bytes @ "
    hint = r"\] HEAP: (?:Allocated|Freed)|HEAP TRACE REPORT"
    rules = (
        (Kind.ALLOC, r"\] HEAP: Allocated {size} bytes @ {result}"),
        (Kind.FREE, r"\] HEAP: Freed bytes @ {address}"),
        (Kind.OWN, "HEAP TRACE REPORT"),
    )
    labels: ClassVar = {"site": (r" by:\s*((?s:.*))",), "task": (r' from [A-Za-z]+ "([^"]*)"',)}
    _calls_seen = _in_report = False

    def texts(self, chunk: Chunk, rows: np.ndarray) -> pl.Series:
        """Given the ELF file, the tool prints each caller's place on a line of its own, and then an empty one."""
        lines = lines_of(chunk)
        if not (texts := lines.gather(rows)).str.ends_with("by:").any():
            return texts
        ends = np.flatnonzero(np.append(mask((lines == "") | lines.str.contains("] ", literal=True)), True))
        ends, whole = ends[np.searchsorted(ends, rows + 1)], lines.to_list()
        ends = np.where(ends == len(lines), rows + 1, ends)  # half a stack would pass for another site
        return pl.Series(["\n".join(whole[row:end]) for row, end in zip(rows.tolist(), ends.tolist(), strict=True)])

    def calls(self, line: Line) -> list[Step]:
        return [] if "] LOG: " in line.text else super().calls(line)

    def refine(self, steps: Steps, chunk: Chunk) -> Steps:
        in_report = np.logical_or.accumulate(steps.are(Kind.OWN)) | self._in_report
        self._in_report |= bool(in_report.any())
        self._calls_seen |= bool((steps.are(Kind.ALLOC) & ~in_report).any())
        if self._in_report and not self._calls_seen:
            raise self.source.error(
                "this report lists only leaks; run sysviewtrace_proc.py with -p to print every call"
            )
        return steps.only(~in_report)


class RtThread(Dialect):
    """RT-Thread's small-memory allocator in debug mode. Only its first line has the size that was asked for."""

    name = "rt-thread"
    mark = r"(?m)malloc size \d.*\n.{0,200}allocate memory at 0x"
    hint = r"malloc size \d|allocate memory at|release memory 0x|\bno memory\s*$"
    rules = (
        (Kind.ALLOC_ASKED, "malloc size {size}"),
        (Kind.RESULT, "allocate memory at {result}"),
        (Kind.RESULT, r"\bno memory\s*$"),
        (Kind.FREE, "release memory {address}"),
    )


class Logalloc(Dialect):
    """Firefox's logalloc, raw or munged: `PID TID call(arguments)=RESULT`, with #N for an address once munged."""

    name = "logalloc"
    mark = r"(?m)^[ \t]*\d+ \d+ \w*(?:alloc|align)\([#\w,]+\)=[#0]"
    hint = r"^\s*\d+ \d+ \w+\("
    start = r"^\s*{heap} {thread} "
    rules = (
        (Kind.ALLOC, start + r"v?m?alloc\({size}\)=#?{result}"),
        (Kind.ALLOC, start + r"calloc\({count},{size}\)=#?{result}"),
        (Kind.ALLOC, start + r"(?:memalign|posix_memalign|aligned_alloc)\({align},{size}\)=#?{result}"),
        (Kind.REALLOC, start + r"realloc\(#?{address},{size}\)=#?{result}"),
        (Kind.FREE, start + r"free\(#?{address}\)"),
        (Kind.OWN, start + r"jemalloc_\w+\("),
    )
    from_device = False
    address_base = 10
    heap_field = "process"

    def calls(self, line: Line) -> list[Step]:
        steps = super().calls(line)
        return [replace(step, align=PAGE_BYTES) for step in steps] if " valloc(" in line.text else steps

    def heap_name(self, heap: int) -> str:
        return str(heap)


PRODUCERS = (Logger, Mbed, Lvgl, NuttX, EspIdf, RtThread, Logalloc)
