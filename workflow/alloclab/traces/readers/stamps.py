"""The time stamps of a console's lines.

Regular expressions find the layout on a few lines. It then becomes a scanf-like pattern, which reads the rest quickly.
"""

import re
from collections import Counter

import numpy as np

from alloclab.traces.events import MISSING
from alloclab.traces.readers.patterns import Lines, Matches, Patterns, word_code
from alloclab.traces.source import Source, quoted
from alloclab.traces.tables.names import TIME_UNITS

SEARCHED_LINES = 60
CHECKED_LINES = 5000  # the clock may stand still all through start-up
DAY_NS = 86_400 * 10**9
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
FIELD_KINDS = {"month_name": "word", "half": "word", "fraction": "fraction"}  # the others are digits

_CLOCK = r"(?P<hour>\d+):(?P<minute>\d\d):(?P<count>\d\d)"
_UPTIME = _CLOCK + r"\.(?P<fraction>\d{3}),(?P<micro>\d{3})\]"  # Zephyr's
_CLOCK += r"(?:(?:[.:]|,(?=\d{3}[ \]]))(?P<fraction>\d+))?(?: (?P<half>[AP]M)\b)?"
_COUNT = r"(?P<count>\d+)(?:\.(?P<fraction>\d+))?"
_OPENING = r"^\s*(?:\[[A-Za-z]+\]\s*)?[\[(<]?\s*"  # a log level may come first
_KEY = r"\b(?i:t|ts|time|timestamp|uptime)"

# Each layout with the nanoseconds in one `count`. The first that fits most lines wins.
LAYOUTS: list[tuple[str, int | None]] = [
    (r"(?P<year>\d{4})[-/.](?P<month>\d\d)[-/.](?P<day>\d\d)[T_ ]+" + _CLOCK, 10**9),
    (rf"(?P<month_name>{'|'.join(MONTHS)}) +(?P<day>\d\d?) +{_CLOCK}", 10**9),
    (r"^\[(?P<day>\d+) " + _CLOCK, 10**9),  # Tera Term's elapsed time
    (_UPTIME, 10**9),
    (_CLOCK, 10**9),
    (r"\b[EWIDV] \((?P<count>\d+)\) ", 10**6),  # ESP-IDF
    (r"\[ *(?P<count>\d+)\]\[[EWIDV]\]\[", 10**6),  # Arduino on an ESP32
    *(
        (layout, nanoseconds)
        for unit, nanoseconds in TIME_UNITS.items()
        for layout in (rf"(?:{_OPENING}|{_KEY}[=:] ?){_COUNT} ?{unit}\b", rf"{_KEY}_{unit}[=:] ?{_COUNT}")
    ),
    (_OPENING + r"(?P<count>\d+)\.(?P<fraction>\d\d+)(?=[\s\])>:,|]|$)", 10**9),  # dmesg, NuttX, LVGL
]
# These have no unit but the one that `tick_rate` gives.
TICKS: list[tuple[str, int | None]] = [
    (rf"(?:{_KEY}|\b(?i:ticks?))[=:] ?{_COUNT}", None),
    (r"\[ *(?P<count>\d+)\]", None),
    (_OPENING + _COUNT + r"(?=[\s\])>,;|]|:\D|$)(?! *(?:=|[Bb]ytes))", None),
]


class Stamps:
    """One instance reads one file, by the first clock that it finds there."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._pattern: Patterns | None = None
        self._unit_ns: float | None = None

    def times(self, lines: Lines, certain: bool = False) -> np.ndarray | None:
        """For each of these lines of calls; None if the log has no clock. `certain` says that they are stamps."""
        if not self._pattern and len(lines):
            self._choose(lines[np.arange(min(len(lines), CHECKED_LINES))], certain)
            if certain and not self._pattern:
                message = f"a time stamp of an unknown layout, such as {quoted(lines.whole(0))}; left out"
                self._source.note_all("unread_time", lines.numbers, message)
        if not (self._pattern and self._unit_ns):
            return None
        return _nanoseconds(self._pattern.match(lines), self._unit_ns)

    def _choose(self, sample: Lines, certain: bool) -> None:
        source, texts = self._source, [sample.whole(row)[:200] for row in range(len(sample))[:SEARCHED_LINES]]
        for layout, unit_ns in TICKS + LAYOUTS if source.reading.tick_rate else LAYOUTS + TICKS:
            found = list(filter(None, map(re.compile(layout, re.ASCII).search, texts)))
            if 2 * len(found) <= len(texts):
                continue
            pattern = Patterns(stamp=Counter(map(_template, found)).most_common(1)[0][0])
            stamps = _nanoseconds(matches := pattern.match(sample), unit_ns or 1)[~matches.failed]
            steps = np.diff(stamps)
            if not len(stamps) or np.count_nonzero(steps < 0) > max(len(steps) // 4, 1):
                continue
            is_line_number = (steps == 1).all() and not source.reading.tick_rate
            if not (certain or unit_ns) and (is_line_number or not (steps > 0).any()):
                continue
            self._pattern, self._unit_ns = pattern, unit_ns or source.tick_ns(sample.numbers[0])
            source.has_console_clock = True
            if "hour" in matches.fields:
                source.clock_periods = () if "micro" in matches.fields else (DAY_NS, 365 * DAY_NS)
            elif "fraction" not in matches.fields:
                source.counts_time_in(self._unit_ns)
            return


def _template(match: re.Match[str]) -> str:
    """The pattern for stamps that are written as this one is."""
    parts, at = ["~" if match.re.pattern.startswith("^") else "*"], match.start()
    for name in sorted((name for name, text in match.groupdict().items() if text), key=match.start):
        parts += [_literal(match.string[at : match.start(name)]), f"~{{{name}:{FIELD_KINDS.get(name, 'digits')}}}"]
        at = match.end(name)
    return "".join([*parts, _literal(match.string[at : match.end()])]).replace("*~", "*")


def _literal(text: str) -> str:
    """A log level changes from line to line, and so does the padding."""
    return re.sub(r"\s+", "~", re.sub(r"^[EWIDV](?= \()|(?<=\[)[A-Za-z]+(?=\])", "{level:word}", text))


def _nanoseconds(matches: Matches, unit_ns: float) -> np.ndarray:
    fields = {name: column.view(np.int64) for name, column in matches.fields.items()}
    count = fields["count"]
    if "hour" in fields:
        hour = fields["hour"] + 24 * _days(fields)
        if "half" in fields:
            hour += 12 * (matches["half"] == word_code("PM")) - 12 * (fields["hour"] == 12)
        count = count + 60 * fields["minute"] + 3600 * hour
    known = ~matches.failed & (count.view(np.uint64) < 2**62 // unit_ns)
    times = count * int(unit_ns) if unit_ns % 1 == 0 else np.rint(count * known * unit_ns).astype(np.int64)
    if "fraction" in fields:
        times += np.rint(fields["fraction"] * (unit_ns / 1e9)).astype(np.int64) + 1000 * fields.get("micro", 0)
    return np.where(known, times, MISSING)


def _days(fields: dict[str, np.ndarray]) -> np.ndarray | int:
    """Since 1970, which is also the year of a date that has none."""
    if "year" in fields:
        months = 12 * (fields["year"] - 1970) + fields["month"] - 1
    elif "month_name" in fields:
        months = np.select([fields["month_name"].view(np.uint64) == word_code(name) for name in MONTHS], range(12))
    else:
        return fields.get("day", 0)
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + fields["day"] - 1
