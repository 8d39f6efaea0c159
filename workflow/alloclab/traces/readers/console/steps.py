"""Steps: what the lines of a log say, before the two halves of a call are joined."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from alloclab.traces import events, prepared
from alloclab.traces.readers.console.shapes import Line, Number, Shapes
from alloclab.traces.side import SIDE_COLUMNS
from alloclab.traces.text import Chunk

MOST_SHAPES = 2**17  # remembered


class Kind(IntEnum):
    ALLOC = prepared.ALLOC
    FREE = prepared.FREE
    REALLOC = prepared.REALLOC
    RESET = events.RESET
    MAYBE_RESET = events.MAYBE_RESET
    ALLOC_ASKED = 10  # the result is on a later line
    REALLOC_ASKED = 11
    RESULT = 12
    UNREAD = 13  # looks like a call
    AMBIGUOUS = 14
    OWN = 15  # another line of the producer's, which only its dialect may care about
    CHATTER = 16


REQUESTS = (Kind.ALLOC, Kind.REALLOC, Kind.ALLOC_ASKED, Kind.REALLOC_ASKED)
Operand = Number | int  # a number of the line, or a constant


@dataclass(frozen=True)
class Step:
    """One thing that every line of some shape says."""

    kind: Kind
    address: Operand = 0  # the block that is freed or resized
    result: Operand = 0
    size: Operand = 0
    count: Operand = 1
    align: Operand = 0
    heap: Operand = 0  # or process, or device
    thread: Operand = 0
    serial: Operand = 0  # a line's own number or time
    optional: int = 0  # half a call, which is just chatter if the other half does not come
    unordered: int = 0  # a realloc whose line does not say which of its pointers is the result
    old_size: Operand = 0  # or the new one, and `size` the old: the line does not say


FIELDS = ("address", "result", "size", "count", "align", "heap", "thread", "serial", "optional")
OPERANDS = (*FIELDS, "unordered", "old_size")  # the last are settled before the fields are used
SIZES = ("size", "count", "align")
CONSTANT = -1


@dataclass
class Steps:
    """The steps of a chunk in order, as parallel arrays."""

    kind: np.ndarray
    place: np.ndarray
    fields: dict[str, np.ndarray]  # FIELDS as uint64, and any side columns

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, field: str) -> np.ndarray:
        return self.fields[field] if field in self.fields else np.full(len(self), SIDE_COLUMNS[field])

    def set_beside(self, name: str, rows: np.ndarray, values: np.ndarray | None) -> None:
        if values is not None:
            self.fields[name] = self[name]
            self.fields[name][rows] = values

    def only(self, rows: np.ndarray | slice) -> Self:
        if isinstance(rows, np.ndarray):
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        fields = {name: column[rows] for name, column in self.fields.items()}
        return replace(self, kind=self.kind[rows], place=self.place[rows], fields=fields)

    def followed_by(self, later: "Steps") -> "Steps":
        fields = {name: np.concatenate([self[name], later[name]]) for name in self.fields | later.fields}
        return Steps(np.concatenate([self.kind, later.kind]), np.concatenate([self.place, later.place]), fields)

    def with_resets_before(self, rows: np.ndarray, kind: Kind = Kind.RESET) -> "Steps":
        if not len(rows):
            return self
        fields = {name: np.insert(column, rows, 0) for name, column in self.fields.items()}
        return Steps(np.insert(self.kind, rows, kind), np.insert(self.place, rows, self.place[rows]), fields)

    def are(self, *kinds: Kind) -> np.ndarray:
        return np.logical_or.reduce([self.kind == kind.value for kind in kinds])


@dataclass
class Found:
    """A chunk's steps, with each operand as yet a number in either base."""

    shapes: Shapes
    rows: np.ndarray  # the line of each step, from 0
    plans: np.ndarray  # for each step of each shape: its kind, and each field's index and constant
    chosen: np.ndarray  # each step's row of `plans`

    @property
    def kind(self) -> np.ndarray:
        return self.plans[:, 0].astype(np.uint8)[self.chosen]

    @property
    def place(self) -> np.ndarray:
        return self.rows + self.shapes.chunk.first_line

    def may_have(self, field: str) -> bool:
        at = 1 + 2 * OPERANDS.index(field)
        return bool((self.plans[:, at] != CONSTANT).any() or self.plans[:, at + 1].any())

    def values(self, field: str, part: str) -> np.ndarray:
        """One part of a NUMBER record, for each step. A constant has only its value."""
        at = 1 + 2 * OPERANDS.index(field)
        index, constant = self.plans[:, at], self.plans[:, at + 1].view(np.uint64)
        if part not in ("decimal", "hexadecimal"):
            constant = np.zeros_like(constant)
        is_read = index != CONSTANT
        values = constant.take(self.chosen) if constant.any() else np.zeros(len(self.chosen), np.uint64)
        if is_read.any():
            at = self._firsts + index.clip(min=0).take(self.chosen)
            np.copyto(values, self.shapes.numbers[part][at], "unsafe", where=is_read.take(self.chosen))
        return values

    @cached_property
    def _firsts(self) -> np.ndarray:
        return self.shapes.firsts.take(self.rows)


class Planner:
    """Finds the steps of each chunk, asking `interpret` once for each shape of line."""

    def __init__(
        self, interpret: Callable[[Line], list[Step]], may_matter: Callable[[str], object], hex_words: bool = False
    ) -> None:
        self._interpret, self._may_matter, self._hex_words = interpret, may_matter, hex_words
        self._known: dict[int, np.ndarray] = {}
        self._blank, self._chatter = _plan([]), _plan([Step(Kind.CHATTER)])

    def steps_of(self, chunk: Chunk) -> Found:
        if not chunk.data.isascii():  # a log that was pasted from a web page
            chunk = replace(chunk, data=chunk.data.replace("\N{NO-BREAK SPACE}".encode(), b" "))
        shapes = Shapes(chunk, self._hex_words)
        if len(self._known) > MOST_SHAPES:
            self._known.clear()
        plans = []
        for shape, example in zip(shapes.distinct.tolist(), shapes.examples.tolist(), strict=True):
            if shape not in self._known:
                self._known[shape] = self._plan_for(shapes, example)
            plans.append(self._known[shape])
        lengths = np.array([len(plan) for plan in plans], np.int64)
        counts = lengths[shapes.of_line]
        rows = np.repeat(np.arange(len(counts)), counts)
        shift = (np.cumsum(lengths) - lengths)[shapes.of_line] - (np.cumsum(counts) - counts)
        return Found(shapes, rows, np.concatenate([self._blank, *plans]), shift[rows] + np.arange(len(rows)))

    def _plan_for(self, shapes: Shapes, row: int) -> np.ndarray:
        if not (text := shapes.text(row)).strip():
            return self._blank
        steps = self._interpret(shapes.line(row)) if self._may_matter(text) else []
        return _plan(steps) if steps else self._chatter


def _plan(steps: list[Step]) -> np.ndarray:
    def encoded(operand: Operand) -> tuple[int, int]:
        return (operand.index, 0) if isinstance(operand, Number) else (CONSTANT, operand)

    rows = [[step.kind, *(part for name in OPERANDS for part in encoded(getattr(step, name)))] for step in steps]
    return np.array(rows, np.int64).reshape(len(steps), 1 + 2 * len(OPERANDS))
