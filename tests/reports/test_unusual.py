"""Odd names, several machines, and databases with little in them."""

from xml.etree import ElementTree

import polars as pl
import pytest

from alloclab import api
from alloclab.reports import build_reports, terminal_summary
from alloclab.reports.results import select
from reports.browsing import broken_links, check_folder
from reports.samples import CPU, OTHER_CPU, Sample

TRACE = "</script><b>Сле д'\"$trace"
ALLOCATORS = ["<img src=x onerror=alert(1)>", '../a\'b "Куча"', "constructor", "__proto__", "{{ 1 }}\x07" + "long" * 80]


def visible(texts):
    return {text.rstrip("\N{ZERO WIDTH SPACE}") for text in texts}


def test_names_stay_text(tmp_path, reader):
    sample = Sample()
    sample.trace(TRACE)
    for position, name in enumerate(ALLOCATORS):
        sample.allocator(name, summary=name)
        sample.sized(TRACE, name, 1_100_000 + 200_000 * position, 50.0 - 8 * position)
    sample.studies(workload=TRACE)
    sites = [f'">{ALLOCATORS[0]}' + "long" * 80, "small"]
    calls = pl.DataFrame({"op": ["alloc"] * 2, "id": [1, 2], "size": [300, 100], "site": sites, "task": sites})
    for table, rows in api.explain(calls, None).measured.tables().items():
        sample.contents.add(table, rows, trace=TRACE)
    folder = tmp_path / "reports"
    with sample.opened(tmp_path) as database:
        build_reports(database, folder)
        assert {path.name for path in tmp_path.iterdir()} == {"reports", "results.duckdb"}
        assert not broken_links(folder)
        assert len(list(folder.glob("allocators/*.html"))) == len(ALLOCATORS)
        headings = []
        for pattern in ("studies.html", "index.html", "allocators/img*", "allocators/1-long*", "traces/*"):
            (path,) = folder.glob(pattern)
            assert all(select(database, chart["sql"]) for chart in reader.open(path))
            assert not reader.page.locator("main img").count()
            headings.append(reader.page.text_content("h1"))
    assert headings[2:] == [ALLOCATORS[0], ALLOCATORS[-1], TRACE]

    bars = reader.page.locator("[data-chart=bytes-by-allocator]")  # the trace's page was opened last
    assert set(ALLOCATORS[:4]) <= visible(bars.locator("text").all_text_contents())
    bars.locator(".role-mark path").first.hover()
    assert ALLOCATORS[0] in reader.page.inner_text("#vg-tooltip-element")
    assert not reader.page.locator("img").count()
    large, small = reader.page.locator(".flame .calls").all()
    assert large.text_content() == sites[0] and large.get_attribute("title").startswith(sites[0])
    assert large.bounding_box()["width"] == pytest.approx(3 * small.bounding_box()["width"], rel=0.01)
    assert reader.page.locator(".holders th", has_text=sites[0]).count() == 4
    saved = [visible(ElementTree.parse(path).getroot().itertext()) for path in folder.glob("charts/*.svg")]
    assert len(saved) == 3
    assert all(set(ALLOCATORS[:4]) <= words for words in saved)


def test_timings_of_two_machines_are_kept_apart(tmp_path, reader):
    sample = Sample()
    sample.trace("game")
    for name, ns, cpu in (("tlsf", 20.0, CPU), ("slab", 2.0, OTHER_CPU)):
        sample.allocator(name)
        sample.sized("game", name, 1_100_000, ns, cpu_model=cpu)
    folder = sample.built(tmp_path)
    reader.open(folder / "index.html")
    details = reader.page.locator(".choice .detail:not(.reason)").all_inner_texts()
    assert [f"Ranked on {OTHER_CPU}" in details[0], f"Ranked on {CPU}" in details[1]] == [True, True]
    maps = reader.page.locator("[data-chart=speed]").all()
    assert [one.locator(".role-mark text").all_text_contents() for one in maps] == [["2.0"], ["20"]]
    reader.open(folder / "traces/game.html")
    assert [one.locator("tbody tr").count() for one in reader.page.locator("[data-table=standings]").all()] == [1, 1]


def test_without_sizing_no_heap_size_is_given(tmp_path, browser):
    sample = Sample()
    sample.trace("game")
    sample.allocator("tlsf")
    sample.timed("game", "tlsf", 20.0)
    folder = sample.built(tmp_path)
    assert check_folder(folder, browser)["index.html"] == ["speed"]
    index = (folder / "index.html").read_text()
    assert "No heap size is known" in index
    assert "with a heap of" not in index


def test_only_a_rejected_file(tmp_path, browser):
    sample = Sample()
    sample.allocator("tlsf")
    sample.add("problems", trace="bad", file="traces/bad.csv", severity="error", kind="rejected", message="it is empty")
    with sample.opened(tmp_path) as database:
        build_reports(database, tmp_path / "reports")
        assert "error: traces/bad.csv: it is empty" in terminal_summary(database, tmp_path).splitlines()
    assert not any(check_folder(tmp_path / "reports", browser).values())
    index = (tmp_path / "reports/index.html").read_text()
    assert "it is empty" in index
    assert "No trace was replayed" in index
