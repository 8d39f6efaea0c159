"""A kind of chart, and its figures: the rows for one page, with the SQL that gives exactly those rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from textwrap import dedent
from typing import Any, Literal

import duckdb

from alloclab.reports.results import Row, grouped, select
from alloclab.results.schema import shown_literal
from alloclab.units import byte_unit

KEY = re.compile(r"\$(\w+)")
KEY_FILTER = re.compile(r"[\w.]+ = \$\w+")
# Vega groups rows in plain JavaScript objects, where these names are taken. They get an invisible suffix.
TAKEN_IN_JAVASCRIPT = re.compile(
    r"constructor|valueOf|to(Locale)?String|hasOwnProperty|isPrototypeOf|propertyIsEnumerable|__\w+__"
)


@dataclass(frozen=True)
class Chart:
    """`sql` picks a figure's rows with filters of the form `column = $column`, and selects those columns too."""

    name: str
    title: str
    note: str
    sql: str
    draw: Callable[[], Any]  # the Altair chart, without data
    layout: Literal["fit", "panels", "grid"] = "fit"
    bytes_column: str | None = None  # its largest value sets the unit of the byte axis
    batched: bool = True  # whether one query without the filters gives the rows of every figure
    log_bytes: bool = False  # whether the byte axis is logarithmic, so that the smallest value sets its unit


@dataclass
class Figure:
    chart: Chart
    keys: dict[str, str]
    rows: list[Row]
    subject: str = ""  # what the page around it makes plain, but a saved picture must say
    svg: str | None = None  # its saved picture, from the top of the reports
    params: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        self.params = {}
        if column := self.chart.bytes_column:
            cells = (row[column] if isinstance(row[column], list) else [row[column]] for row in self.rows)
            sizes = [value or 0 for cell in cells for value in cell]
            self.params["unit"], self.params["unit_name"] = byte_unit(
                (min if self.chart.log_bytes else max)(sizes, default=0)
            )

    @property
    def sql(self) -> str:
        return _filled(self.chart.sql, self.keys)

    def payload(self) -> Row:
        """What the page's script needs. Column names are given once, and the keys' columns not at all."""
        columns = [column for column in self.rows[0] if column not in self.keys]
        return {
            "columns": columns,
            "rows": [[_compact(row[column]) for column in columns] for row in self.rows],
            "params": self.params,
            "subject": self.subject,
            "sql": self.sql,
        }


def _compact(value: Any) -> Any:
    if isinstance(value, str) and TAKEN_IN_JAVASCRIPT.fullmatch(value):
        return value + "\N{ZERO WIDTH SPACE}"
    if isinstance(value, float):
        return float(f"{value:.7g}") if value - value == 0 else None  # JSON has no NaN or infinity
    if isinstance(value, list) and value and not isinstance(value[0], int):  # most lists are long, and of integers
        return [_compact(item) for item in value]
    return value


def _filled(sql: str, keys: dict[str, str]) -> str:
    return KEY.sub(lambda key: shown_literal(keys[key[1]]), dedent(sql).strip()) + ";"


class Figures:
    """Runs each chart's query once, however many pages draw it."""

    def __init__(self, database: duckdb.DuckDBPyConnection) -> None:
        self._database = database
        self._batches: dict[str, dict[Any, list[Row]]] = {}
        self.charts: dict[str, Chart] = {}  # those that some page draws

    def of(self, chart: Chart, subject: str = "", **keys: str) -> Figure | None:
        """None if there is nothing to draw."""
        if chart.batched and keys:
            if chart.name not in self._batches:
                self._batches[chart.name] = grouped(select(self._database, KEY_FILTER.sub("true", chart.sql)), *keys)
            values = tuple(keys.values())
            rows = self._batches[chart.name][values if len(values) > 1 else values[0]]
        else:
            rows = select(self._database, _filled(chart.sql, keys))
        if not rows:
            return None
        self.charts[chart.name] = chart
        return Figure(chart, keys, rows, subject)
