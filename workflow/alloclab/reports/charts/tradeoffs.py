"""Memory against time, among the allocators ranked together on one trace."""

from functools import partial
from typing import Any

import altair as alt

from alloclab.advice.wording import NOT_CYCLES
from alloclab.reports.charts import style
from alloclab.reports.figures import Chart

HEIGHT = 300
ROLES = {"recommended": style.GOOD, "Pareto front": style.INK, "others": style.FAINT}
ONE_LEAGUE = "trace = $trace AND league = $league"
TIMES = (("Time per event", "ns_per_event", ",.1f", "ns"), ("p99 latency", "p99_ns", ",.0f", "ns"))
COUNTS = (
    ("Instructions per event", "instructions_per_event", ",.1f"),
    ("Worst alloc or free", "worst_call_instructions", ",", "instructions"),
    ("Flash", "code_bytes", ",", "bytes"),
)
Costs = tuple[tuple[str, ...], ...]  # lines of a tooltip


def _heap_against(time: str, title: str, costs: Costs) -> Any:
    tooltip = style.tooltip(
        ("Allocator", "allocator"), ("Family", "family"), ("Safe heap", "advised_heap_bytes", ",", "bytes"), *costs
    )
    scale = alt.Scale(type="log", nice=False, padding=14)
    shapes = alt.Scale(domain=list(style.FAMILIES), range=list(style.FAMILIES.values()))
    points = (
        style.base()
        .mark_point(filled=True, size=80, opacity=0.95, stroke="white", strokeWidth=0.6, tooltip=tooltip)
        .encode(
            alt.X("heap:Q", scale=scale, axis=style.bytes_axis(4), title="Safe heap (log scale)"),
            alt.Y(f"{time}:Q", scale=scale, axis=style.log_axis(), title=f"{title} (log scale)"),
            alt.Color("role:N", scale=style.colours(ROLES), legend=alt.Legend(title=None, symbolStrokeWidth=0)),
            alt.Shape("family:N", scale=shapes, legend=alt.Legend(title=None, orient="bottom", columns=3)),
        )
    )
    colour = alt.ExprRef(f"datum.role == 'recommended' ? '{style.GOOD}' : '{style.INK}'")
    near_edge = "width - scale('x', datum.heap) < 16 + 6 * length(datum.allocator) && scale('x', datum.heap) > 130"
    labels = style.point_labels("datum.role != 'others'", "heap", time, HEIGHT, colour, near_edge)
    return (
        alt.layer(points, *labels, points.transform_filter("datum.role != 'others'"))
        .transform_calculate(heap="datum.advised_heap_bytes / unit")
        .properties(height=HEIGHT)
    )


def _trade_off(name: str, title: str, note: str, time: str, axis: str, costs: Costs) -> Chart:
    sql = f"""
    SELECT trace, league, measured_on, allocator, family, standings.advised_heap_bytes,
        {", ".join(f"standings.{line[1]}" for line in costs)},
        CASE WHEN allocator = recommended THEN 'recommended'
            WHEN on_pareto_front THEN 'Pareto front' ELSE 'others' END AS role
    FROM standings JOIN allocators USING (allocator, league) JOIN recommendations USING (trace, league, measured_on)
    WHERE {ONE_LEAGUE} AND measured_on = $measured_on
        AND standings.advised_heap_bytes > 0 AND standings.{time} > 0
    ORDER BY role = 'recommended', on_pareto_front, allocator"""
    return Chart(
        name,
        title,
        note,
        sql,
        partial(_heap_against, time, axis, costs),
        bytes_column="advised_heap_bytes",
        log_bytes=True,
    )


