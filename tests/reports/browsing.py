"""Opening reports in headless Chromium, offline, as a reader would."""

import shutil
from contextlib import contextmanager
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import sync_playwright

# For each chart on show: its name, how many marks have a place on the page, and whether any is broken.
CHARTS = """() => [...document.querySelectorAll('figure[data-chart]:not([hidden])')].map(figure => ({
    name: figure.dataset.chart,
    marks: [...figure.querySelectorAll('.plot svg .role-mark > *')].filter(mark => {
        const box = mark.getBoundingClientRect();
        return box.width + box.height > 0;
    }).length,
    broken: /="[^"]*NaN/.test(figure.querySelector('.plot').innerHTML.replace(/aria-label="[^"]*"/g, '')),
    sql: figure.querySelector('.sql').textContent,
}))"""


@contextmanager
def chromium():
    """Skips the test where there is no Chromium."""
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


class Reader:
    """One offline tab. `faults` gathers whatever goes wrong in it."""

    def __init__(self, browser, width=1280):
        self.faults = []
        self.page = browser.new_context(offline=True, viewport={"width": width, "height": 900}).new_page()
        self.page.on("console", lambda said: said.type == "error" and self._fault(f"console error: {said.text}"))
        self.page.on("pageerror", lambda error: self._fault(f"script error: {error}"))
        self.page.on("dialog", lambda dialog: (self._fault("a dialog opened"), dialog.dismiss()))
        self.page.on("requestfailed", lambda request: self._fault(f"failed request: {request.url}"))
        self.page.on("request", self._on_request)

    def _fault(self, what):
        self.faults.append(f"{self.page.url}: {what}")

    def _on_request(self, request):
        if urlsplit(request.url).scheme not in ("file", "data", "blob"):
            self._fault(f"network request: {request.url}")

    def open(self, path, suffix=""):
        self.page.goto(path.absolute().as_uri() + suffix)
        return self.charts()

    def charts(self):
        """Waits for the charts, checks them, and returns them."""
        self.page.wait_for_selector("body[data-drawn]", state="attached", timeout=120_000)
        charts = self.page.evaluate(CHARTS)
        for chart in charts:
            if not chart["marks"] or chart["broken"] or not chart["sql"]:
                self._fault(f"chart {chart['name']} is not drawn")
        if self.page.evaluate("document.documentElement.scrollWidth > innerWidth"):
            self._fault("the page is wider than the window")
        return charts

    def close(self):
        self.page.context.close()


class _Links(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.targets, self.ids = set(), set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.targets |= {value for name, value in attributes if name in ("href", "src")}
        self.ids |= {value for name, value in attributes if name == "id"}


def broken_links(folder):
    """Links that leave the folder, or lead to no file or no anchor."""
    folder = folder.resolve()
    pages = {path: _Links(path) for path in folder.rglob("*.html")}
    broken = []
    for path, links in pages.items():
        for link in links.targets - {"data:,"}:
            url = urlsplit(link)
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            found = not url.scheme and target.is_relative_to(folder) and target.is_file()
            if not found or (url.fragment and url.fragment not in pages[target].ids):
                broken.append(f"{path}: broken link {link}")
    return broken


def check_folder(folder, browser=None, most_of_a_kind=None, width=1280):
    """Asserts that every chart is drawn, with no console error, network request or broken link.

    Links are checked on every page. `most_of_a_kind` limits the trace pages and the allocator pages that are opened.
    Returns the names of the charts on each page opened, by its path in the folder.
    """
    if browser is None:
        with chromium() as own:
            return check_folder(folder, own, most_of_a_kind, width)
    assert (folder / "index.html").is_file()
    paths = sorted(folder.glob("*.html"))
    for kind in ("programs", "traces", "allocators"):
        paths += sorted((folder / kind).glob("*.html"))[:most_of_a_kind]
    reader = Reader(browser, width)
    try:
        drawn = {path.relative_to(folder).as_posix(): [chart["name"] for chart in reader.open(path)] for path in paths}
    finally:
        reader.close()
    faults = reader.faults + broken_links(folder)
    assert not faults, "\n".join(faults)
    return drawn
