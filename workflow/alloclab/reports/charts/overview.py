"""The index's heat maps of allocators against traces."""

from functools import partial
from typing import Any

import altair as alt

from alloclab.advice.wording import NOT_CYCLES
from alloclab.reports.charts import style
from alloclab.reports.figures import Chart
from alloclab.reports.results import LEAGUES

MARKS = "† refused requests in the trace's arena; × did not finish; ≠ heap not comparable; – not known."
REFUSED = "datum.outcome == 'refused requests'"
MARK = f"({REFUSED} ? '†' : datum.outcome == 'not comparable' ? '≠' : datum.outcome == 'ok' ? '' : '×')"
NO_FIGURE = f"({MARK} || '–')"
WEAKLY_ALIGNED = "* aligned less than the target needs."
EVERY_RUN = """runs JOIN allocators USING (allocator) JOIN ranking_eligibility USING (trace, allocator)"""
RECOMMENDED = "(trace, allocator) IN (SELECT (subject, recommended) FROM ranking_choices WHERE kind = 'trace') IS TRUE"
COUNTED_TRACES = "SELECT trace FROM runs WHERE instructions_per_event IS NOT NULL"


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
    header = alt.Header(labelFontWeight="normal", labelColor=style.MUTED, labelPadding=8)
    leagues = alt.Row("league:N", sort=list(LEAGUES), header=header, title=None)
    return layers.facet(row=leagues, spacing=10, data=style.ROWS).resolve_scale(y="independent")


def _efficiency() -> Any:
    legend = alt.Legend(orient="bottom", format=".0%", gradientLength=140, gradientThickness=8, title=None)
    scale = alt.Scale(domain=[0, 0.6, 0.85, 1], range=style.BETTER)
    percent = "round(datum.heap_efficiency * 100) + (cell_width < 40 ? '' : '%')"
    weak = "(datum.weakly_aligned ? '*' : '')"
    return _heat_map(
        "heap_efficiency",
        alt.Color("heap_efficiency:Q", scale=scale, legend=legend),
        f"isValid(datum.heap_efficiency) ? {percent} + {weak} + {MARK} : {NO_FIGURE}",
        style.tooltip(
            ("Allocator", "allocator"),
            ("Trace", "trace"),
            ("Heap efficiency", "heap_efficiency", ".1%"),
            ("Smallest heap", "heap_bytes", ",", "bytes"),
            ("Floor", "floor_bytes", ",", "bytes"),
            ("Run in the trace's arena", "outcome"),
        ),
    )


def _cost(field: str, title: str, shades: list[int], unit: str = "") -> Any:
    """`shades` are the values that get the four colours, from best to worst."""
    legend = alt.Legend(orient="bottom", gradientLength=140, gradientThickness=8, title=None, format=",d")
    legend.values = [value for value in (10, 100, 1000, 10_000) if shades[0] <= value <= shades[-1]]
    scale = alt.Scale(type="log", domain=shades, range=style.BETTER[::-1], clamp=True)
    cost = f"datum.{field}"
    figure = f"({cost} < 9.95 ? format({cost}, '.1f') : {cost} < 1e4 ? format({cost}, '.0f') : format({cost}, '.2~s'))"
    return _heat_map(
        field,
        alt.Color(f"{field}:Q", scale=scale, legend=legend),
        f"isValid({cost}) ? {figure} + (datum.disturbed ? '~' : '') : {NO_FIGURE}",
        style.tooltip(
            ("Allocator", "allocator"),
            ("Trace", "trace"),
            (title, field, ",.1~f", unit),
            ("Against its league's best", "times_best", ",.2f", "×"),
            ("Rank, with ties", "rank", "d"),
            ("Run", "outcome"),
        ),
    )


def _cost_sql(field: str, rank: str, rows: str, disturbed: str = "false") -> str:
    return f"""
    SELECT allocators.league, allocator, trace, standings.{field}, {rank} AS rank, {disturbed} AS disturbed,
        standings.{field} / nullif(min(standings.{field}) OVER (PARTITION BY trace, allocators.league), 0)
            AS times_best,
        {RECOMMENDED} AS recommended,
        coalesce(obstacle, nullif(emulation_status, 'ok'), nullif(timing_status, 'ok'), 'ok') AS outcome
    FROM {EVERY_RUN}
    LEFT JOIN standings USING (trace, allocator)
    WHERE {rows}
    ORDER BY allocators.rowid, trace"""


EFFICIENCY = Chart(
    "efficiency",
    "Heap efficiency, in percent",
    f"Peak live bytes over the smallest heap that serves them. Darker is tighter. {WEAKLY_ALIGNED}",
    f"""
    SELECT league, allocator, trace, if(comparable_memory, heap_efficiency, NULL) AS heap_efficiency,
        min_arena_bytes + min_arena_control_bytes AS heap_bytes,
        floor_bytes, runs.align_bytes < traces.align_bytes AS weakly_aligned,
        {RECOMMENDED} AS recommended,
        coalesce(obstacle, if(comparable_memory, 'ok', 'not comparable')) AS outcome
    FROM {EVERY_RUN} JOIN traces USING (trace)
    WHERE league <> 'system' AND EXISTS (FROM runs WHERE runs.heap_efficiency IS NOT NULL)
    ORDER BY allocators.rowid, trace""",
    _efficiency,
    layout="grid",
)
SPEED = Chart(
    "speed",
    "Time per event, in ns",
    "The best whole-trace pass, in the trace's own arena. Darker is faster. ~ disturbed by other work.",
    _cost_sql(
        "ns_per_event",
        "speed_rank",
        f"""trace IN (SELECT trace FROM runs WHERE cpu_model = $cpu_model)
        AND trace NOT IN ({COUNTED_TRACES})
        AND (runs.cpu_model = $cpu_model OR runs.cpu_model IS NULL)""",
        disturbed="runs.ns_disturbed",
    ),
    partial(_cost, "ns_per_event", "Time per event", [6, 20, 100, 1000], "ns"),
    layout="grid",
    batched=False,
)
EMULATED = f"trace IN ({COUNTED_TRACES}) AND allocators.league <> 'system'"
INSTRUCTIONS = Chart(
    "instructions",
    "Instructions per event",
    "Counted inside the calls, on each trace's emulated processor. Darker is fewer.",
    _cost_sql("instructions_per_event", "speed_rank", EMULATED),
    partial(_cost, "instructions_per_event", "Instructions per event", [30, 100, 400, 3000]),
    layout="grid",
)
WORST_CALL = Chart(
    "worst-call",
    "Instructions in the worst alloc or free",
    NOT_CYCLES,
    _cost_sql("worst_call_instructions", "worst_call_rank", EMULATED),
    partial(_cost, "worst_call_instructions", "Instructions in the worst call", [80, 300, 1500, 10_000]),
    layout="grid",
)
