// Draws the charts, sorts the tables and follows the choice of trace. CHARTS and CONFIG come from charts.js.
"use strict";

const PANEL_WIDTH = 140;
const PANEL_GAP = 16;
const PANEL_AXIS = 72;
const traceChoice = document.getElementById("trace");

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

// `_compiled` in drawing.py does the same for the saved pictures.
function specFor(kind, figure, width) {
  const spec = structuredClone(kind.spec);
  const rows = figure.rows.map((row) => Object.fromEntries(figure.columns.map((column, at) => [column, row[at]])));
  const params = { ...figure.params, label_width: width < 480 ? 118 : 190 };
  if (kind.layout === "grid") {
    const traces = new Set(rows.map((row) => row.trace)).size;
    const longest = Math.max(...rows.map((row) => row.allocator.length));
    const margins = Math.min(params.label_width, longest * 6) + (traces > 5 ? 100 : 60);
    params.cell_width = clamp(Math.floor((width - margins) / traces), 28, 110);
    spec.spec.width = { step: params.cell_width };
  } else if (kind.layout === "panels") {
    const room = width - PANEL_AXIS;
    spec.columns = clamp(Math.floor(room / PANEL_WIDTH), Math.min(2, rows.length), Math.min(6, rows.length));
    spec.spec.width = Math.min(420, Math.floor(room / spec.columns) - PANEL_GAP);
  } else {
    spec.width = width;
    spec.autosize = { type: "fit-x", contains: "padding" };
  }
  spec.config = CONFIG;
  spec.datasets = { rows };
  spec.params = Object.entries(params).map(([name, value]) => ({ name, value }));
  return spec;
}

class Plot {
  constructor(element) {
    this.element = element;
    this.area = element.querySelector(".plot");
    this.kind = CHARTS[element.dataset.chart];
    this.variants = new Map(Object.entries(JSON.parse(element.querySelector("script").textContent)));
    element.querySelector(".save")?.addEventListener("click", () => this.save());
  }

  get figure() {
    return this.variants.get("") ?? this.variants.get(traceChoice.value);
  }

  async draw() {
    const figure = this.figure;
    this.element.hidden = !figure;
    const width = this.area.clientWidth;
    if (!figure || (figure === this.drawn && width === this.width)) return;
    [this.drawn, this.width] = [figure, width];
    this.element.querySelector(".sql").textContent = figure.sql;
    this.embedded?.finalize();
    const holder = document.createElement("div");
    this.embedded = await vegaEmbed(holder, specFor(this.kind, figure, width), { actions: false, renderer: "svg" });
    this.area.replaceChildren(holder);
  }

  async save() {
    const spec = specFor(this.kind, this.figure, 680);
    spec.title = { text: this.area.ariaLabel, subtitle: this.figure.subject.split("\n") };
    const embedded = await vegaEmbed(document.createElement("div"), spec, { actions: false, renderer: "svg" });
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([await embedded.view.toSVG()], { type: "image/svg+xml" }));
    link.download = `${this.element.dataset.chart}.svg`;
    link.click();
    embedded.finalize();
  }
}

const plots = [...document.querySelectorAll("figure[data-chart]")].map((element) => new Plot(element));
let drawing = Promise.resolve();
let waiting = 0;

// One pass at a time. `data-drawn` on the body says that no pass is left.
function drawAll() {
  waiting += 1;
  delete document.body.dataset.drawn;
  drawing = drawing.then(async () => {
    for (const block of document.querySelectorAll("[data-trace]")) {
      block.hidden = block.dataset.trace !== traceChoice.value;
    }
    for (const plot of plots) {
      await plot.draw().catch((error) => {
        plot.area.textContent = "This chart could not be drawn.";
        console.error(error);
      });
      await new Promise((resume) => setTimeout(resume)); // let the browser paint
    }
    if (--waiting === 0) document.body.dataset.drawn = "";
  });
  return drawing;
}

// Unknown figures go last in both directions, and flawed runs after sound ones, so that neither seems to win.
function sortBy(heading) {
  const table = heading.closest("table");
  const direction = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.children) other.ariaSort = null;
  heading.ariaSort = direction > 0 ? "ascending" : "descending";
  const words = heading.classList.contains("words");
  const value = (row) => row.cells[heading.cellIndex].dataset.value;
  const tier = (row) => (value(row) === undefined ? 2 : !words && row.classList.contains("flawed") ? 1 : 0);
  const compare = (a, b) => (words ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => tier(a) - tier(b) || (tier(a) === 2 ? 0 : direction * compare(value(a), value(b))));
  table.tBodies[0].append(...rows);
}

for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

if (traceChoice) {
  const asked = new URLSearchParams(location.search).get("trace");
  if ([...traceChoice.options].some((option) => option.value === asked)) traceChoice.value = asked;
  traceChoice.addEventListener("change", drawAll);
}

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(drawAll, 150);
});

// The charts above an anchor push it down as they are drawn.
drawAll().then(() => document.getElementById(location.hash.slice(1))?.scrollIntoView());
