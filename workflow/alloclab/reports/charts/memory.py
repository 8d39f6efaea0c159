"""Where the bytes are: in the smallest heap, over time, and as the arena shrinks."""

import json
from functools import partial
from typing import Any

import altair as alt

from alloclab.reports.charts import style
from alloclab.reports.figures import Chart

PART_COLUMNS = ["payload_bytes", "internal_bytes", "free_bytes", "overhead_bytes", "control_bytes"]
OUTLIER = 5  # times the least; one such figure on a shared linear axis would flatten all the others
SQUASHING = 2.5  # the same for curves, whose steps are a few percent wide
NOT_BROKEN_DOWN = "not broken down"
# The mark leads, since a long name loses its end.
MARKED_ALLOCATOR = "datum.mark + datum.allocator + (datum.moving ? ' (moving)' : '')"
FLAW = """CASE WHEN obstacle = 'refused requests' THEN '† ' WHEN obstacle IS NOT NULL THEN '× '
            WHEN NOT comparable_memory THEN '≠ ' ELSE '' END AS mark"""
JUDGED = "JOIN ranking_eligibility USING (trace, allocator)"


def _parts(row: str, shares: bool) -> Any:
    # An allocator with no heap walk leaves the middle three unknown; the bar still has the heap's whole length.
    known = " - ".join(f"(datum.{column} || 0)" for column in PART_COLUMNS)
    parts, columns = style.PARTS | {NOT_BROKEN_DOWN: "#dcdfe4"}, [*PART_COLUMNS, "unknown_bytes"]
    tooltip = style.tooltip(
        (row.capitalize(), row),
        ("Part", "part"),
        ("Size", "bytes", ",", "bytes"),
        ("Share", "share", ".1%"),
        ("Whole heap", "heap_bytes", ",", "bytes"),
    )
    length = (
        alt.X("start:Q", axis=alt.Axis(format=".0%", tickCount=5), scale=alt.Scale(domain=[0, 1]))
        if shares
        else alt.X("start:Q", axis=style.bytes_axis())
    )
    label = "datum.mark + datum.trace" if shares else MARKED_ALLOCATOR
    legend = alt.Legend(title=None, columns=alt.ExprRef("label_width < 150 ? 2 : 6"))
    return (
        style.base()
        .transform_calculate(unknown_bytes=f"datum.heap_bytes - {known}", label=label)
        .transform_fold(columns, as_=["column", "bytes"])
        .transform_filter("datum.bytes > 0")
        .transform_calculate(place=f"indexof({json.dumps(columns)}, datum.column)")
        .transform_calculate(
            part=f"{json.dumps(list(parts))}[datum.place]",
            amount="datum.bytes / datum.heap_bytes" if shares else "datum.bytes / unit",
            share="datum.bytes / datum.heap_bytes",
        )
        .transform_stack(stack="amount", groupby=["label"], sort=[alt.SortField("place")], as_=["start", "end"])
        .mark_bar(tooltip=tooltip)
        .encode(
            length.title("Share of the smallest heap" if shares else "Smallest heap"),
            alt.Y("label:N", sort=None, axis=style.name_axis(), scale=alt.Scale(paddingInner=0.25)),
            alt.Color("part:N", scale=style.colours(parts), legend=legend),
            alt.X2("end:Q"),
        )
        .properties(height=alt.Step(20))
    )


def _parts_sql(key: str, order: str, keep: str = "") -> str:
    return f"""
    SELECT trace, allocator, min_arena_bytes + min_arena_control_bytes AS heap_bytes, payload_bytes,
        sizing.internal_bytes, sizing.free_bytes, sizing.overhead_bytes, sizing.control_bytes, moving,
        {FLAW}
    FROM sizing JOIN runs USING (trace, allocator) JOIN allocators USING (allocator) {JUDGED}
    WHERE {key} = ${key} AND sizing.status = 'ok' AND min_arena_bytes IS NOT NULL
    {keep}ORDER BY {order}"""


