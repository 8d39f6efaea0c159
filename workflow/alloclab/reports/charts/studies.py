"""Published claims against our measurements."""

from dataclasses import replace
from functools import partial
from typing import Any

import altair as alt

from alloclab.reports.charts import style
from alloclab.reports.charts.tradeoffs import phi_layers
from alloclab.reports.figures import Chart
from alloclab.reports.results import Row

OUTCOMES = {"holds": style.GOOD, "tie": style.MUTED, "fails": style.BAD}
BAND = "#dff0e8"


def _cases(logarithmic: bool) -> Any:
    tooltip = style.tooltip(
        ("Workload", "workload"),
        ("Condition", "condition"),
        ("Ours", "value", ",.6~r"),
        ("95% interval from", "low", ",.6~r"),
        ("to", "high", ",.6~r"),
        ("Samples", "samples", ","),
        ("Expected", "published_value", ",.6~r"),
        ("Holds from", "accept_low", ",.6~r"),
        ("Holds up to", "accept_high", ",.6~r"),
        ("Outcome", "outcome"),
    )
    names = style.name_axis()
    names.labelLimit = alt.ExprRef("label_width * 1.3")
    names.labelExpr, names.labelFontSize, names.labelLineHeight = "split(datum.value, '\\n')", 10.5, 11
    names.labelOffset = alt.ExprRef("indexof(datum.value, '\\n') < 0 ? 0 : -5")
    cases = style.base().encode(alt.Y("label:N", sort=None, axis=names))
    scale, axis = alt.Scale(zero=False, nice=False), alt.Axis(tickCount=5, format=",~r", labelOverlap=True)
    if logarithmic:
        scale, axis = alt.Scale(type="log", nice=False), style.log_axis()
    colour = alt.Color("outcome:N", scale=style.colours(OUTCOMES), legend=None)
    shapes = alt.Scale(domain=list(OUTCOMES), range=["circle", "square", "triangle-down"])

    def x(field: str) -> alt.X:
        return alt.X(f"{field}:Q", scale=scale, axis=axis, title="log scale" if logarithmic else None)

    def drawable(field: str) -> str:
        return f"datum.{field} > 0" if logarithmic else f"isValid(datum.{field})"

    def extreme(pick: str) -> str:
        fields = ("value", "low", "high", "published_value", "accept_low", "accept_high")
        nothing = "MAX_VALUE" if pick == "min" else "-MAX_VALUE"
        return f"{pick}({', '.join(f'{drawable(name)} ? datum.{name} : {nothing}' for name in fields)})"

    return (
        alt.layer(
            cases.mark_rect(color=BAND).encode(x("band_low"), x2="band_high:Q"),
            cases.mark_rule(opacity=0).encode(x("left"), x2="right:Q"),
            cases.mark_tick(color=style.INK, thickness=1.5, size=26, opacity=1).encode(x("published_value")),
            cases.mark_rule(strokeWidth=2).encode(x("line_low"), colour, x2="high:Q"),
            cases.mark_point(filled=True, size=60, opacity=1, tooltip=tooltip).encode(
                x("value"), colour, alt.Shape("outcome:N", scale=shapes, legend=None)
            ),
        )
        .transform_calculate(
            least=extreme("min"),
            most=extreme("max"),
        )
        .transform_joinaggregate(first="min(least)", last="max(most)", workloads="distinct(workload)")
        .transform_calculate(margin="(datum.last - datum.first || abs(datum.last) || 1) * 0.08")
        .transform_calculate(
            left="datum.first / 1.5" if logarithmic else "datum.first - datum.margin",
            right="datum.last * 1.5" if logarithmic else "datum.last + datum.margin",
            label="!isValid(datum.condition) ? datum.workload"
            " : (datum.workloads > 1 ? datum.workload + '\\n' : '') + datum.condition",
        )
        .transform_calculate(  # a band with no bound runs to the edge
            band_low=f"{drawable('accept_low')} ? datum.accept_low : datum.left",
            line_low="isValid(datum.low) ? max(datum.low, datum.left) : null",
            band_high="isValid(datum.accept_high) ? datum.accept_high : datum.right",
        )
        .properties(height=alt.Step(26))
    )


CASES = Chart(
    "cases",
    "Each case against the accepted range",
    "",
    """
    SELECT claim, workload, condition, value, low, high, samples, published_value, accept_low, accept_high, outcome
    FROM claim_cases WHERE claim = $claim AND isfinite(value) ORDER BY rowid""",
    partial(_cases, False),
)
WIDE_CASES = replace(CASES, name="wide-cases", draw=partial(_cases, True))


def needs_log_scale(cases: list[Row]) -> bool:
    values = [case["value"] for case in cases]
    return bool(0 < 30 * min(values) < max(values))


def _phi() -> Any:
    tooltip = style.tooltip(
        ("Allocator", "allocator"),
        ("T", "useful_ns", ",.0f", "ns"),
        ("Φ, mean", "phi", ".4f"),
        ("Least", "low", ".4f"),
        ("Greatest", "high", ".4f"),
    )
    return (
        phi_layers(tooltip)
        .transform_joinaggregate(lowest="min(phi)", groupby=["useful_ns"])
        .transform_calculate(winning_at="datum.phi == datum.lowest ? datum.useful_ns : 0")
        .transform_joinaggregate(last_win="max(winning_at)", groupby=["allocator"])
        .transform_calculate(wins="datum.last_win > 0", labelled="datum.useful_ns == datum.last_win")
    )


PHI = Chart(
    "study-phi",
    "Generalized fragmentation Φ against T",
    "Mean over the seeds. Lower is better. Dark curves have the lowest mean at some T.",
    """
    SELECT workload, allocator, useful_ns, phi, low, high FROM study_phi
    WHERE workload = $workload AND phi > 0 ORDER BY allocator, useful_ns""",
    _phi,
)


def _guard() -> Any:
    tooltip = style.tooltip(
        ("Allocator", "allocator"),
        ("P_fail", "p_fail", ".3~r"),
        ("Time per event", "ns_per_event", ",.1f", "ns"),
        ("Least", "low", ",.1f", "ns"),
        ("Greatest", "high", ",.1f", "ns"),
    )
    failing = alt.X(
        "p_fail:Q",
        title="P_fail, failed searches per successful one (square-root scale)",
        scale=alt.Scale(type="sqrt"),
        axis=alt.Axis(tickCount=5),
    )
    curves = style.base().encode(failing)
    time, legend = alt.Y("ns_per_event:Q", title="Time per event, ns"), alt.Legend(title=None, direction="vertical")
    return alt.layer(
        curves.mark_rule(color=style.FAINT).encode(alt.Y("low:Q", title="Time per event, ns"), y2="high:Q"),
        curves.mark_line(color=style.MUTED, strokeWidth=1.2).encode(time, alt.StrokeDash("allocator:N", legend=None)),
        curves.mark_point(color=style.INK, fill="white", size=45, opacity=1, tooltip=tooltip).encode(
            time, alt.Shape("allocator:N", legend=legend)
        ),
    ).properties(height=240)


GUARD = Chart(
    "study-guard",
    "Time per event as more searches fail",
    "Mean over the seeds; bars run from the least to the greatest. Compare at one P_fail, since a refused request "
    "leaves less work to do.",
    """
    SELECT workload, allocator, p_fail, ns_per_event, low, high FROM study_guard
    WHERE workload = $workload AND p_fail IS NOT NULL AND ns_per_event IS NOT NULL
    ORDER BY allocator, p_fail, ns_per_event""",
    _guard,
)
