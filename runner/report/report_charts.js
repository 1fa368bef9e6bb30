// Draw the interactive charts of report.html with Plotly. html_charts.py makes their data and describes its form.
"use strict";

const ERROR_CHOICE = "(error)"; // the choice of y axis that shows each problem's own error
// All lengths are in pixels.
const PLOT_HEIGHT = 400;
const PRINT_SIZE = { width: 680, plotHeight: 330 }; // fits within the margins of A4 and of US Letter
const DOWNLOAD_SIZE = { width: 1000, plotHeight: 480 };
const NARROW_WIDTH = 640; // a narrower chart has its legend below the axes
const LEGEND_LINE_HEIGHT = 20;
const TITLE_LINE_HEIGHT = 24;
// Plotly does not wrap text. These are the lengths, in characters, at which lines are broken.
const LINE_LENGTHS = { legend: 36, title: 90, notes: 140 };
const PNG_SCALE = 2;
const MAX_POINTS_ALL_MARKED = 15;
const MARKERS_ON_LONG_CURVE = 8;
const BAND_OPACITY = "30"; // hexadecimal, appended to the code of a colour
const FLOOR_VISIBILITY = 100; // the limit of accuracy is shaded if a curve comes within this factor of it
const FLOOR_DEPTH = 5; // the shading covers this factor below the limit

