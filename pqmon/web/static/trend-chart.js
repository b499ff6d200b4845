// Draws one quantity of a trend, with its limits and its gaps.

import { axis, draw, limitLines, line, notice } from "./chart.js";
import { cssColour, fromLocalTime, localTime } from "./format.js";

export const QUANTITIES = {
  voltage: { label: "Voltage", unit: "V", digits: ".1f" },
  frequency: { label: "Frequency", unit: "Hz", digits: ".3f" },
  thd: { label: "THD", unit: "%", digits: ".2f", fromZero: true },
  flicker: { label: "Flicker", digits: ".2f", fromZero: true },
  unbalance: { label: "Unbalance", unit: "%", digits: ".2f", fromZero: true },
  current: { label: "Current", unit: "A", digits: ".2f", fromZero: true },
  power: { label: "Power", unit: "W, var", digits: ".4s", fromZero: true },
};
const FLICKER_NAMES = { 3: "highest Pinst", 600: "Pst", 7200: "Plt" };

/** One filled trace, not a shape for each, since a year may have thousands. */
function area(name, x, y, fillcolor, more = {}) {
  return { name, x, y, fillcolor, mode: "none", fill: "toself", hoverinfo: "skip", ...more };
}

function shading(name, spans, colour) {
  const x = spans.map((span) => span.map(localTime)).flatMap(([from, to]) => [from, from, to, to, null]);
  return spans.length ? [area(name, x, spans.flatMap(() => [0, 1, 1, 0, null]), colour, { yaxis: "y2" })] : [];
}

/** The band between the lowest and the highest window: a closed outline for each unbroken run. */
function envelope(times, { Lowest: lowest, Highest: highest }) {
  const runs = [[]];
  lowest.forEach((value, at) => (value == null ? runs.push([]) : runs.at(-1).push(at)));
  const outline = (there, back) =>
    runs.flatMap((run) => [...run.map((at) => there[at]), ...run.map((at) => back[at]).reverse(), null]);
  const edge = { line: { color: "rgba(120,160,215,0.7)", width: 0.7 }, showlegend: false };
  return [
    area("Lowest to highest", outline(times, times), outline(highest, lowest), "rgba(120,160,215,0.22)", { showlegend: false }),
    line("Highest", times, highest, edge),
    line("Lowest", times, lowest, edge),
  ];
}

function eventMarks(times) {
  const marker = { symbol: "triangle-down", size: 7, color: cssColour("bad") };
  const place = { x: times.map(localTime), y: times.map(() => 0.98), yaxis: "y2" };
  return times.length ? [{ name: "Sag or swell", mode: "markers", marker, hoverinfo: "skip", ...place }] : [];
}

function valueRange(traces, limits, fromZero) {
  const values = [...traces.flatMap(({ y }) => y), ...limits, fromZero ? 0 : null].filter((each) => each != null);
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 0));
  const room = (high - low) / 20 || 1;
  return [low === 0 ? 0 : low - room, high + 2 * room];
}

export function drawTrend(node, trend, quantity, limits, onZoom) {
  const { unit, digits, fromZero } = QUANTITIES[quantity];
  const times = trend.times.map(localTime);
  const lines = Object.entries(trend.lines[quantity] ?? {}).map(([name, values]) =>
    line(name, times, values, name === "Reactive" ? { line: { color: cssColour("phase-2"), width: 1.6 } } : {}),
  );
  const band = quantity === "voltage" && trend.lines.envelope ? envelope(times, trend.lines.envelope) : [];
  const shown = !lines.length || (quantity === "flicker" && trend.interval_s === 3) ? [] : limits; // Pinst has none
  // Before the first record there is nothing to miss, so a new monitor's few minutes fill the chart.
  const since = lines.length ? Math.max(trend.since, trend.data?.[0] ?? 0) : trend.since;
  const before = times.length && trend.times[0] - since > 2 * trend.interval_s ? [[since, trend.times[0]]] : [];
  const shades = [
    ...shading("No data", [...before, ...trend.gaps], cssColour("shade")),
    ...shading("Partly measured", trend.incomplete, cssColour("faint")),
  ];
  const range = valueRange([...band, ...lines], shown, fromZero);
  const layout = {
    xaxis: axis("", { type: "date", range: [since, trend.until].map(localTime), fixedrange: false, uirevision: trend.since }),
    yaxis: axis(unit ?? FLICKER_NAMES[trend.interval_s], { range, hoverformat: digits, visible: lines.length > 0 }),
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    shapes: limitLines(shown),
    annotations: lines.length ? [] : [notice("No data in this range")],
    uirevision: quantity,
  };
  draw(node, [...band, ...lines, ...shades, ...eventMarks(trend.events)], layout, (ends) => onZoom(ends?.map(fromLocalTime)));
}
