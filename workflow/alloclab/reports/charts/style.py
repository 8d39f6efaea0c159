"""Colours and pieces shared by the charts. A colour has one meaning; the hues are Okabe and Ito's and Paul Tol's.

Specs refer to parameters that each figure supplies: `label_width`, `cell_width`, `unit` and `unit_name`.
Users' names reach a chart only as data, never inside an expression.
"""

import json
from typing import Any

import altair as alt

INK, MUTED, FAINT, PALE = "#1d2733", "#5b6775", "#b4bcc6", "#eef0f3"
GOOD, BAD = "#00795c", "#c2480a"  # recommended or holds; refused or fails
PARTS = {
    "payload": "#2f6ea5",
    "internal": "#e69f00",
    "external (free)": "#a9d3ee",
    "in no block": "#8a939e",
    "control": "#aa4499",
}
CALLS = {"alloc": "#332288", "free": "#44aa99", "realloc": "#999933", "failed": BAD}
BETTER = ["#f4f7ee", "#bfe0cb", "#62b39b", "#0b6b58"]  # from worst to best
FAMILIES = {
    "sequential fit": "circle",
    "indexed fit": "square",
    "buddy": "triangle-up",
    "size class": "diamond",
    "compacting": "triangle-down",
    "user": "cross",
}

CONFIG = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "aria": False,
    "background": "white",
    "view": {"stroke": None},
    "title": {"anchor": "start", "color": INK, "fontSize": 14, "subtitleColor": MUTED, "offset": 12},
    "axis": {
        "labelColor": MUTED,
        "labelFontSize": 11,
        "titleColor": MUTED,
        "titleFontWeight": "normal",
        "gridColor": PALE,
        "domainColor": FAINT,
        "tickColor": FAINT,
    },
    "legend": {
        "orient": "top",
        "labelColor": INK,
        "labelFontSize": 11,
        "titleColor": MUTED,
        "titleFontWeight": "normal",
        "offset": 8,
    },
    "header": {"labelColor": INK, "labelFontSize": 11, "labelFontWeight": "bold", "title": None},
    "text": {"color": INK, "fontSize": 11},
}

LABEL_WIDTH = alt.ExprRef("label_width")
EVENTS = alt.Axis(format="~s", tickCount=4, tickMinStep=1, labelOverlap=True, grid=False)
POWER_LABEL = (
    "datum.value < 1 ? '0 B' : datum.value / pow(1024, floor(log(datum.value) / log(1024) + 1e-9))"
    " + [' B', ' KiB', ' MiB', ' GiB', ' TiB', ' PiB', ' EiB'][floor(log(datum.value) / log(1024) + 1e-9)]"
)
DURATION_LABEL = (
    "datum.value >= 1e6 ? datum.value / 1e6 + ' ms' : datum.value >= 1e3 ? datum.value / 1e3 + ' µs'"
    " : datum.value + ' ns'"
)


def base() -> Any:
    return alt.Chart(alt.NamedData(name="rows"))


def colours(meanings: dict[str, str]) -> alt.Scale:
    return alt.Scale(domain=list(meanings), range=list(meanings.values()))


def bytes_axis(ticks: int = 5) -> alt.Axis:
    """For a field already divided by `unit`, so that the ticks are round in KiB or MiB."""
    return alt.Axis(labelExpr="format(datum.value, ',.5~r') + ' ' + unit_name", tickCount=ticks, labelOverlap=True)


def log_axis(**more: Any) -> alt.Axis:
    return alt.Axis(format=",~r", tickCount=5, labelOverlap=True, **more)


def name_axis(**more: Any) -> alt.Axis:
    return alt.Axis(title=None, ticks=False, domain=False, labelColor=INK, labelLimit=LABEL_WIDTH, **more)


def tooltip(*lines: tuple[str, ...]) -> alt.ExprRef:
    """Each line is a label, a field and, for a number, its format and unit. NULL shows as a dash."""

    def entry(label: str, field: str, pattern: str = "", unit: str = "") -> str:
        value = f"datum[{json.dumps(field)}]"
        shown = f"format({value}, '{pattern}') + '{' ' + unit if unit else ''}'" if pattern else value
        return f"{json.dumps(label)}: isValid({value}) ? {shown} : '–'"

    return alt.ExprRef("{" + ", ".join(entry(*line) for line in lines) + "}")


def margin_labels(keep: str, x: str, y: str, height: int, colour: Any) -> list[Any]:
    """Names in the right margin, pushed apart along a logarithmic y axis, each with a line to its point."""
    placed = (
        base()
        .transform_joinaggregate(y_low=f"min({y})", y_high=f"max({y})")
        .transform_filter(keep)
        .transform_window(place="row_number()", sort=[alt.SortField(y)])
        .transform_calculate(gap=f"max(log(datum.y_high / datum.y_low), 0.2) * 15 / {height}")
        .transform_calculate(lowered=f"log(datum.{y}) - datum.place * datum.gap")
        .transform_window(floor="max(lowered)", sort=[alt.SortField("place")])
        .transform_calculate(label_y="exp(datum.floor + datum.place * datum.gap)")
    )
    edge = alt.value(alt.ExprRef("width"))
    return [
        placed.mark_rule(color=FAINT, strokeDash=[1, 3]).encode(x=f"{x}:Q", y=f"{y}:Q", x2=edge, y2="label_y:Q"),
        placed.mark_text(align="left", dx=4, limit=LABEL_WIDTH, color=colour).encode(
            x=edge, y="label_y:Q", text="allocator:N"
        ),
    ]
