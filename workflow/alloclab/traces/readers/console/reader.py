"""Reads a log in one dialect."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from alloclab.traces.addresses.mentions import keep_mentions
from alloclab.traces.events import Events
from alloclab.traces.readers.console.dialect import Dialect, line_at
from alloclab.traces.readers.console.joining import ASKED, CALLS, Joiner
from alloclab.traces.readers.console.printf import Printf
from alloclab.traces.readers.console.producers import PRODUCERS
from alloclab.traces.readers.console.reallocs import ReallocOrder
from alloclab.traces.readers.console.shapes import ENDS_IN_B, LETTERED, PADDED, PREFIXED, ZERO
from alloclab.traces.readers.console.sizes_only import SizesOnly
from alloclab.traces.readers.console.steps import FIELDS, SIZES, Found, Kind, Planner, Steps
from alloclab.traces.readers.stamps import Stamps
from alloclab.traces.source import PATTERN_ADVICE, Source, quoted, setting
from alloclab.traces.text import Chunk

PARTS = {10: "decimal", 16: "hexadecimal"}
MOST_GREETINGS = 200
TWO_WAYS = f"could be read in two ways; {PATTERN_ADVICE}"


def dialect_of(head: str, source: Source, printf: bool) -> Dialect | None:
    """The producer whose mark is in this text; or, with `printf`, that dialect if it finds a call there."""
    head = head.replace("\N{NO-BREAK SPACE}", " ")
    if not printf:
        return next((dialect(source) for dialect in PRODUCERS if re.search(dialect.mark, head)), None)
    if not re.search("(?i)alloc|memalign|new", head):
        return None
    found = _planner(dialect := Printf(source)).steps_of(Chunk(head.encode() + b"\n", 1))
    kind = found.kind
    whole = np.isin(kind, [Kind.ALLOC, Kind.REALLOC]) & (found.values("result", "hexadecimal") != 0)
    if not (whole.any() or Kind.AMBIGUOUS in kind or (Kind.ALLOC_ASKED in kind and Kind.RESULT in kind)):
        return None
    source.header_words = 2 if "traceMALLOC" in head else 0
    return dialect


def sizes_only(head: str, source: Source) -> Dialect | None:
    """That dialect, if most frees give the size of a request, and not some number for its block."""
    if not re.search("(?i)alloc", head):
        return None
    found = _planner(dialect := SizesOnly(source)).steps_of(Chunk(head.encode() + b"\n", 1))
    sizes = found.values("size", "decimal")
    asked, freed = (Counter(sizes[found.kind == kind].tolist()) for kind in (Kind.ALLOC, Kind.FREE))
    return dialect if 4 * (asked & freed).total() > 3 * freed.total() else None


def _planner(dialect: Dialect) -> Planner:
    return Planner(dialect.interpret, dialect.may_matter, hex_words=dialect.source.reading.size_base == 16)


def read(dialect: Dialect, chunks: Iterable[Chunk]) -> Iterator[Events]:
    planner, joiner, bases, greetings = _planner(dialect), Joiner(dialect), _Bases(dialect), _Greetings()
    stamps = Stamps(dialect.source)
    for chunk in chunks:
        found = planner.steps_of(chunk)
        steps = bases.steps(found)
        if dialect.shows_first_calls and len(skipped := steps.place[steps.kind == Kind.CHATTER]):
            keep_mentions(found.shapes, skipped, steps["result"], dialect.source)
        dialect.add_labels(steps, found.shapes.chunk)
        if dialect.from_device:
            calls = np.flatnonzero(steps.are(*CALLS, *ASKED))
            steps.set_beside("time_ns", calls, stamps.times(found.shapes.lines(steps.place[calls])))
            steps = greetings.marked(steps, found)
        yield joiner.add(steps, chunk)
    joiner.finish()


class _Bases:
    """Settles what numbers without 0x mean, and the order of a realloc's, or refuses the log."""

    def __init__(self, dialect: Dialect) -> None:
        self._source = dialect.source
        self._address_base = self._source.reading.address_base or dialect.address_base
        self._size_base = self._source.reading.size_base or dialect.size_base
        self._calls, self._reallocs = 0, ReallocOrder()

    def steps(self, found: Found) -> Steps:
        steps = Steps(found.kind, found.place, {})
        self._calls += int(np.count_nonzero(steps.are(*CALLS, *ASKED, Kind.AMBIGUOUS)))
        self._refuse(steps, steps.kind == Kind.AMBIGUOUS, found, TWO_WAYS)
        if self._size_base != 16:
            forms = found.values("size", "form") | found.values("count", "form")
            unclear = (forms & (LETTERED if self._size_base else LETTERED | PADDED) != 0) & (steps.kind != Kind.FREE)
            if self._size_base:
                steps.kind[unclear] = Kind.UNREAD
            else:
                cause = f"has a size that may be hexadecimal; say {setting('size_base=16')}, or 10 if it is decimal"
                self._refuse(steps, unclear & (found.values("optional", "decimal") == 0), found, cause)
        self._address_base = self._address_base or self._judge_addresses(found)
        for field in FIELDS:
            base = self._size_base if field in SIZES else self._address_base if field in ("address", "result") else 10
            steps.fields[field] = found.values(field, PARTS[base or 10])
        if found.may_have("unordered") or found.may_have("old_size"):
            unordered, two_sizes = found.values("unordered", "decimal") != 0, found.values("old_size", "length") != 0
            old_size = found.values("old_size", PARTS[self._size_base or 10])
            self._refuse(steps, self._reallocs.settle(steps, unordered, old_size, two_sizes), found, TWO_WAYS)
        return steps

    def _refuse(self, steps: Steps, unclear: np.ndarray, found: Found, cause: str) -> None:
        """One such line in a hundred is more likely noise on the wire, and is only unread."""
        if 100 * np.count_nonzero(unclear) > self._calls and not found.shapes.chunk.unterminated:
            place = steps.place[unclear.argmax()]
            raise self._source.error(f"{quoted(line_at(found.shapes.chunk, place), 120)} {cause}", place)
        steps.kind[unclear] = Kind.UNREAD

    def _judge_addresses(self, found: Found) -> int | None:
        """Hexadecimal if one has a letter; else the base in which they are aligned. Either base tells blocks apart."""

        def both(part: str) -> np.ndarray:
            return np.concatenate([found.values("address", part), found.values("result", part)])

        form = both("form")
        bare = (form & (PREFIXED | ZERO) == 0) & (both("length") != 0)
        if not bare.any():
            return None
        if (form & (LETTERED | ENDS_IN_B)).any():
            return 16
        as_hex, as_decimal = (np.count_nonzero(both(PARTS[base])[bare] % 4 == 0) for base in (16, 10))
        if as_hex == as_decimal and self._source.reading.addresses:
            raise self._source.error(
                f"addresses could be decimal or hexadecimal; say {setting('address_base=16')} or 10"
            )
        return 16 if as_hex >= as_decimal else 10


class _Greetings:
    """What the program printed before its first call may be its greeting, and tell of a reset when it comes again."""

    def __init__(self) -> None:
        self._shapes = np.empty(0, np.uint64)
        self._complete = False

    def marked(self, steps: Steps, found: Found) -> Steps:
        chatter = steps.kind == Kind.CHATTER
        shapes = found.shapes.distinct[found.shapes.of_line[found.rows]]
        if not self._complete:
            begun = np.logical_or.accumulate(steps.are(*CALLS, *ASKED))
            self._shapes = np.append(self._shapes, shapes[chatter & ~begun])[-MOST_GREETINGS:]
            self._complete = bool(begun.any())
        rows = np.flatnonzero(chatter)
        return steps.with_resets_before(rows[np.isin(shapes[rows], self._shapes)], Kind.MAYBE_RESET)
