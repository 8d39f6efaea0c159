"""Tells the two kinds of table apart by their columns."""

from alloclab.traces.source import Source
from alloclab.traces.tables.calls import CallTable
from alloclab.traces.tables.lifetimes import LifetimeTable
from alloclab.traces.tables.names import is_lifetime_table, missing_column

Table = CallTable | LifetimeTable


def open_table(names: list[str], place: int, source: Source, separator: str | None = None) -> Table:
    if cause := missing_column(names):
        raise source.error(cause, place)
    return (LifetimeTable if is_lifetime_table(names) else CallTable)(source, separator)
