"""A typical report, read in the browser and compared with its database."""

import json
from xml.etree import ElementTree

import altair as alt
import pytest

from alloclab.reports import build_reports
from alloclab.reports.charts import course, heap, latency, memory, overview, profile, studies, tradeoffs
from alloclab.reports.drawing import spec_of
from alloclab.reports.figures import Chart
from alloclab.reports.results import select
from reports.browsing import broken_links, check_folder
from reports.samples import CPU, firmware, typical

MODULES = (course, heap, latency, memory, overview, profile, studies, tradeoffs)
EVERY_CHART = {chart for module in MODULES for chart in vars(module).values() if isinstance(chart, Chart)}
TABLES = """name => [...document.querySelectorAll(`[data-table=${name}] tbody tr`)].map(row => Object.fromEntries(
    [...row.cells].map((cell, at) => [row.closest('table').rows[0].cells[at].dataset.column ?? 'name',
        cell.innerText.replace(/\\s+/g, ' ').trim()])))"""


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with typical().opened(tmp_path_factory.mktemp("typical")) as opened:
        yield opened


@pytest.fixture(scope="module")
def folder(database, tmp_path_factory):
    path = tmp_path_factory.mktemp("reports")
    build_reports(database, path)
    return path


def table(reader, name):
    return {row["name"].split()[0]: row for row in reader.page.evaluate(TABLES, name)}


def test_every_kind_of_chart_is_drawn_on_a_narrow_screen(folder, browser, tmp_path):
    drawn = check_folder(folder, browser, width=400)
    counted = check_folder(firmware().built(tmp_path), browser, most_of_a_kind=1, width=400)
    assert not {"speed", "heap-and-speed", "percentiles"} & {name for names in counted.values() for name in names}
    assert {name for names in [*drawn.values(), *counted.values()] for name in names} == {
        chart.name for chart in EVERY_CHART
    }
    assert drawn["allocators/glibc.html"] == ["percentiles", "latency-by-size"]
    assert drawn["allocators/broken.html"] == []


def test_specs_are_valid_vega_lite():
    for chart in EVERY_CHART:
        spec = spec_of(chart)
        (alt.FacetChart if "facet" in spec else alt.LayerChart if "layer" in spec else alt.Chart).validate(spec)


def test_the_index_answers_and_shows_what_went_wrong(folder, reader):
    reader.open(folder / "index.html")
    _, fill, game = (" ".join(text.split()) for text in reader.page.locator(".answer").all_inner_texts())
    assert "Use tlsf with a heap of 1.06 MiB. 1,110,100 bytes: an arena of 1,110,000 and 100 of control" in game
    assert "best_fit takes 15.0 times as long. Runner-up: best_fit, which needs 996.2 KiB as logged." in game
    assert "Fastest slab 9 ns +1 tied" in game
    assert "Use" not in fill
    assert "fixed arena of 512 KiB" in fill
    assert "slab held the most, 439.5 KiB" in fill
    assert "1,100,100 bytes (1.05 MiB), with tlsf" in fill
    page = reader.page.inner_text("main")
    for words in (
        CPU,
        "no worst-case guarantee",
        "traces/bad.csv, line 3",
        "crashed at event 4,242: it died of SIGSEGV",
    ):
        assert words in page
    speeds = reader.page.locator("[data-chart=speed] .role-mark text").all_text_contents()
    assert sorted(speeds) == sorted(["3.0", "20", "300", "9.0", "9.3", "5.0", "4.0", "4.0", "×", "†", "†", "†"])


