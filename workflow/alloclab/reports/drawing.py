"""From charts to Vega-Lite specs, the scripts that draw them, and SVG files."""

import importlib.metadata
import json
from functools import cache
from typing import Any

import vl_convert
from altair.utils.schemapi import debug_mode

from alloclab.reports.charts.style import CONFIG
from alloclab.reports.figures import Chart, Figure
from alloclab.reports.folder import Folder
from alloclab.reports.names import printable

RENDERER = importlib.metadata.version("vl-convert-python")
SVG_WIDTH, SVG_CELL_WIDTH = 680, 48


@cache
def spec_of(chart: Chart) -> dict[str, Any]:
    """Not validated, which would take longer than all the rest; the tests do that."""
    with debug_mode(False):
        spec: dict[str, Any] = chart.draw().to_dict(validate=False, context={"top_level": False})
    return _without_data(spec) | {"data": {"name": "rows"}}


def _without_data(spec: dict[str, Any]) -> dict[str, Any]:
    """A layer that names the data itself would miss the transforms of the chart around it."""
    bare = {key: value for key, value in spec.items() if key != "data"}
    if "layer" in bare:
        bare["layer"] = [_without_data(layer) for layer in bare["layer"]]
    if "spec" in bare:
        bare["spec"] = _without_data(bare["spec"])
    return bare


@cache
def _libraries() -> str:
    return str(vl_convert.javascript_bundle(None))


def add_scripts(folder: Folder, charts: list[Chart]) -> None:
    kinds = {chart.name: {"spec": spec_of(chart), "layout": chart.layout, "title": chart.title} for chart in charts}
    folder.add("assets/charts.js", f"const CONFIG = {json.dumps(CONFIG)};\nconst CHARTS = {json.dumps(kinds)};\n")
    folder.add_costly("assets/vega.js", RENDERER, _libraries)


def add_svg(folder: Folder, figure: Figure, stem: str) -> None:
    """Mirrors `specFor` in report.js, at a fixed width and with the title inside the picture."""
    payload, spec = figure.payload(), dict(spec_of(figure.chart))
    rows = [
        {
            column: printable(cell) if isinstance(cell, str) else cell
            for column, cell in zip(payload["columns"], row, strict=True)
        }
        for row in payload["rows"]
    ]
    params = figure.params | {"label_width": 220}
    if figure.chart.layout == "grid":
        params["cell_width"] = SVG_CELL_WIDTH
        spec["spec"] = spec["spec"] | {"width": {"step": SVG_CELL_WIDTH}}
    else:
        spec |= {"width": SVG_WIDTH, "autosize": {"type": "fit-x", "contains": "padding"}}
    spec |= {
        "config": CONFIG,
        "datasets": {"rows": rows},
        "params": [{"name": name, "value": value} for name, value in params.items()],
        "title": {"text": figure.chart.title, "subtitle": [printable(line) for line in figure.subject.split("\n")]},
    }
    recipe, figure.svg = json.dumps(spec), f"charts/{stem}.svg"
    folder.add_costly(figure.svg, RENDERER + recipe, lambda: vl_convert.vegalite_to_svg(recipe))