PARTS_NOTE = (
    "At the peak. Internal is headers and rounding inside used blocks; external is free blocks; control is "
    "tables outside the arena. † refused requests in the trace's own arena, though none in this heap. "
    "≠ is not comparable with the others."
)
PARTS_BY_ALLOCATOR = Chart(
    "bytes-by-allocator",
    "Where the bytes go in each allocator's smallest heap",
    f"{PARTS_NOTE} Heaps over {OUTLIER} times the smallest are left out.",
    _parts_sql(
        "trace",
        "heap_bytes, allocator",
        f"QUALIFY heap_bytes <= {OUTLIER} * min(heap_bytes) OVER (PARTITION BY trace, comparable_memory)\n    ",
    ),
    partial(_parts, "allocator", False),
    bytes_column="heap_bytes",
)
PARTS_BY_TRACE = Chart(
    "bytes-by-trace",
    "Where the bytes go in its smallest heap for each trace",
    PARTS_NOTE,
    _parts_sql("allocator", "trace"),
    partial(_parts, "trace", True),
    bytes_column="heap_bytes",
)


def _filled() -> Any:
    tooltip = style.tooltip(
        ("Allocator", "allocator"),
        ("Utilization", "utilization", ".2%"),
        ("Held at its peak", "peak_live_bytes", ",", "bytes"),
        ("Requests refused", "failed_allocs", ","),
    )
    share = alt.X("utilization:Q", axis=alt.Axis(format=".0%", tickCount=5), scale=alt.Scale(domain=[0, 1]))
    names = alt.Y("label:N", sort=None, axis=style.name_axis(), scale=alt.Scale(paddingInner=0.25))
    bars = style.base().encode(share.title("Utilization"), names)
    return (
        alt.layer(
            bars.mark_bar(color=style.PARTS["payload"], tooltip=tooltip),
            bars.mark_text(align="left", dx=4).encode(alt.Text("utilization:Q", format=".1%")),
        )
        .transform_calculate(label=MARKED_ALLOCATOR)
        .properties(height=alt.Step(20))
    )


FILLED = Chart(
    "filled",
    "Utilization at the peak",
    "Requested bytes as a share of the bytes that the allocator cannot hand out. † refused requests.",
    f"""
    SELECT trace, allocator, moving, utilization, peak_live_bytes, failed_allocs,
        {FLAW}
    FROM runs JOIN allocators USING (allocator) {JUDGED}
    WHERE trace = $trace AND status = 'ok' AND utilization IS NOT NULL
    ORDER BY utilization DESC, allocator""",
    _filled,
)


def _panels(layers: Any) -> Any:
    header = alt.Header(labelLimit=135, labelPadding=3, labelFontWeight="normal")
    facet = alt.Facet("label:N", sort=alt.EncodingSortField("position", op="min"), header=header, title=None)
    return (
        layers.properties(height=80)
        .facet(facet, spacing=14, data=style.ROWS)
        .transform_window(position="row_number()")
        .transform_calculate(label="(datum.mark || '') + datum.allocator")
    )


def _footprints() -> Any:
    tooltip = style.tooltip(
        ("Allocator", "allocator"),
        ("Event", "event", ","),
        ("Live", "live_bytes", ",", "bytes"),
        ("Footprint", "footprint_bytes", ",", "bytes"),
    )
    time = style.base().encode(alt.X("event:Q", axis=style.EVENTS, title="Event", scale=alt.Scale(nice=False)))
    live, footprint = (alt.Y(f"{name}:Q", axis=style.bytes_axis(3), title=None) for name in ("live", "footprint"))
    layers = alt.layer(
        time.mark_area(color=style.PARTS["payload"]).encode(live),
        time.mark_line(color=style.INK, strokeWidth=1.3).encode(footprint),
        time.mark_rule(opacity=0, strokeWidth=3, tooltip=tooltip),
    )
    return (
        _panels(layers)
        .transform_flatten(["event", "live_bytes", "footprint_bytes"])
        .transform_calculate(
            live="datum.live_bytes / unit", footprint="min(datum.footprint_bytes, datum.top_bytes) / unit"
        )
    )


