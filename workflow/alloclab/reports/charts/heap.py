"""One run's heap over time."""

from dataclasses import replace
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
    "Heap map in the trace's own arena",
    "Address against time. White holds no payload. Pale bands between dark ones are fragmentation.",
    """
    SELECT trace, allocator, event, bucket_bytes, bucket_bytes * len(occupancy) AS top_bytes, occupancy
    FROM heap_map WHERE allocator = $allocator AND trace = $trace ORDER BY event""",
    _heap_map,
    bytes_column="top_bytes",
)
SMALLEST_HEAP_MAP = replace(
    HEAP_MAP,
    name="smallest-heap-map",
    title="Heap map of the smallest heap",
    sql=HEAP_MAP.sql.replace("FROM heap_map", "FROM smallest_heap_map"),
)


def _refusal() -> Any:
    offsets = alt.X(
        "low:Q", axis=style.bytes_axis(grid=False), title="Offset in the arena", scale=alt.Scale(nice=False)
    )
    share = alt.Axis(values=[0, 50, 100], labelExpr="datum.value + '%'")
    payload = (
        style.base()
        .transform_calculate(bucket="sequence(length(datum.occupancy))")
        .transform_flatten(["occupancy", "bucket"])
        .transform_filter("datum.bucket * datum.bucket_bytes < datum.arena_bytes")
        .transform_calculate(
            offset="datum.bucket * datum.bucket_bytes",
            low="datum.bucket * datum.bucket_bytes / unit",
            high="(datum.bucket + 1) * datum.bucket_bytes / unit",
        )
        .mark_rect(
            color=style.PARTS["payload"],
            tooltip=style.tooltip(("From offset", "offset", ",", "bytes"), ("Payload", "occupancy", "d", "%")),
        )
        .encode(offsets, alt.Y("occupancy:Q", axis=share, title="Payload", scale=alt.Scale(domain=[0, 100])))
        .encode(x2="high:Q", y2=alt.datum(0))
    )
    tooltip = style.tooltip(
        ("In the way", "blocker_bytes", ",", "bytes"),
        ("At offset", "blocker_offset", ",", "bytes"),
        ("Placed at event", "blocker_event", ","),
    )
    blockers = (
        style.base()
        .transform_filter("isValid(datum.blocker_offset)")
        .transform_flatten(["blocker_offset", "blocker_bytes", "blocker_event"])
        .transform_calculate(
            low="datum.blocker_offset / unit", high="(datum.blocker_offset + datum.blocker_bytes) / unit"
        )
        .encode(offsets)
    )
    return alt.layer(
        payload,
        blockers.mark_rect(color=style.BAD, stroke=style.BAD, tooltip=tooltip).encode(x2="high:Q"),
        blockers.transform_calculate(low="(datum.low + datum.high) / 2")
        .mark_point(shape="triangle-down", filled=True, color=style.BAD, size=90, opacity=1, tooltip=tooltip)
        .encode(y=alt.value(-7)),
    ).properties(height=90)


REFUSAL = Chart(
    "refusal",
    "The heap when a request was refused",
    "Blue is payload. Orange marks the live blocks without which the request is served, if a few were found.",
    """
    SELECT trace, allocator, arena_bytes, bucket_bytes, occupancy, blocker_offset, blocker_bytes, blocker_event
    FROM refusal_maps LEFT JOIN (
        SELECT trace, allocator, list(offset_bytes ORDER BY offset_bytes) AS blocker_offset,
            list(size_bytes ORDER BY offset_bytes) AS blocker_bytes, list(event ORDER BY offset_bytes) AS blocker_event
        FROM refusal_blockers GROUP BY ALL
    ) USING (trace, allocator)
    WHERE allocator = $allocator AND trace = $trace""",
    _refusal,
    bytes_column="arena_bytes",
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

DEVICE_SERIES = """
    SELECT trace, list(event ORDER BY event) AS event, {lists}
    FROM device_heap_map WHERE trace = $trace GROUP BY ALL"""


def _of_the_device(name: str, title: str, note: str, *lines: tuple[str, ...]) -> Chart:
    lists = ", ".join(f"list({field} ORDER BY event) AS {field}" for _, field, *_ in lines)
    axis = alt.Axis(format=",d", tickCount=4, tickMinStep=1)
    return Chart(name, title, note, DEVICE_SERIES.format(lists=lists), partial(_over_time, axis, *lines))


OF_THE_DEVICE = (
    replace(
        HEAP_MAP,
        name="device-heap-map",
        title="Heap map of the device",
        note=f"{HEAP_MAP.note} Regions that are far apart are laid end to end.",
        sql="""
        SELECT trace, event, bucket_bytes, bucket_bytes * len(occupancy) AS top_bytes, occupancy
        FROM device_heap_map WHERE trace = $trace ORDER BY event""",
    ),
    _of_the_device(
        "device-span",
        "Span over time",
        "From the lowest live block to the end of the highest.",
        ("Span, bytes", "span_bytes", ","),
        ("Live", "live_bytes", ",", "bytes"),
    ),
    _of_the_device(
        "device-holes",
        "Holes over time",
        "Gaps of 32 bytes or more between live blocks.",
        ("Holes", "holes", ","),
        ("In them", "hole_bytes", ",", "bytes"),
        ("Largest", "largest_hole_bytes", ",", "bytes"),
    ),
)
