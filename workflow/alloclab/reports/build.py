"""From the database to the folder of pages."""

import json
from importlib.resources import files
from pathlib import Path

import duckdb
import jinja2
from markupsafe import Markup, escape

from alloclab import units
from alloclab.advice.wording import words
from alloclab.reports import columns, remarks
from alloclab.reports.charts.overview import MARKS
from alloclab.reports.drawing import add_scripts, start_scripts
from alloclab.reports.folder import Folder
from alloclab.reports.pages import Pages
from alloclab.reports.results import HEADLINE, LEAGUES, Results, grouped


def _script_data(value: object) -> Markup:
    """JSON with no `<`, so that no name can end the script element around it."""
    return Markup(json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c"))


def _marked_up(code: str, **fields: object) -> Markup:
    """A sentence of advice whose fields may be HTML. Those that are not are escaped."""
    return Markup(words(code, **{name: escape(value) for name, value in fields.items()}))


def _templates(results: Results, pages: Pages) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("alloclab.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    formats = (units.size, units.count, units.plural, units.number, units.duration, units.percent, units.text)
    told = (
        units.setting,
        remarks.flaw,
        remarks.unfinished,
        remarks.notes_on,
        remarks.target_of,
        remarks.derived_settings,
    )
    marks = (remarks.heap_warning, remarks.weak_alignment, remarks.missing_cost, remarks.disturbance)
    templates.filters |= {function.__name__: function for function in (*formats, *told, *marks, grouped)}
    templates.filters["script_data"] = _script_data
    templates.globals |= {"results": results, "stems": pages.stems, "columns": columns, "exports": pages.exports}
    templates.globals |= {"tunings": pages.tunings, "tuned_exports": pages.tuned_exports}
    templates.globals |= {"LEAGUES": LEAGUES, "HEADLINE": HEADLINE, "MARKS": MARKS}
    templates.globals |= {"words": words, "marked_up": _marked_up, "bold": Markup("<b>{}</b>").format}
    return templates


def build_reports(database: duckdb.DuckDBPyConnection, folder: Path) -> None:
    output = Folder(folder)
    start_scripts(output)
    results = Results(database)
    pages = Pages(results, output)
    templates = _templates(results, pages)
    for file, template, context in pages:
        output.add(file, templates.get_template(template).render(context, root="../" * file.count("/")))
    for name in ("report.css", "report.js"):
        output.add(f"assets/{name}", (files("alloclab.reports") / "static" / name).read_text(encoding="utf-8"))
    add_scripts(output, list(pages.figures.charts.values()))
    output.write()
