"""From charts to Vega-Lite specs, the scripts that draw them, and SVG files."""

import importlib.metadata
import json
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import vl_convert
from altair.utils.schemapi import debug_mode

from alloclab.reports.charts.style import CONFIG
from alloclab.reports.figures import Chart, Figure
from alloclab.reports.folder import Folder
from alloclab.reports.results import Row
from alloclab.text import printable

RENDERER = importlib.metadata.version("vl-convert-python")
LIBRARIES = "assets/vega.js"
PRINT_BUNDLE = "import sys, vl_convert; sys.stdout.buffer.write(vl_convert.javascript_bundle().encode())"
SVG_WIDTH = 680
SVG_PARAMS = {"label_width": 220, "cell_width": 60, "unit": 1, "unit_name": "B"}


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


def _bundle() -> str:
    child = subprocess.run([sys.executable, "-P", "-c", PRINT_BUNDLE], capture_output=True, check=False)
    if child.returncode == 0:
        return child.stdout.decode()
    return str(vl_convert.javascript_bundle())  # type: ignore[call-arg]  # its stub omits the default


@cache
def _libraries() -> Future[str]:
    """Vega's scripts. Bundling them takes seconds and holds the GIL, so a child does it while the pages are made."""
    return ThreadPoolExecutor(1).submit(_bundle)


def start_scripts(folder: Folder) -> None:
    if folder.made_from(LIBRARIES, RENDERER) is None:
        _libraries()


def add_scripts(folder: Folder, charts: list[Chart]) -> None:
    kinds = {chart.name: {"spec": spec_of(chart), "layout": chart.layout} for chart in charts}
    folder.add("assets/charts.js", f"const CONFIG = {json.dumps(CONFIG)};\nconst CHARTS = {json.dumps(kinds)};\n")
    folder.add_costly(LIBRARIES, RENDERER, lambda: _libraries().result())


@cache
def _compiled(chart: Chart) -> dict[str, Any]:
    """Mirrors `specFor` in report.js, at a fixed width. Compiled to Vega once, since that is half an SVG's cost."""
    spec: dict[str, Any] = spec_of(chart) | {
        "config": CONFIG,
        "title": chart.title,
        "params": [{"name": name, "value": value} for name, value in SVG_PARAMS.items()],
    }
    if chart.layout == "grid":
        spec["spec"] = spec["spec"] | {"width": {"step": SVG_PARAMS["cell_width"]}}
    else:
        spec |= {"width": SVG_WIDTH, "autosize": {"type": "fit-x", "contains": "padding"}}
    return dict(vl_convert.vegalite_to_vega(spec))


def _svg(figure: Figure, rows: list[Row]) -> str:
    vega, params = _compiled(figure.chart), figure.params
    filled = {
        "data": [data | {"values": rows} if data["name"] == "rows" else data for data in vega["data"]],
        "signals": [one | {"value": params[one["name"]]} if one["name"] in params else one for one in vega["signals"]],
        "title": vega["title"] | {"subtitle": [printable(line) for line in figure.subject.split("\n")]},
    }
    return str(vl_convert.vega_to_svg(vega | filled))


def add_svg(folder: Folder, figure: Figure, stem: str) -> None:
    payload, chart = figure.payload(), figure.chart
    cells = ([printable(cell) if isinstance(cell, str) else cell for cell in row] for row in payload["rows"])
    rows = [dict(zip(payload["columns"], row, strict=True)) for row in cells]
    recipe = json.dumps([RENDERER, SVG_WIDTH, SVG_PARAMS, CONFIG, chart.title, spec_of(chart), payload])
    figure.svg = f"charts/{stem}.svg"
    folder.add_costly(figure.svg, recipe, lambda: _svg(figure, rows))
