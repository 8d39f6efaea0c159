"""The heap over time and on to the horizon, in which a leak, fragmentation and a burst each look their own way."""

from typing import Any

import altair as alt

from alloclab.reports.charts import style
from alloclab.reports.figures import Chart

SERIES = {
    "live bytes": style.PARTS["payload"],
    "their floor": style.INK,
    "heap in use": style.PARTS["internal"],
    "largest free block": style.GOOD,
    "heap needed": style.BAD,
}
BEYOND = 0.45  # the width of what follows the run, whose own is 1
TALLEST = 2.5  # times this run's heap; a leak's line leaves the chart there
LABEL = (
    "datum.value <= 1 ? format(datum.value * data('rows')[0].events, '.2~s') : "
    f"format(pow(data('rows')[0].horizon_times, (datum.value - 1) / {BEYOND}), ',.3~r') + '× as long'"
)


def _course() -> Any:
    ticks = [0, 0.25, 0.5, 0.75, 1, 1 + BEYOND / 2, 1 + BEYOND]
    axis = alt.Axis(values=ticks, labelExpr=LABEL, grid=False, labelOverlap=True, labelFlush=True)
    place = alt.X(
        "place:Q",
        axis=axis,
        title="Events, and then longer runs (log scale)",
        scale=alt.Scale(domain=[0, 1 + BEYOND], nice=False),
    )
    legend = alt.Legend(title=None, columns=alt.ExprRef("label_width < 150 ? 2 : 5"), symbolType="stroke")
    colour = alt.Color("series:N", scale=style.colours(SERIES), legend=legend)
    lines = style.base().encode(place, alt.Y("amount:Q", axis=style.bytes_axis(), title=None), colour)
    tooltip = style.tooltip(("Of", "series"), ("Bytes", "bytes", ",.0f"), ("Run so far", "times_as_long", ",.3~r", "×"))
    beyond = f"{BEYOND} * log(datum.times_as_long) / log(datum.horizon_times)"
    within = lines.transform_filter("datum.times_as_long <= 1 && !datum.is_ahead")
    return (
        alt.layer(
            within.transform_filter("datum.series == 'live bytes'")
            .mark_area(opacity=0.2, line=False)
            .encode(color=alt.value(SERIES["live bytes"])),
            within.mark_line(strokeWidth=1.4),
            lines.transform_filter("datum.is_ahead").mark_line(strokeWidth=1.6, strokeDash=[5, 3]),
            lines.mark_circle(opacity=0, size=60, tooltip=tooltip),
        )
        .transform_calculate(
            place=f"min(datum.times_as_long, 1) + (datum.times_as_long > 1 ? {beyond} : 0)",
            amount="datum.bytes / unit",
        )
        .properties(height=240)
    )


COURSE = Chart(
    "course",
    "The heap over time, and on to the horizon",
    "In the smallest heap, at the fullest moment of each stretch. A floor that climbs is a leak. A largest free block "
    "far below the room above the heap in use is fragmentation. Spikes over a level floor are bursts. Dashed lines "
    "are the forecast, or where a leak leads.",
    f"""
    WITH run AS (
        SELECT trace, allocator, traces.events, horizon_times, traces.growth_bytes_per_event AS rate,
            min_arena_bytes + min_arena_control_bytes AS heap
        FROM runs JOIN traces USING (trace) WHERE trace = $trace AND allocator = $allocator
    ),
    points AS (
        SELECT trace, allocator, event / events AS times_as_long, false AS is_ahead,
            unnest(['live bytes', 'heap in use', 'largest free block']) AS series,
            unnest([live_bytes, heap - free_bytes, largest_free_bytes]) AS bytes
        FROM smallest_heap_timeline JOIN run USING (trace, allocator)
        UNION ALL SELECT trace, allocator, event / events, false, 'their floor', trace_floors.floor_bytes
        FROM trace_floors JOIN run USING (trace)
        UNION ALL SELECT trace, allocator, unnest([0, 1]), false, 'heap needed', heap FROM run
        UNION ALL SELECT trace, allocator, times_as_long, true, unnest(['heap needed', 'their floor']),
            unnest([heap_bytes, level + rate * events * (times_as_long - 1)])
        FROM forecast_curves JOIN run USING (trace, allocator) JOIN (
            SELECT trace, median(trace_floors.floor_bytes) AS level FROM trace_floors JOIN traces USING (trace)
            WHERE event > 0.75 * events GROUP BY trace
        ) USING (trace)
    )
    SELECT trace, allocator, series, is_ahead, times_as_long, round(bytes)::BIGINT AS bytes, events, horizon_times
    FROM points JOIN run USING (trace, allocator)
    WHERE heap > 0 AND (bytes <= {TALLEST} * heap OR rate = 0 AND bytes IS NOT NULL)
    ORDER BY series, is_ahead, times_as_long""",
    _course,
    bytes_column="bytes",
    batched=False,
)
