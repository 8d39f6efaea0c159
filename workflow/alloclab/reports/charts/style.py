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
BETTER = ["#fbfcf6", "#e0efd9", "#a3d5b8", "#45ad8f"]  # from worst to best; dark text is legible on all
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

ROWS = alt.NamedData(name="rows")
LABEL_WIDTH = alt.ExprRef("label_width")
SHORT_COUNT = "format(datum.value, '~s')"
EVENTS = alt.Axis(labelExpr=SHORT_COUNT, tickCount=4, tickMinStep=1, labelOverlap=True, grid=False)
POWER_LABEL = (
    "datum.value < 1 ? '0 B' : datum.value / pow(1024, floor(log(datum.value) / log(1024) + 1e-9))"
    " + [' B', ' KiB', ' MiB', ' GiB', ' TiB', ' PiB', ' EiB'][floor(log(datum.value) / log(1024) + 1e-9)]"
)
DURATION_LABEL = (
    "datum.value >= 1e6 ? datum.value / 1e6 + ' ms' : datum.value >= 1e3 ? datum.value / 1e3 + ' µs'"
    " : datum.value + ' ns'"
)


def base() -> Any:
    return alt.Chart(ROWS)


def colours(meanings: dict[str, str]) -> alt.Scale:
    return alt.Scale(domain=list(meanings), range=list(meanings.values()))


def bytes_axis(ticks: int = 5, grid: bool = True) -> alt.Axis:
    """For a field already divided by `unit`, so that the ticks are round in KiB or MiB."""
    return alt.Axis(
        labelExpr="format(datum.value, ',.5~r') + ' ' + unit_name",
        tickCount=ticks,
        labelOverlap=True,
        labelSeparation=6,
        grid=grid,
    )


def log_axis() -> alt.Axis:
    labelled = alt.ExprRef("datum.label ? 1 : 0")
    return alt.Axis(
        format=",~r", tickCount=8, labelOverlap=True, labelSeparation=4, gridOpacity=labelled, tickOpacity=labelled
    )


def name_axis() -> alt.Axis:
    return alt.Axis(title=None, ticks=False, domain=False, labelColor=INK, labelLimit=LABEL_WIDTH, labelPadding=6)


def tooltip(*lines: tuple[str, ...]) -> alt.ExprRef:
    """Each line is a label, a field and, for a number, its format and unit. NULL shows as a dash."""

    def entry(label: str, field: str, pattern: str = "", unit: str = "") -> str:
        value = f"datum[{json.dumps(field)}]"
        shown = f"format({value}, '{pattern}') + '{' ' + unit if unit else ''}'" if pattern else value
        return f"{json.dumps(label)}: isValid({value}) ? {shown} : '–'"

    return alt.ExprRef("{" + ", ".join(entry(*line) for line in lines) + "}")


def point_labels(keep: str, x: str, y: str, height: int, colour: Any, on_left: str, drop: float = 0) -> list[Any]:
    """Names beside their points, pushed apart along a logarithmic y axis so that no two overlap.

    `keep` and `on_left` are expressions. `drop` lowers every name by that many lines.
    """
    placed = (
        base()
        .transform_joinaggregate(y_low=f"min({y})", y_high=f"max({y})")
        .transform_filter(keep)
        .transform_window(place="row_number()", sort=[alt.SortField(y)])
        .transform_calculate(gap=f"max(log(datum.y_high / datum.y_low), 0.2) * 14 / {height}")
        .transform_calculate(lowered=f"log(datum.{y}) - datum.place * datum.gap")
        .transform_window(floor="max(lowered)", sort=[alt.SortField("place")])
        .transform_calculate(label_y=f"exp(datum.floor + (datum.place - {drop}) * datum.gap)")
        .encode(x=f"{x}:Q")
    )
    names = placed.encode(y="label_y:Q", text="allocator:N")
    side = f"({on_left} ? -1 : 1)"
    beside = {
        "align": alt.ExprRef(f"{on_left} ? 'right' : 'left'"),
        "dx": alt.ExprRef(f"{side} * 16"),
        "limit": LABEL_WIDTH,
    }
    leader = placed.mark_rule(color=MUTED, strokeWidth=0.7, x2Offset=alt.ExprRef(f"{side} * 14"))
    return [
        # Unseen; it keeps the axis at least as tall as `gap` assumes when the points are level.
        placed.transform_calculate(top="datum.y_low * exp(0.2)").mark_point(opacity=0).encode(y="top:Q"),
        leader.encode(y=f"{y}:Q", x2=f"{x}:Q", y2="label_y:Q"),
        names.mark_text(stroke="white", strokeWidth=3, strokeJoin="round", **beside),  # a halo
        names.mark_text(color=colour, **beside),
    ]
