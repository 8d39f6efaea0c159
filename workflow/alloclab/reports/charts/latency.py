"""One run's latency per call."""

from typing import Any

import altair as alt

from alloclab.advice.wording import NOT_CYCLES
from alloclab.reports.charts import style
from alloclab.reports.figures import Chart

HEIGHT = 240
NINES = "['0', '90', '99', '99.9', '99.99', '99.999', 'max'][datum.value]"
TO_NINES = "datum.percentile == 100 ? 6 : -log(1 - datum.percentile / 100) / LN10"
ONE_RUN = "allocator = $allocator AND trace = $trace"


def _over_the_clock(curves: Any, tooltip: alt.ExprRef, *line_channels: Any) -> Any:
    scale = alt.Scale(type="log", nice=False, padding=12)
    curves = curves.encode(
        alt.Y("ns:Q", scale=scale, axis=style.log_axis(), title="Latency, ns (log scale)"),
        alt.Color("op:N", scale=style.colours(style.CALLS), legend=alt.Legend(title=None)),
    )
    clock = style.base().transform_aggregate(ns="max(clock_resolution_ns)").transform_filter("datum.ns > 0")
    clock = clock.encode(y="ns:Q")
    return alt.layer(
        clock.mark_rule(color=style.MUTED, strokeDash=[2, 3]),
        clock.mark_text(align="right", dy=8, color=style.MUTED, fontSize=10).encode(
            x=alt.value(alt.ExprRef("width")), text=alt.value("clock resolution")
        ),
        curves.mark_line(strokeWidth=1.6).encode(*line_channels),
        curves.mark_circle(size=32, opacity=1, tooltip=tooltip),
    ).properties(height=HEIGHT)


def _by_percentile() -> Any:
    axis = alt.Axis(values=list(range(7)), labelExpr=NINES)
    return style.base().encode(alt.X("nines:Q", axis=axis, scale=alt.Scale(domain=[0, 6]), title="Percentile"))


def _percentiles() -> Any:
    tooltip = style.tooltip(
        ("Call", "op"), ("Percentile", "percentile", "~g"), ("Latency", "ns", ",.0f", "ns"), ("Calls", "calls", ",")
    )
    curves = _over_the_clock(_by_percentile(), tooltip)
    return curves.transform_flatten(["percentile", "ns"]).transform_calculate(nines=TO_NINES)


def _instructions() -> Any:
    tooltip = style.tooltip(
        ("Call", "op"),
        ("Percentile", "percentile", "~g"),
        ("Instructions", "instructions", ","),
        ("Calls", "calls", ","),
    )
    scale = alt.Scale(type="log", nice=False, padding=12)
    curves = _by_percentile().encode(
        alt.Y("instructions:Q", scale=scale, axis=style.log_axis(), title="Instructions (log scale)"),
        alt.Color("op:N", scale=style.colours(style.CALLS), legend=alt.Legend(title=None)),
    )
    return (
        alt.layer(curves.mark_line(strokeWidth=1.6), curves.mark_circle(size=32, opacity=1, tooltip=tooltip))
        .transform_flatten(["percentile", "instructions"])
        .transform_calculate(nines=TO_NINES)
        .properties(height=HEIGHT)
    )


def _by_size() -> Any:
    tooltip = style.tooltip(
        ("Call", "op"),
        ("Sizes up to", "size_up_to", ",", "bytes"),
        ("Calls", "calls", ","),
        ("Median", "p50_ns", ",.0f", "ns"),
        ("p99", "p99_ns", ",.0f", "ns"),
        ("Maximum", "max_ns", ",.0f", "ns"),
    )
    axis = alt.Axis(labelExpr=style.POWER_LABEL, labelAngle=0, labelOverlap=True)
    curves = style.base().encode(alt.X("size_up_to:O", axis=axis, title="Block size, up to"))
    dashes = alt.StrokeDash(
        "statistic:N", scale=alt.Scale(domain=["p50_ns", "p99_ns"], range=[[1, 0], [4, 3]]), legend=None
    )
    return _over_the_clock(curves, tooltip, dashes).transform_fold(["p50_ns", "p99_ns"], as_=["statistic", "ns"])


PERCENTILES = Chart(
    "percentiles",
    "Latency by percentile, out to the maximum",
    "Each call's least time over the repeats, less the cost of reading the clock.",
    f"""
    SELECT trace, allocator, op, calls, clock_resolution_ns,
        list(percentile ORDER BY percentile) AS percentile, list(ns ORDER BY percentile) AS ns
    FROM latency JOIN runs USING (trace, allocator)
    WHERE {ONE_RUN} AND size_up_to IS NULL AND ns > 0
    GROUP BY ALL ORDER BY op""",
    _percentiles,
)
INSTRUCTIONS = Chart(
    "instruction-percentiles",
    "Instructions in one call, out to the worst",
    NOT_CYCLES,
    f"""
    SELECT trace, allocator, op, calls,
        list(percentile ORDER BY percentile) AS percentile, list(instructions ORDER BY percentile) AS instructions
    FROM instruction_latency WHERE {ONE_RUN} AND instructions > 0
    GROUP BY ALL ORDER BY op""",
    _instructions,
)
BY_SIZE = Chart(
    "latency-by-size",
    "Latency by block size",
    "Solid is the median and dashed is the 99th percentile.",
    f"""
    SELECT trace, allocator, op, size_up_to, calls, clock_resolution_ns,
        max(ns) FILTER (percentile = 50) AS p50_ns, max(ns) FILTER (percentile = 99) AS p99_ns, max(ns) AS max_ns
    FROM latency JOIN runs USING (trace, allocator)
    WHERE {ONE_RUN} AND size_up_to IS NOT NULL AND ns > 0
    GROUP BY ALL ORDER BY op, size_up_to""",
    _by_size,
)