/** Return text in a form that Plotly shows literally. Plotly would otherwise read tags and entities in it. */
function escapeForPlotly(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Return text as lines of at most `length` characters, which are broken at spaces where possible. */
function wrap(text, length) {
  const line = new RegExp(`\\S.{0,${length - 1}}(?=\\s|$)|\\S{${length}}`, "gu");
  return text.match(line) ?? [""];
}

/** Return text as a Plotly label of several lines. */
function wrappedLabel(text, length) {
  return wrap(text, length).map(escapeForPlotly).join("<br>");
}

/** One place in the page that shows a chart, with its download buttons and its notes. */
class ChartBlock {
  /** `element` has the class "chart-block", and `menus` holds the page's menus by name. */
  constructor(element, menus) {
    this.element = element;
    this.menus = menus;
    this.canvas = element.querySelector(".chart");
    this.charts = null; // parsed when first needed, because a report may have hundreds of blocks
  }

  /** The data of the chart to show. On a path, a menu chooses among the charts of its problems. */
  get chart() {
    this.charts ??= JSON.parse(this.element.querySelector("script").textContent);
    return this.charts[this.element.querySelector("[name=chart]")?.selectedIndex ?? 0];
  }

  /** Return the curves, the labels and the scales that the menus select. */
  view() {
    const { chart, menus } = this;
    const yScale = menus.yScale.value;
    if (chart.kind === "totals") {
      const view = chart.views[menus.tolerance.value][this.element.querySelector("[name=cost]").value];
      const { names, xLabel, ticks } = chart;
      return { ...view, names, xLabel, ticks, bounds: [], xScale: "linear", yScale: yScale === "log" ? "log" : "linear" };
    }
    const y = menus.y.value === ERROR_CHOICE ? chart.errorColumn : menus.y.value;
    const isError = y === chart.errorColumn;
    const column = chart.views[y];
    const view = column.byX[menus.x.value];
    const usualScale = column.isLog ? "log" : "linear";
    return {
      ...column,
      ...view,
      bounds: menus.bounds.checked ? view.bounds : [],
      lowerBound: menus.bounds.checked ? view.lowerBound : null,
      tolerance: isError ? chart.tolerances[menus.tolerance.value] : null,
      definition: isError ? chart.errorDefinition : null,
      xScale: menus.xScale.value,
      yScale: yScale === "auto" ? usualScale : yScale,
    };
  }

  /** Return Plotly's traces for a view: each curve, followed by its band and its bound. */
  traces(view) {
    const { arrays, looks, hidden } = this.chart;
    const traces = [];
    for (const curve of view.curves) {
      const { colour, dash, symbol } = looks[curve.series];
      const common = {
        legendgroup: String(curve.series),
        visible: hidden.includes(curve.series) ? "legendonly" : true,
        mode: "lines",
        hovertemplate: "%{fullData.name}<br>%{x}, %{y:.6~g}<extra></extra>",
      };
      const isLong = arrays[curve.x].length > MAX_POINTS_ALL_MARKED;
      traces.push({
        ...common,
        x: arrays[curve.x],
        y: arrays[curve.y],
        name: wrappedLabel(view.names[curve.series], LINE_LENGTHS.legend),
        mode: "lines+markers",
        line: { color: colour, dash },
        marker: { symbol, size: 8, maxdisplayed: isLong ? MARKERS_ON_LONG_CURVE : 0 },
      });
      if (curve.band) {
        const [x, y] = curve.band.map((position) => arrays[position]);
        const fill = { fill: "toself", fillcolor: colour + BAND_OPACITY, line: { width: 0 } };
        traces.push({ ...common, ...fill, x, y, showlegend: false, hoverinfo: "skip", hovertemplate: "" });
      }
      for (const bound of view.bounds.filter(({ series }) => series === curve.series)) {
        const name = wrappedLabel(bound.name, LINE_LENGTHS.legend);
        const line = { color: colour, dash: "dash", width: 1 };
        traces.push({ ...common, x: arrays[bound.x], y: arrays[bound.y], name, line });
      }
    }
    if (view.lowerBound) {
      const [x, y] = [arrays[view.lowerBound.x], arrays[view.lowerBound.y]];
      const name = wrappedLabel(view.lowerBound.name, LINE_LENGTHS.legend);
      traces.push({ x, y, name, visible: true, mode: "lines", line: { color: "black", dash: "dash", width: 1 } });
    }
    return traces;
  }

  /** Return the shading below the accuracy of the reference, and the line at the chosen tolerance. */
  shapes(view) {
    const shapes = [];
    const fullWidth = { xref: "paper", x0: 0, x1: 1 };
    const isNearFloor = (curve) => this.chart.arrays[curve.y].some((y) => y < FLOOR_VISIBILITY * view.floor);
    if (view.floor > 0 && view.curves.some(isNearFloor)) {
      const y0 = view.floor / FLOOR_DEPTH;
      const shading = { layer: "below", fillcolor: "#ddd", line: { width: 0 } };
      shapes.push({ ...fullWidth, ...shading, type: "rect", y0, y1: view.floor });
    }
    if (view.tolerance && view.yScale === "log") {
      const { level, label } = view.tolerance;
      shapes.push({
        ...fullWidth,
        type: "line",
        y0: level,
        y1: level,
        line: { color: "#777", width: 1, dash: "dot" },
        label: { text: label, textposition: "start", yanchor: "bottom", font: { size: 11, color: "#555" } },
      });
    }
    return shapes;
  }

  /** Return Plotly's layout for a view. The chart grows beyond `plotHeight` to fit its whole legend. */
  layout(view, traces, { width, plotHeight }) {
    const legendLines = traces.flatMap((trace) => trace.name?.split("<br>") ?? []).length;
    const legendHeight = LEGEND_LINE_HEIGHT * (legendLines + 1);
    const margin = { t: 28, b: 56, l: 70, r: 10 };
    const legend = { tracegroupgap: 0, itemdoubleclick: false };
    let height = Math.max(plotHeight, legendHeight + margin.t + margin.b);
    if (width < NARROW_WIDTH) {
      height = plotHeight + legendHeight;
      const axesHeight = plotHeight - margin.t - margin.b;
      Object.assign(legend, { x: 0, xanchor: "left", y: -margin.b / axesHeight, yanchor: "top", maxheight: height });
      margin.b += legendHeight;
    }
    const axis = (label, type) => ({
      title: { text: escapeForPlotly(label), standoff: 8 },
      type,
      exponentformat: "power",
      automargin: true,
      showline: true,
      linecolor: "#8a919b",
      zeroline: false,
      // Plotly keeps the reader's zoom for as long as this value stays the same.
      uirevision: [this.chart.title, view.xLabel, view.yLabel, view.xScale, view.yScale].join(),
    });
    const xaxis = axis(view.xLabel, view.xScale);
    if (view.ticks) {
      Object.assign(xaxis, { tickvals: [...view.ticks.keys()], ticktext: view.ticks.map(escapeForPlotly) });
    }
    const yaxis = axis(view.yLabel, view.yScale);
    const font = { family: "system-ui, sans-serif", size: 12, color: "#1b1f24" };
    // On a touch screen, dragging must scroll the page until the reader presses the chart's zoom button.
    const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    const shapes = this.shapes(view);
    return { width, height, margin, legend, font, xaxis, yaxis, shapes, dragmode, showlegend: true };
  }

  /** Draw the chart, by default at the width of the page. */
  draw(size = { width: this.canvas.clientWidth, plotHeight: PLOT_HEIGHT }) {
    const view = this.view();
    const traces = this.traces(view);
    const isFirstDrawing = !this.canvas.data;
    this.element.querySelector(".chart-notes").textContent = view.notes;
    const config = { displaylogo: false, showTips: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d"]] };
    Plotly.react(this.canvas, traces, this.layout(view, traces, size), config);
    if (isFirstDrawing) {
      this.canvas.on("plotly_legendclick", (event) => {
        const { legendgroup } = this.canvas.data[event.curveNumber];
        if (legendgroup) this.toggle(Number(legendgroup));
        return false; // Plotly's own hiding would be forgotten when the axes change
      });
    }
  }

  /** Hide the series at this position in the chart's data if it is shown, and show it if it is hidden. */
  toggle(series) {
    const { chart } = this;
    const others = chart.hidden.filter((other) => other !== series);
    chart.hidden = chart.hidden.includes(series) ? others : [...others, series];
    this.draw();
  }

  /** Return a data URL of the chart as the reader has zoomed it, with its title and notes, as "svg" or "png". */
  image(format) {
    this.draw();
    const view = this.view();
    const data = this.traces(view).filter((trace) => trace.visible === true);
    const layout = this.layout(view, data, DOWNLOAD_SIZE);
    for (const name of ["xaxis", "yaxis"]) {
      const { autorange, range } = this.canvas.layout[name];
      if (!autorange) layout[name].range = range;
    }
    const titleHeight = TITLE_LINE_HEIGHT * wrap(this.chart.title, LINE_LENGTHS.title).length;
    const smallPrint = [view.notes, view.definition].filter(Boolean).join(" ");
    const notesHeight = LEGEND_LINE_HEIGHT * wrap(smallPrint, LINE_LENGTHS.notes).length;
    const atLeftEdge = { xref: "paper", yref: "paper", x: 0, xanchor: "left", align: "left", showarrow: false };
    const title = { text: wrappedLabel(this.chart.title, LINE_LENGTHS.title), font: { size: 17 } };
    const notes = { text: wrappedLabel(smallPrint, LINE_LENGTHS.notes), font: { size: 11, color: "#555" } };
    layout.annotations = [
      { ...atLeftEdge, ...title, y: 1, yanchor: "bottom", yshift: layout.margin.t / 2 },
      { ...atLeftEdge, ...notes, y: 0, yanchor: "top", yshift: -layout.margin.b, visible: notes.text !== "" },
    ];
    layout.margin.t += titleHeight;
    layout.margin.b += notesHeight;
    const height = layout.height + titleHeight + notesHeight;
    return Plotly.toImage({ data, layout }, { format, width: layout.width, height, scale: format === "png" ? PNG_SCALE : 1 });
  }
}
