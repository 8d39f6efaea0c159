"""The index's heat maps of allocators against traces."""

from typing import Any

import altair as alt

from alloclab.reports.charts import style
from alloclab.reports.figures import Chart
from alloclab.reports.results import LEAGUES

OUTCOME = """CASE WHEN runs.status <> 'ok' THEN runs.status
            WHEN sizing.status IN ('crashed', 'invalid') THEN sizing.status || ' in sizing'
            WHEN failed_allocs > 0 THEN 'refused requests' ELSE 'ok' END AS outcome"""
MARKS = "† refused requests in the trace's arena; × did not finish; – not known."
REFUSED = "datum.outcome == 'refused requests'"
NO_FIGURE = f"({REFUSED} ? '†' : datum.outcome == 'ok' ? '–' : '×')"


def _heat_map(shade: str, colour: alt.Color, label: str, tooltip: alt.ExprRef) -> Any:
    slant = alt.ExprRef("cell_width < 56 ? -45 : 0")
    align = alt.ExprRef("cell_width < 56 ? 'left' : 'center'")
    limit = alt.ExprRef("cell_width < 56 ? 110 : cell_width - 2")
    columns = alt.Axis(title=None, orient="top", ticks=False, domain=False, labelColor=style.INK, labelPadding=4)
    columns.labelAngle, columns.labelAlign, columns.labelLimit, columns.labelBaseline = slant, align, limit, "bottom"
    rows = alt.Y("allocator:N", sort=None, axis=style.name_axis())
    cells = style.base().encode(alt.X("trace:N", axis=columns), rows)
    ink = f"datum.outcome == 'ok' || isValid(datum.{shade}) ? '{style.INK}' : '{style.BAD}'"
    layers = alt.layer(
        cells.mark_rect(color=style.PALE, stroke="white", tooltip=tooltip),
        cells.transform_filter(f"isValid(datum.{shade})").mark_rect(stroke="white", tooltip=tooltip).encode(colour),
        cells.transform_filter("datum.recommended").mark_rect(filled=False, stroke=style.INK, strokeWidth=2),
        cells.transform_calculate(label=label)
        .mark_text(color=alt.ExprRef(ink), fontSize=alt.ExprRef("cell_width < 40 ? 10 : 11"), tooltip=tooltip)
        .encode(text="label:N"),
    ).properties(height=alt.Step(19))
    header = alt.Header(labelFontWeight="normal", labelColor=style.MUTED, labelPadding=2)
    leagues = alt.Row("league:N", sort=list(LEAGUES), header=header, title=None)
    return layers.facet(row=leagues, spacing=10, data=style.ROWS).resolve_scale(y="independent")


def _efficiency() -> Any:
    legend = alt.Legend(orient="bottom", format=".0%", gradientLength=140, gradientThickness=8, title=None)
    scale = alt.Scale(domain=[0, 0.6, 0.85, 1], range=style.BETTER)
    percent = "round(datum.heap_efficiency * 100) + (cell_width < 40 ? '' : '%')"
    return _heat_map(
        "heap_efficiency",
        alt.Color("heap_efficiency:Q", scale=scale, legend=legend),
        f"isValid(datum.heap_efficiency) ? {percent} + (datum.outcome == 'ok' ? '' : {NO_FIGURE}) : {NO_FIGURE}",
        style.tooltip(
            ("Allocator", "allocator"),
            ("Trace", "trace"),
            ("Heap efficiency", "heap_efficiency", ".1%"),
            ("Smallest heap", "heap_bytes", ",", "bytes"),
            ("Run in the trace's arena", "outcome"),
        ),
    )


def _speed() -> Any:
    legend = alt.Legend(orient="bottom", gradientLength=140, gradientThickness=8, title=None, values=[10, 100, 1000])
    legend.labelExpr = style.DURATION_LABEL
    scale = alt.Scale(type="log", domain=[6, 20, 100, 1000], range=style.BETTER[::-1], clamp=True)
    ns = "datum.ns_per_event"
    figure = f"({ns} < 9.95 ? format({ns}, '.1f') : {ns} < 1e4 ? format({ns}, '.0f') : format({ns}, '.2~s'))"
    return _heat_map(
        "ns_per_event",
        alt.Color("ns_per_event:Q", scale=scale, legend=legend),
        f"isValid({ns}) ? {figure} : {NO_FIGURE}",
        style.tooltip(
            ("Allocator", "allocator"),
            ("Trace", "trace"),
            ("Time per event", "ns_per_event", ",.1f", "ns"),
            ("Against its league's fastest", "times_fastest", ",.2f", "×"),
            ("Rank, with ties", "speed_rank", "d"),
            ("Run", "outcome"),
        ),
    )


EFFICIENCY = Chart(
    "efficiency",
    "Heap efficiency, in percent",
    "Peak live bytes over the smallest heap that serves them. Darker is tighter.",
    f"""
    SELECT league, allocator, trace, heap_efficiency, min_arena_bytes + min_arena_control_bytes AS heap_bytes,
        (trace, allocator) IN (SELECT (trace, recommended) FROM recommendations) AS recommended,
        {OUTCOME}
    FROM runs JOIN allocators USING (allocator) LEFT JOIN sizing USING (trace, allocator)
    WHERE league <> 'system' AND EXISTS (FROM runs WHERE heap_efficiency IS NOT NULL)
    ORDER BY allocators.rowid, trace""",
    _efficiency,
    layout="grid",
)

SPEED = Chart(
    "speed",
    "Time per event, in ns",
    "The best whole-trace pass, in the trace's own arena. Darker is faster.",
    f"""
    SELECT allocators.league, allocator, trace, standings.ns_per_event, speed_rank,
        standings.ns_per_event / nullif(fastest_ns_per_event, 0) AS times_fastest,
        coalesce(recommended = allocator, false) AS recommended,
        {OUTCOME}
    FROM runs JOIN allocators USING (allocator) LEFT JOIN sizing USING (trace, allocator)
    LEFT JOIN standings USING (trace, allocator, league, cpu_model)
    LEFT JOIN recommendations USING (trace, league, cpu_model)
    WHERE trace IN (SELECT trace FROM runs WHERE cpu_model = $cpu_model)
        AND (runs.cpu_model = $cpu_model OR runs.cpu_model IS NULL)
    ORDER BY allocators.rowid, trace""",
    _speed,
    layout="grid",
    batched=False,
)