HEAP_AND_SPEED = _trade_off(
    "heap-and-speed",
    "Heap size against time per event",
    "Lower left is better. The Pareto front weighs heap, time per event and p99 latency together.",
    "ns_per_event",
    "Time per event, ns",
    TIMES,
)
HEAP_AND_TAIL = _trade_off(
    "heap-and-tail",
    "Heap size against p99 latency",
    "The slower of alloc and free at the 99th percentile. Runs that refused requests are left out.",
    "p99_ns",
    "p99 latency, ns",
    TIMES,
)
HEAP_AND_INSTRUCTIONS = _trade_off(
    "heap-and-instructions",
    "Heap size against instructions per event",
    "Lower left is better. The Pareto front weighs heap, instructions and the worst call together.",
    "instructions_per_event",
    "Instructions per event",
    COUNTS,
)
HEAP_AND_WORST_CALL = _trade_off(
    "heap-and-worst-call",
    "Heap size against the worst alloc or free",
    NOT_CYCLES,
    "worst_call_instructions",
    "Instructions in the worst call",
    COUNTS,
)
BY_TIME, BY_INSTRUCTIONS = (HEAP_AND_SPEED, HEAP_AND_TAIL), (HEAP_AND_INSTRUCTIONS, HEAP_AND_WORST_CALL)


def phi_axes() -> tuple[alt.X, alt.Y]:
    decades = alt.Axis(values=[10**power for power in range(1, 9)], labelExpr=style.DURATION_LABEL, labelOverlap=True)
    return (
        alt.X("useful_ns:Q", scale=alt.Scale(type="log"), axis=decades, title="T, useful time per block"),
        alt.Y(
            "phi:Q", scale=alt.Scale(type="log", nice=False, padding=8), axis=style.log_axis(), title="Φ (log scale)"
        ),
    )


def phi_layers(tooltip: alt.ExprRef) -> Any:
    """Needs `wins`, and `labelled` on one point of each winner's curve."""
    curves = style.base().encode(*phi_axes(), detail="allocator:N")
    return alt.layer(
        curves.transform_filter("!datum.wins").mark_line(color=style.FAINT, strokeWidth=1),
        curves.transform_filter("datum.wins").mark_line(color=style.MUTED, strokeWidth=1.4),
        *style.point_labels(
            "datum.labelled",
            "useful_ns",
            "phi",
            HEIGHT,
            style.INK,
            "scale('x', datum.useful_ns) > 16 + 6 * length(datum.allocator)",
            drop=1,
        ),
        curves.transform_filter("datum.labelled").mark_circle(color=style.INK, size=45, opacity=1),
        curves.mark_circle(opacity=0, size=90, tooltip=tooltip),
    ).properties(height=HEIGHT)


def _phi() -> Any:
    tooltip = style.tooltip(("Allocator", "allocator"), ("T", "useful_ns", ",.0f", "ns"), ("Φ", "phi", ".4f"))
    return (
        phi_layers(tooltip)
        .transform_flatten(["useful_ns", "phi"])
        .transform_calculate(
            wins="isValid(datum.from_ns)",
            middle="sqrt(max(datum.from_ns, 10) * min(datum.to_ns || 1e8, 1e8))",
        )
        .transform_calculate(distance="abs(log(datum.useful_ns / datum.middle))")
        .transform_window(nearest="row_number()", sort=[alt.SortField("distance")], groupby=["allocator"])
        .transform_calculate(labelled="datum.wins && datum.nearest == 1")
    )


PHI = Chart(
    "phi",
    "Generalized fragmentation Φ against T",
    "Φ = (E·T + M₀·t) / (M₀·(T + t)) is the share of memory × time that is lost, control bytes included. "
    "Lower is better. Dark curves are the lowest at some T.",
    f"""
    SELECT trace, league, cpu_model, allocator, from_ns, to_ns,
        list(useful_ns ORDER BY useful_ns) AS useful_ns, list(phi ORDER BY useful_ns) AS phi
    FROM phi_curves LEFT JOIN phi_winners USING (trace, league, cpu_model, allocator)
    WHERE {ONE_LEAGUE} AND cpu_model = $cpu_model AND phi > 0
    GROUP BY ALL ORDER BY allocator""",
    _phi,
)
