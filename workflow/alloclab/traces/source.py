"""What is learnt about an input while it is read, apart from its events."""

import json
import re
import shlex
from dataclasses import dataclass, field, replace

import numpy as np

from alloclab.errors import InputError
from alloclab.traces.interning import Interned
from alloclab.traces.prepared import NOTE_KINDS, Problem
from alloclab.traces.reading import Reading
from alloclab.traces.side import Modules, Stack

TREATMENTS = {
    "unknown_free": "a free of a block that was never allocated; skipped",
    "double_free": "a free of a block that was already freed; skipped",
    "unknown_realloc": "a realloc of a block that is not live; replayed as an alloc",
    "live_id": "an id was handed out while still live; a free of the older block was inserted before it",
    "free_size": "a free names a size other than its block's; the whole block is freed",
    "live_at_end": "a block is still live at the end of the trace, as is usual for those that a program keeps",
    "failed_call": "a call failed in the recorded program; skipped, and a failed realloc keeps its block",
    "null_free": "a free of the null pointer, which does nothing; skipped",
    "unfinished_call": "a call whose result is not in the log; skipped",
    "cut_line": "the last line is cut short; skipped",
    "unterminated_line": "the last line ends in a number with no line break, so it may be cut short; read as it stands",
    "skipped_line": "a line that is not an allocation call; skipped",
    "time_order": "a thread's time stamps go backwards; events are replayed in file order",
    "resized_in_place": "an alloc of a live block, then a free with its old size; read as one realloc",
    "many_sites": "there are too many different sites or tasks to keep; the later ones are unknown",
    "reset": "the program starts again here; the blocks of the run before are freed",
}

# By format and kind: what the tool is known to miss.
BLIND_SPOTS = {
    ("heaptrack", "unknown_free"): ". heaptrack does not see memalign or pvalloc; `alloclab record` does",
    ("nuttx", "unknown_free"): ". NuttX prints nothing for its memory pools, or when realloc extends a block",
}
# Not every format has a use for these.
FORMATS_SETTINGS = (
    *("heap", "device", "process", "size_base", "address_base"),
    *("alloc_pattern", "realloc_pattern", "tick_rate"),
)
PATTERN_ADVICE = (
    "give patterns of your own, such as `--read 'alloc_pattern=got (?P<size>\\d+) at (?P<address>\\w+)'` and a "
    "free_pattern (in config.yaml, under `traces: NAME:`)"
)


def setting(assignment: str) -> str:
    """How a message names a field of Reading, with its value."""
    name, _, value = assignment.partition("=")
    value = value if re.fullmatch(r"\w([\w.:+-]*\w)?", value) else json.dumps(value, ensure_ascii=False)
    return f"`--read {shlex.quote(assignment)}` (in config.yaml, `{name}: {value}` under `traces: NAME:`)"


def quoted(value: object, longest: int = 60) -> str:
    """A value from the input, short enough for a one-line message."""
    text = str(value)
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")


@dataclass
class Source:
    name: str
    format: str = ""
    unit: str = "line"  # what places count
    command: str | None = None
    inherited: list[Problem] = field(default_factory=list)  # found by whatever wrote the file
    reading: Reading = field(default_factory=Reading)
    keys_are_addresses: bool = False
    from_device: bool = False  # a console's log, which may hold several runs and several memories
    has_marks: bool = False  # failed requests and resets come from metadata, and were judged when it was written
    heaps_are_known: bool = False  # the log says which addresses are which heap's
    header_words: int = 0  # set by a reader that knows its sizes to be whole blocks
    suspects_blocks: bool = False  # they may be, as FreeRTOS's hook gives those
    has_console_clock: bool = False  # the lines are in order, whatever their time stamps say
    clock_periods: tuple[int, ...] = ()  # nanoseconds after which the time stamps may begin again
    word: int = 4  # bytes; 8 once an address shows it
    settings_used: set[str] = field(default_factory=set)  # of FORMATS_SETTINGS
    sites: Interned[Stack] = field(default_factory=Interned)
    tasks: Interned[str] = field(default_factory=Interned)
    modules: Modules = field(default_factory=dict)
    stored_sites: np.ndarray | None = None  # what the numbers in a native file's site column stand for in `sites`
    mentions: dict[int, tuple[int, str]] = field(default_factory=dict)  # by address: the last skipped line with it
    _found: dict[str, tuple[int, Problem]] = field(default_factory=dict)

    @property
    def block_header(self) -> int:
        return self.header_words * self.word if self.reading.block_header is None else self.reading.block_header

    def tick_ns(self, place: int) -> float | None:
        """The length of a tick, for a file that has ticks at `place`. It is never guessed."""
        if not self.reading.tick_rate and "tick_rate" not in self.settings_used:
            message = "time stamps seem to count ticks of unknown length, and are left out. For 1,000 a second, say "
            self.note("no_tick_rate", place, message + setting("tick_rate=1000"))
        self.settings_used.add("tick_rate")
        return 1e9 / self.reading.tick_rate if self.reading.tick_rate else None

    def counts_time_in(self, unit_ns: float | None) -> None:
        """A device's counter has 16 or 32 bits."""
        self.clock_periods = tuple(round(min(2**bits * unit_ns, 2**62)) for bits in (16, 32) if unit_ns)

    def check_settings_were_used(self) -> None:
        for name in FORMATS_SETTINGS:
            if getattr(self.reading, name) not in (None, ()) and name not in self.settings_used:
                raise self.error(f"the setting `{name}` does not apply to this {self.format} file; remove it")

    def place(self, number: int) -> str:
        """Place 0 is the header of a file that has no lines."""
        return f"{self.unit} {number}" if number else "header"

    def error(self, cause: str, place: int | None = None) -> InputError:
        where = "" if place is None else f", {self.place(place)}"
        return InputError(f"{self.name}{where}: {cause}")

    def note(self, kind: str, place: int, message: str | None = None, count: int = 1) -> None:
        """Count a problem. The place and message of its earliest occurrence are kept."""
        message = message or TREATMENTS[kind] + BLIND_SPOTS.get((self.format, kind), "")
        new = int(place), Problem(kind, 0, self.place(place), message)
        old = self._found.get(kind, new)
        first, problem = new if place < old[0] else old
        self._found[kind] = first, replace(problem, count=old[1].count + int(count))

    def note_all(self, kind: str, places: np.ndarray, message: str | None = None) -> None:
        if len(places):
            self.note(kind, places.min(), message, len(places))

    def counted(self, kind: str) -> tuple[int, int]:
        """How often a problem was found, and its first place."""
        return (self._found[kind][1].count, self._found[kind][0]) if kind in self._found else (0, 0)

    def problems(self) -> list[Problem]:
        """One entry per kind, in order of first appearance."""
        merged: dict[str, Problem] = {}
        found = sorted(self._found.values(), key=lambda entry: entry[0])
        for problem in self.inherited + [problem for _, problem in found]:
            earlier = merged.get(problem.kind)
            merged[problem.kind] = replace(earlier, count=earlier.count + problem.count) if earlier else problem
        return list(merged.values())

    def faults(self) -> list[Problem]:
        return [problem for problem in self.problems() if problem.kind not in NOTE_KINDS]
