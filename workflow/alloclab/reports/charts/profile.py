"""What a trace asks of any allocator."""

from functools import partial
from typing import Any

import altair as alt

from alloclab.reports.charts import style
from alloclab.reports.figures import Chart

HEIGHT = 150


def _live() -> Any:
    tooltip = style.tooltip(
        ("Event", "event", ","), ("Live", "live_bytes", ",", "bytes"), ("Blocks", "live_blocks", ",")
    )
    time = style.base().encode(alt.X("event:Q", axis=style.EVENTS, title="Event", scale=alt.Scale(nice=False)))
    live = alt.Y("live:Q", axis=style.bytes_axis(4), title=None)
    return (
        alt.layer(
            time.mark_area(color=style.PARTS["payload"]).encode(live),
            time.mark_circle(color=style.PARTS["payload"], size=6, opacity=1).encode(live),
            time.mark_rule(opacity=0, strokeWidth=3, tooltip=tooltip),
        )
        .transform_calculate(live="datum.live_bytes / unit")
        .properties(height=HEIGHT)
    )


def _histogram(counted: str, unit: str, title: str) -> Any:
    tooltip = style.tooltip(("From", "low", ",", unit), ("To", "high", ",", unit), (counted.capitalize(), counted, ","))
    base, label = (4, style.POWER_LABEL) if unit == "bytes" else (10, style.SHORT_COUNT)
    ticks = [float(base**power) for power in range(24)]
    powers = alt.Axis(values=ticks, labelExpr=label, grid=False, labelOverlap=True, labelSeparation=6)
    scale = alt.Scale(type="log", nice=False)
    return (
        style.base()
        .transform_calculate(start="max(datum.low, 0.5)", end="datum.high + 1")
        .mark_rect(color=style.MUTED, stroke="white", strokeWidth=0.5, tooltip=tooltip)
        .encode(
            alt.X("start:Q", scale=scale, axis=powers, title=title),
            alt.X2("end:Q"),
            alt.Y(
                f"{counted}:Q",
                axis=alt.Axis(labelExpr=style.SHORT_COUNT, tickCount=4, tickMinStep=1),
                title=counted.capitalize(),
            ),
            alt.Y2(datum=0),
        )
        .properties(height=HEIGHT)
    )


LIVE = Chart(
    "live",
    "Live bytes over time",
    "If no request fails.",
    "SELECT trace, event, live_bytes, live_blocks FROM trace_live WHERE trace = $trace ORDER BY event",
    _live,
    bytes_column="live_bytes",
)
SIZES = Chart(
    "sizes",
    "Requests by size",
    "Allocs and reallocs.",
    "SELECT trace, low, high, requests FROM trace_sizes WHERE trace = $trace ORDER BY low",
    partial(_histogram, "requests", "bytes", "Size (log scale)"),
)
LIFETIMES = Chart(
    "lifetimes",
    "Blocks by lifetime",
    "Freed blocks only.",
    "SELECT trace, low, high, blocks FROM trace_lifetimes WHERE trace = $trace ORDER BY low",
    partial(_histogram, "blocks", "events", "Lifetime, events (log scale)"),
)
