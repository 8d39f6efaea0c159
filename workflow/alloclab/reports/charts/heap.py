"""One run's heap over time."""

from functools import partial
from typing import Any

import altair as alt

from alloclab.reports.charts import style
from alloclab.reports.figures import Chart


def _heap_map() -> Any:
    tooltip = style.tooltip(
        ("Event", "event", ","), ("From offset", "offset", ",", "bytes"), ("Payload", "occupancy", "d", "%")
    )
    scale = alt.Scale(domain=[0, 1, 100], range=["white", "#dbe9f5", style.PARTS["payload"]], interpolate="rgb")
    legend = alt.Legend(title="Payload, % of the range", gradientLength=140, gradientThickness=8)
    cells = (
        style.base()
        .transform_window(before="lag(event)")
        .transform_calculate(bucket="sequence(length(datum.occupancy))")
        .transform_flatten(["occupancy", "bucket"])
        .transform_calculate(
            since="isValid(datum.before) ? datum.before : datum.event - 1",
            offset="datum.bucket * datum.bucket_bytes",
            low="datum.bucket * datum.bucket_bytes / unit",
            high="(datum.bucket + 1) * datum.bucket_bytes / unit",
        )
    )
    shade = alt.Color("occupancy:Q", scale=scale, legend=legend)
    return (
        cells.mark_rect(tooltip=tooltip)
        .encode(
            alt.X("since:Q", axis=style.EVENTS, title="Event", scale=alt.Scale(nice=False)),
            alt.X2("event:Q"),
            alt.Y("low:Q", axis=style.bytes_axis(grid=False), title="Offset in the arena", scale=alt.Scale(nice=False)),
            alt.Y2("high:Q"),
            shade,
        )
        .properties(height=288)
    )


HEAP_MAP = Chart(
    "heap-map",
    "Heap map: address against time",
    "White holds no payload. Pale bands between dark ones are fragmentation.",
    """
    SELECT trace, allocator, event, bucket_bytes, bucket_bytes * len(occupancy) AS top_bytes, occupancy
    FROM heap_map WHERE allocator = $allocator AND trace = $trace ORDER BY event""",
    _heap_map,
    bytes_column="top_bytes",
)


def _over_time(axis: alt.Axis, *lines: tuple[str, ...]) -> Any:
    """Draws the first of the tooltip's `lines`."""
    tooltip, (title, field, *_) = style.tooltip(("Event", "event", ","), *lines), lines[0]
    time = style.base().encode(alt.X("event:Q", axis=style.EVENTS, title="Event", scale=alt.Scale(nice=False)))
    value = alt.Y(f"{field}:Q", axis=axis, title=title)
    return (
        alt.layer(
            time.mark_line(color=style.INK, strokeWidth=1.5).encode(value),
            time.mark_circle(color=style.INK, size=8, opacity=1).encode(value),
            time.mark_rule(opacity=0, strokeWidth=6, tooltip=tooltip),
        )
        .transform_flatten(["event", *(line[1] for line in lines)])
        .properties(height=150)
    )


UTILIZATION = Chart(
    "utilization",
    "Utilization over time",
    "Live bytes as a share of the bytes that the allocator cannot hand out.",
    """
    SELECT trace, allocator, list(event ORDER BY event) AS event,
        list(round(utilization, 4) ORDER BY event) AS utilization
    FROM timeline WHERE allocator = $allocator AND trace = $trace AND utilization IS NOT NULL GROUP BY ALL""",
    partial(_over_time, alt.Axis(format=".0%", tickCount=4), ("Utilization", "utilization", ".1%")),
)
HOLES = Chart(
    "holes",
    "Free blocks over time",
    "The number of holes that the free bytes are split into.",
    """
    SELECT trace, allocator, list(event ORDER BY event) AS event, list(holes ORDER BY event) AS holes,
        list(largest_free_bytes ORDER BY event) AS largest_free_bytes
    FROM timeline WHERE allocator = $allocator AND trace = $trace AND holes IS NOT NULL GROUP BY ALL""",
    partial(
        _over_time,
        alt.Axis(format=",d", tickCount=4, tickMinStep=1),
        ("Free blocks", "holes", ","),
        ("Largest free block", "largest_free_bytes", ",", "bytes"),
    ),
)