FOOTPRINTS = Chart(
    "footprints",
    "Live bytes against footprint over time",
    "Blue is live bytes. The line is the most of the arena that was spanned so far, plus control bytes: up to the "
    "highest byte handed out or, for one that works from both ends, all but the untouched middle. A policy that "
    "roams over a roomy arena spans much and may still fit a small heap. "
    f"Lines are cut off at {OUTLIER} times the smallest. † refused requests.",
    f"""
    WITH spans AS (
        SELECT trace, allocator, event, live_bytes, least(timeline.footprint_bytes,
            max(arena_bytes + control_bytes - timeline.largest_free_bytes) OVER so_far) AS footprint_bytes
        FROM timeline JOIN runs USING (trace, allocator) WHERE timeline.footprint_bytes IS NOT NULL
        WINDOW so_far AS (PARTITION BY trace, allocator ORDER BY event)
    )
    SELECT trace, allocator, list(event ORDER BY event) AS event, list(live_bytes ORDER BY event) AS live_bytes,
        list(footprint_bytes ORDER BY event) AS footprint_bytes,
        least(max(footprint_bytes), greatest(max(live_bytes),
            {OUTLIER} * min(max(footprint_bytes)) OVER (PARTITION BY trace))) AS top_bytes,
        {FLAW}
    FROM spans {JUDGED}
    WHERE trace = $trace
    GROUP BY trace, allocator, mark ORDER BY mark, max(footprint_bytes), allocator""",
    _footprints,
    layout="panels",
    bytes_column="top_bytes",
)


def _failures() -> Any:
    tooltip = style.tooltip(
        ("Allocator", "allocator"), ("Arena", "arena_bytes", ",", "bytes"), ("Requests refused", "refused")
    )
    scale = alt.Scale(type="log", nice=False, padding=6)
    arenas = style.base().encode(
        alt.X(
            "arena:Q",
            scale=scale,
            axis=alt.Axis(
                labelExpr="format(datum.value, '.3~r') + '×'",
                values=[0.8, 1, 1.25, 1.5, 2, 3],
                grid=False,
                labelOverlap=True,
                labelSeparation=4,
            ),
            title="Arena / peak",
        )
    )
    decades = alt.Axis(values=[0, 100, 1e4, 1e6, 1e8], labelExpr=style.SHORT_COUNT)
    refused = alt.Y("failed_allocs:Q", scale=alt.Scale(type="symlog"), axis=decades, title="Refused")
    counted = arenas.transform_filter("isValid(datum.failed_allocs)").encode(refused)
    colour = alt.ExprRef(f"datum.failed_allocs > 0 ? '{style.BAD}' : '{style.GOOD}'")
    layers = alt.layer(
        counted.mark_line(color=style.FAINT, strokeWidth=1),
        counted.mark_circle(color=colour, size=22, opacity=1, tooltip=tooltip),
        arenas.transform_filter("!isValid(datum.failed_allocs)")
        .mark_rule(color=style.BAD, strokeWidth=1.5, tooltip=tooltip)
        .encode(y=alt.value(0), y2=alt.value(9)),
    )
    return (
        _panels(layers)
        .transform_flatten(["arena_bytes", "failed_allocs"])
        .transform_calculate(
            arena="datum.arena_bytes / datum.peak_bytes",
            refused="isValid(datum.failed_allocs) ? format(datum.failed_allocs, ',') : 'at least 1'",
        )
    )


FAILURES = Chart(
    "failures",
    "Refused requests against arena size",
    "Dots are arenas whose refusals were counted; green ones had none. A tick at the top is an arena that failed "
    f"although a smaller one succeeded. Allocators that need over {SQUASHING} times the smallest arena are left out.",
    f"""
    SELECT trace, allocator, list(probe.arena_bytes ORDER BY probe.arena_bytes) AS arena_bytes,
        list(probe.failed_allocs ORDER BY probe.arena_bytes) AS failed_allocs,
        greatest(any_value(traces.peak_live_bytes), 1) AS peak_bytes
    FROM failure_curve probe JOIN runs USING (trace, allocator) JOIN traces USING (trace)
    WHERE trace = $trace AND min_arena_bytes IS NOT NULL AND CASE
        WHEN succeeded THEN probe.arena_bytes IN (min_arena_bytes, safe_arena_bytes)
        WHEN NOT succeeded THEN probe.failed_allocs > 0 OR probe.arena_bytes > min_arena_bytes END
    GROUP BY trace, allocator, min_arena_bytes
    QUALIFY min_arena_bytes <= {SQUASHING} * min(min_arena_bytes) OVER (PARTITION BY trace)
    ORDER BY min_arena_bytes, allocator""",
    _failures,
    layout="panels",
)
