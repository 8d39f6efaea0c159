"""The short tables that follow an explanation's findings, on the terminal and in the report alike."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from alloclab.records.declaring import Record
from alloclab.records.explained import Change, Site, Task
from alloclab.text import printable

_AT_PEAK = ("bytes_at_peak", "share_of_peak", "blocks_at_peak")


class Listing(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]  # figures, and the name last
    left_out: int


def _listing(title: str, records: Sequence[Record], names: Sequence[str], most: int) -> Iterator[Listing]:
    """By the first column, without the records that have nothing in it."""
    ranked = sorted((one for one in records if getattr(one, names[0])), key=lambda one: -getattr(one, names[0]))
    if ranked:
        columns = [ranked[0].columns[name] for name in names]
        rows = [[printable(column.show(getattr(one, column.key))) for column in columns] for one in ranked[:most]]
        yield Listing(title, [column.heading for column in columns], rows, len(ranked[most:]))


def listings(sites: Sequence[Site], tasks: Sequence[Task], changes: Sequence[Change], most: int) -> Iterator[Listing]:
    yield from _listing("Changed at the peak", changes, ("bytes_at_peak_change", "bytes_at_peak", "site"), most)
    yield from _listing("Changed at the end", changes, ("leaked_bytes_change", "leaked_bytes", "site"), most)
    yield from _listing("At the peak", sites, (*_AT_PEAK, "site"), most)
    yield from _listing("At the peak, by task", tasks if len(tasks) > 1 else (), (*_AT_PEAK, "task"), most)
    yield from _listing("Live at the end", sites, ("leaked_bytes", "leaked_blocks", "site"), most)
    yield from _listing("Most calls", sites, ("calls", "site"), most)
    yield from _listing("Most short-lived blocks", sites, ("short_lived_blocks", "calls", "site"), most)
