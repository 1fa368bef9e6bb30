"use strict";

const charts = JSON.parse(document.getElementById("charts").textContent);
const axes = document.getElementById("axes").elements;

// Plotly reads tags in its labels.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function tracesOf(series, index) {
  const curve = series.curves[axes.y.value][axes.x.value];
  if (!curve.x) return [];
  const shared = { legendgroup: String(index), visible: series.hidden ? "legendonly" : true };
  const quiet = { ...shared, mode: "lines", showlegend: false, hoverinfo: "skip" };
  const traces = [{
    ...shared, x: curve.x, y: curve.y, name: asText(series.label[axes.y.value]), mode: "lines+markers",
    line: { color: series.colour, dash: series.dash },
    marker: { symbol: series.symbol, size: 8, maxdisplayed: curve.x.length > 15 ? 8 : 0 },
  }];
  if (curve.outline) {
    const [x, y] = curve.outline;
    traces.push({ ...quiet, x, y, line: { width: 0 }, fill: "toself", fillcolor: `${series.colour}30` });
  }
  const bound = series.bounds[axes.y.value];
  if (bound && axes.bounds.checked && axes.x.value === "iteration") {
    const line = { color: series.colour, dash: "dash", width: 1 };
    traces.push({ ...shared, mode: "lines", x: bound.x, y: bound.y, name: asText(bound.label), line });
  }
  return traces;
}

async function draw(element) {
  const chart = charts[element.dataset.index];
  const traces = chart.series.flatMap(tracesOf);
  const floor = chart.floors[axes.y.value];
  const floorInView = floor > 0 && traces.some((trace) => trace.y.some((y) => y < 100 * floor));
  const title = (select) => ({ text: asText(select.selectedOptions[0].textContent) });
  const isNew = !element.data;
  element.nextElementSibling.textContent = chart.notes[axes.y.value];
  await Plotly.react(element, traces, {
    xaxis: { title: title(axes.x), type: axes.log.checked ? "log" : "linear" },
    yaxis: { title: title(axes.y), type: chart.log[axes.y.value] ? "log" : "linear", exponentformat: "power" },
    shapes: floorInView
      ? [{ type: "rect", xref: "paper", x0: 0, x1: 1, y0: floor / 5, y1: floor, fillcolor: "#ddd", line: { width: 0 }, layer: "below" }]
      : [],
    showlegend: true,
    legend: { tracegroupgap: 0, itemdoubleclick: false },
    margin: { t: 25, b: 50, l: 70, r: 10 },
  }, { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] });
  if (isNew) {
    // Remember what is hidden, so that it stays hidden when the axes change.
    element.on("plotly_legendclick", (event) => {
      const series = chart.series[element.data[event.curveNumber].legendgroup];
      series.hidden = !series.hidden;
      draw(element);
      return false;
    });
  }
}

// A sweep may have hundreds of charts: draw each when it comes near the window.
const inView = new Set();
const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (isIntersecting) {
      inView.add(target);
      draw(target);
    } else {
      inView.delete(target);
    }
  }
}, { rootMargin: "2000px" });
document.querySelectorAll(".chart").forEach((element) => observer.observe(element));

function refresh() {
  inView.forEach(draw);
  for (const cell of document.querySelectorAll("[data-tolerance]")) cell.hidden = cell.dataset.tolerance !== axes.tolerance.value;
}
document.getElementById("axes").addEventListener("change", refresh);
refresh();

function sortBy(heading) {
  const ascending = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const compare = (...rows) => {
    const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
    if (a.dataset.value === undefined) return a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    const [x, y] = [a, b].map((cell) => Number(cell.dataset.value));
    return Number.isNaN(x - y) ? Number.isNaN(x) - Number.isNaN(y) : x - y;  // "not reached" is the largest
  };
  body.append(...[...body.rows].sort((a, b) => (ascending ? compare(a, b) : compare(b, a))));
}
document.querySelectorAll(".costs th").forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));