def test_a_traces_table_equals_the_database(folder, database, reader):
    reader.open(folder / "traces/game.html")
    rows = table(reader, "standings")
    standings = select(database, "FROM standings WHERE trace = 'game' AND league <> 'system'")
    assert len(standings) == 5
    for run in standings:
        row = rows[run["allocator"]]
        assert row["min_arena_bytes"].rstrip("‡") == f"{run['min_arena_bytes']:,}"
        assert row["heap_efficiency"] == f"{run['heap_efficiency']:.1%}"
        assert row["ns_per_event"].replace(" ", "") == f"{run['ns_per_event']:.1f}#{run['speed_rank']}"
        assert row["p99_ns"].replace(" ", "") == f"{run['p99_ns']:.0f}#{run['p99_rank']}"
    assert (rows["mine"]["utilization"], rows["mine"]["steps_per_event"]) == ("–", "–")
    assert (rows["pool"]["name"], rows["pool"]["ns_per_event"]) == ("pool refused 250", "1.5")
    assert "slab 9 ns tied within the noise: mine 9.25 ns" in " ".join(reader.page.inner_text(".headline").split())
    assert rows["glibc"]["peak_resident_bytes"] == "3 MiB"
    assert "heap_bytes" not in rows["glibc"]
    assert "without this block: 24 bytes placed at event 31." in " ".join(reader.page.inner_text("main").split())
    assert "in no one block" in table(reader, "first_failures")["pool"]["cause"]

    reader.page.locator("[data-table=standings] th[data-column=ns_per_event]").first.click()
    assert list(table(reader, "standings"))[:6] == ["slab", "mine", "tlsf", "best_fit", "pool", "broken"]


@pytest.mark.parametrize("page", ["index", "traces/game", "traces/fill", "allocators/tlsf", "studies"])
def test_the_sql_shown_gives_the_data_drawn(folder, database, reader, page):
    charts = reader.open(folder / f"{page}.html")
    drawn = reader.page.evaluate("plots.filter(plot => plot.figure).map(plot => plot.drawn)")
    assert charts
    for chart, data in zip(charts, drawn, strict=True):
        rows = [[row[column] for column in data["columns"]] for row in select(database, chart["sql"])]
        assert len(rows) == len(data["rows"])
        for expected, found in zip(rows, data["rows"], strict=True):
            assert found == [pytest.approx(cell) if isinstance(cell, float | list) else cell for cell in expected]


def test_an_allocators_page_follows_the_trace_chosen(folder, reader):
    charts = reader.open(folder / "allocators/tlsf.html", "?trace=game")
    assert "trace = 'game'" in charts[-1]["sql"]
    assert "refused 250 requests" not in reader.page.inner_text("main")
    assert "splits 4,321" in reader.page.inner_text("main")
    reader.page.select_option("#trace", "fill")
    assert "trace = 'fill'" in reader.charts()[-1]["sql"]
    assert "refused 250 requests" in reader.page.inner_text("main")
    with reader.page.expect_download() as download:
        reader.page.click("[data-chart=percentiles] .save")
    assert "tlsf on fill, refused 250" in "".join(ElementTree.parse(download.value.path()).getroot().itertext())


def test_ease_of_use_and_studies_state_their_facts(folder, reader):
    reader.open(folder / "ease-of-use.html")
    rows = table(reader, "ease")
    assert [rows[name]["moving"] for name in ("tlsf", "compactor")] == ["pointers", "handles"]
    assert [rows[name]["code_lines"] for name in ("tlsf", "mine")] == ["1,234", "–"]
    reader.open(folder / "studies.html")
    cells = reader.page.locator(".claims tbody tr:first-child td").all_inner_texts()
    assert cells == ["Holes are half the blocks.\nA paper", "about 0.5", "0.48 to 0.61\nholes / blocks", "depends"]


def test_saved_charts_say_what_they_show(folder):
    words = list(ElementTree.parse(folder / "charts/game.heap-and-speed.svg").getroot().itertext())
    assert {"Heap size against time per event", f"game, on {CPU}", "tlsf"} <= set(words)
    assert not {"pool", "compactor", "glibc"} & set(words)


def test_the_link_check_finds_broken_links(tmp_path):
    links = ["gone.html", "#nowhere", "#here", "https://example.invalid/"]
    (tmp_path / "index.html").write_text('<p id="here">' + "".join(f"<a href={json.dumps(to)}>" for to in links))
    assert sorted(fault.split()[-1] for fault in broken_links(tmp_path)) == sorted(set(links) - {"#here"})
