"""A dialect is one producer's way of printing calls: a few patterns, and what else must be known to read it."""

import re
from typing import Any, ClassVar

import numpy as np
import polars as pl

from alloclab.traces.readers.console.labels import extracted, indices_of
from alloclab.traces.readers.console.names import verb_of
from alloclab.traces.readers.console.shapes import Line
from alloclab.traces.readers.console.steps import REQUESTS, Kind, Step, Steps
from alloclab.traces.readers.expressions import lines_of
from alloclab.traces.readers.logs import BANNER
from alloclab.traces.source import Source
from alloclab.traces.text import Chunk

NULL = re.compile(r"(?i)(0x)?\(?(nil|null|nullptr)\)?")
GREETING = re.compile(r"(?i)boot|\breset\b|\brestart|\bstart(ing|ed|up)?\b|\bwatchdog|\bpower.?(on|up)")


class Dialect:
    """One instance reads one file. In `rules`, {size} stands for a number, and names the Step's field that it fills."""

    name: ClassVar[str]
    mark: ClassVar[str]  # found in the start of a file, it means that the file is in this dialect
    hint: ClassVar[str]  # found in every line that is the producer's; if no rule fits, the line is unread
    rules: ClassVar[tuple[tuple[Kind, str], ...]] = ()
    # For site and task: patterns whose group is that label, best first, in a syntax that Python and polars share.
    labels: ClassVar[dict[str, tuple[str, ...]]] = {}

    from_device: ClassVar[bool] = True
    address_base: ClassVar[int | None] = 16  # of addresses without 0x; None: judge by the file
    size_base: ClassVar[int | None] = 10
    heap_field: ClassVar[str] = "heap"  # the setting that chooses among the values of Step.heap
    shows_first_calls: ClassVar[bool] = False
    has_addresses = True

    def __init__(self, source: Source) -> None:
        self.source = source
        self._hint = re.compile(self.hint)
        self._seen_labels: set[str] = set()  # the patterns that are worth trying on every line
        number = r"(?P<\1>(?:0x)?\\(\\w+\\)|\\w+)"
        self._rules = {re.compile(re.sub(r"\{([a-z]+)\}", number, rule)): kind for kind, rule in self.rules}

    def may_matter(self, text: str) -> object:
        return self._hint.search(text) or (self.from_device and (BANNER.search(text) or GREETING.search(text)))

    def interpret(self, line: Line) -> list[Step]:
        if steps := self.calls(line) if self._hint.search(line.text) else []:
            if any(step.kind in REQUESTS for step in steps):
                self._notice_labels(line.text[:1000])
            return steps
        if not self.from_device:
            return []
        if BANNER.search(line.text):
            return [Step(Kind.RESET)]
        return [Step(Kind.CHATTER), Step(Kind.MAYBE_RESET)] if GREETING.search(line.text) else []

    def calls(self, line: Line) -> list[Step]:
        """The steps of a line that has the hint."""
        found = [(match, kind) for rule, kind in self._rules.items() for match in rule.finditer(line.text)]
        steps = [_step(match, kind, line) for match, kind in sorted(found, key=lambda pair: pair[0].start())]
        return steps + [Step(Kind.UNREAD)] * (len(self._hint.findall(line.text)) > len(steps))

    def _notice_labels(self, text: str) -> None:
        for pattern in (pattern for patterns in self.labels.values() for pattern in patterns):
            for match in re.finditer(pattern, text):
                is_tag = ": " in match[0] and match[1].isidentifier() and verb_of(match[1])  # task: malloc(8)
                if not is_tag:
                    self._seen_labels.add(pattern)

    def add_labels(self, steps: Steps, chunk: Chunk) -> None:
        """Where several calls share a line, it is not known whose its labels are."""
        if not self._seen_labels:
            return
        calls = np.flatnonzero(steps.are(*REQUESTS, Kind.FREE))
        alone = np.diff(steps.place[calls], prepend=-1).astype(bool) & np.diff(steps.place[calls], append=-1).astype(
            bool
        )
        rows = calls[alone & (steps.kind[calls] != Kind.FREE)]
        lines = self.texts(chunk, steps.place[rows] - chunk.first_line)
        for label, patterns in self.labels.items():
            if seen := [pattern for pattern in patterns if pattern in self._seen_labels]:
                steps.set_beside(label, rows, indices_of(label, extracted(lines, seen), self.source))

    def texts(self, chunk: Chunk, rows: np.ndarray) -> pl.Series:
        """The text in which to look for the labels of these lines."""
        return lines_of(chunk).gather(rows)

    def refine(self, steps: Steps, chunk: Chunk) -> Steps:
        """The place for what depends on earlier lines. A call whose result is yet to come is shown again."""
        return steps

    def finish(self) -> None:
        """The place for what depends on the whole file."""

    def block_name(self, address: int) -> str:
        return f"{address:#x}"

    def heap_name(self, heap: int) -> str:
        return f"{heap:#x}"


def _step(match: re.Match[str], kind: Kind, line: Line) -> Step:
    numbers = {(number.start, number.end): number for number in line.numbers}
    operands: dict[str, Any] = {}
    for field, text in match.groupdict().items():
        if match.span(field) in numbers:
            operands[field] = numbers[match.span(field)]
        elif text is not None and not NULL.fullmatch(text):
            return Step(Kind.UNREAD)
    return Step(kind, **operands)


def line_at(chunk: Chunk, place: int) -> str:
    return chunk.data.split(b"\n", place - chunk.first_line + 1)[place - chunk.first_line].decode().strip()
