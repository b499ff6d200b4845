// The look that all charts share. Plotly is large, so it loads while the readings already show.

import { element } from "./dom.js";
import { colourOf, cssColour, unitOf } from "./format.js";

const RETRY_MS = 3000;
const DOUBLE_CLICK_MS = 350;
const TOUCH = matchMedia("(pointer: coarse)").matches; // there, a drag must scroll the page

const plotlyLoaded = new Promise(function load(resolve) {
  const script = element("script", { src: "plotly.js" });
  script.onload = resolve;
  script.onerror = () => setTimeout(() => (script.remove(), load(resolve)), RETRY_MS);
  document.head.append(script);
});

export function axis(title, more = {}) {
  const colour = cssColour("line");
  const look = { gridcolor: colour, zerolinecolor: colour, automargin: true, fixedrange: true };
  return { title: { text: title, standoff: 6 }, exponentformat: "SI", ...look, ...more };
}

export function line(name, x, y, more = {}) {
  return { name, x, y, mode: "lines", line: { color: colourOf(name), width: 1.6 }, ...more };
}

/** Voltages and currents in one chart, the currents thinner and on an axis of their own. */
export function waveformChart(channels) {
  const mixed = new Set(channels.map(({ name }) => unitOf(name))).size > 1;
  const traces = channels.map(({ name, x, y }) => {
    const second = { yaxis: "y2", line: { color: colourOf(name), width: 1, dash: "2px,2px" } };
    return line(name, x, y, mixed && unitOf(name) === "A" ? second : {});
  });
  const range = (unit, room) => {
    const peaks = channels
      .filter(({ name }) => unitOf(name) === unit)
      .map(({ y }) => y.reduce((peak, value) => Math.max(peak, Math.abs(value)), 0));
    const peak = room * Number(Math.max(...peaks, 1e-3).toPrecision(2));
    return [-peak, peak];
  };
  const first = mixed || !channels.length ? "V" : unitOf(channels[0].name);
  const axes = { yaxis: axis(first, { range: range(first, 1.1) }) };
  if (mixed) {
    const place = { overlaying: "y", side: "right", showgrid: false, tickmode: "auto" };
    axes.yaxis2 = axis("A", { ...place, range: range("A", 1.6) });
  }
  return { traces, axes };
}

export const notice = (text) => ({ text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false });

/** A drag calls `onZoom` with the new ends of the x axis, and a double click with null. A click calls `onPick` with its x. */
export async function draw(node, traces, layout, onZoom, onPick) {
  await plotlyLoaded;
  if (!node.isConnected) return;
  const shared = {
    margin: { l: 8, r: 8, t: 26, b: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(node).fontFamily, size: 11, color: cssColour("muted") },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", itemwidth: 30 },
    hovermode: "x unified",
    hoverlabel: { bgcolor: cssColour("card"), bordercolor: cssColour("line") },
    dragmode: onZoom && !TOUCH ? "zoom" : false,
    uirevision: "kept",
  };
  const config = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };
  await Plotly.react(node, traces, { ...shared, ...layout }, config);
  if (onZoom) {
    node.removeAllListeners("plotly_relayout");
    node.removeAllListeners("plotly_doubleclick");
    node.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change && "xaxis.range[1]" in change) {
        onZoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
      }
    });
    node.removeAllListeners("plotly_click");
    let picking;
    node.on("plotly_doubleclick", () => (clearTimeout(picking), onZoom(null)));
    node.on("plotly_click", ({ points }) => {
      clearTimeout(picking);
      picking = setTimeout(() => onPick?.(points[0].x), DOUBLE_CLICK_MS);
    });
  }
}

/** Plotly keeps listeners on the window, so a chart must be let go of before its element is dropped. */
export function discardCharts(container) {
  for (const node of container.querySelectorAll(".js-plotly-plot")) Plotly.purge(node);
}
