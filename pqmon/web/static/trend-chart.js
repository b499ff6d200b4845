// Draws one quantity of a trend, with its limits and its gaps.

import { axis, draw, line, notice } from "./chart.js";
import { clockTime, cssColour, fromClockTime, isUndated, offsetAt, offsetName } from "./format.js";

export const QUANTITIES = {
  voltage: { label: "Voltage", unit: "V", digits: ".1f" },
  frequency: { label: "Frequency", unit: "Hz", digits: ".3f" },
  thd: { label: "THD", unit: "%", digits: ".2f", fromZero: true, highest: "the tracker's highest THD" },
  tihd: { label: "TIHD", unit: "%", digits: ".2f", fromZero: true, highest: "the highest 3 s" },
  flicker: { label: "Flicker", digits: ".2f", fromZero: true },
  unbalance: { label: "Unbalance", unit: "%", digits: ".2f", fromZero: true },
  current: { label: "Current", unit: "A", digits: ".2f", fromZero: true, highest: "the highest cycle" },
  power: { label: "Power", unit: "W, var, VA", digits: ".4s", fromZero: true },
};
const OWN_COLOURS = { Reactive: ["phase-2", 1.6], Effective: ["phase-3", 1.6], Highest: ["muted", 0.8] };

/** One filled trace, not a shape for each, since a year may have thousands. */
function area(name, x, y, fillcolor, more = {}) {
  return { name, x, y, fillcolor, mode: "none", fill: "toself", hoverinfo: "skip", ...more };
}

function shading(name, spans, colour, toAxis) {
  const x = spans.map((span) => span.map(toAxis)).flatMap(([from, to]) => [from, from, to, to, null]);
  return spans.length ? [area(name, x, spans.flatMap(() => [0, 1, 1, 0, null]), colour, { yaxis: "y2" })] : [];
}

/** The band between the lowest and the highest value: a closed outline for each unbroken run. */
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
  const place = { x: times, y: times.map(() => 0.98), yaxis: "y2" };
  return times.length ? [{ name: "Sag or swell", mode: "markers", marker, hoverinfo: "skip", ...place }] : [];
}

function valueRange(traces, limits, fromZero) {
  const values = [...traces.flatMap(({ y }) => y), ...limits, fromZero ? 0 : null].filter((each) => each != null);
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 0));
  const room = (high - low) / 20 || 1;
  return [low === 0 ? 0 : low - room, high + 2 * room];
}

/** Each stretch of time has the limits that were in force then. */
function limitLines(stretches, toAxis) {
  const look = { color: cssColour("bad"), width: 1, dash: "dash" };
  return stretches.flatMap(([from, to, ...levels]) =>
    levels.map((level) => ({ type: "line", x0: toAxis(from), x1: toAxis(to), y0: level, y1: level, line: look })),
  );
}

function quantityLine(name, times, values) {
  const [colour, width] = OWN_COLOURS[name] ?? [];
  return line(name, times, values, colour ? { line: { color: cssColour(colour), width } } : {});
}

export function drawTrend(node, trend, quantity, onZoom, onPick) {
  const { unit, digits, fromZero } = QUANTITIES[quantity];
  const measured = Object.entries(trend.lines[quantity] ?? {});
  // Before the first record there is nothing to miss, so a new monitor's few minutes fill the chart.
  const since = measured.length && trend.data?.[0] < trend.until ? Math.max(trend.since, trend.data[0]) : trend.since;
  const offset = offsetAt(trend.until);
  const toAxis = (time) => clockTime(time, offset);
  const clocksChange = [since, ...trend.times].some((time) => offsetAt(time) !== offset);
  const times = trend.times.map(toAxis);
  const lines = measured.map(([name, values]) => quantityLine(name, times, values));
  const band = quantity === "voltage" && trend.lines.envelope ? envelope(times, trend.lines.envelope) : [];
  const limits = (lines.length && trend.limits[quantity]) || [];
  const before = times.length && trend.times[0] - since > 2 * trend.interval_s ? [[since, trend.times[0]]] : [];
  const shades = [
    ...shading("No data", [...before, ...trend.gaps], cssColour("shade"), toAxis),
    ...shading("Partly measured", trend.incomplete, cssColour("faint"), toAxis),
  ];
  const range = valueRange([...band, ...lines], limits.flatMap((stretch) => stretch.slice(2)), fromZero);
  const layout = {
    xaxis: axis(clocksChange ? `The clocks change in this range; all times are ${offsetName(offset)}` : "", {
      type: "date",
      range: [since, trend.until].map(toAxis),
      hoverformat: `%Y-%m-%d %H:%M:%S${clocksChange ? ` ${offsetName(offset)}` : ""}`,
      ...(isUndated(trend.until) && { tickformat: "%H:%M:%S", hoverformat: "%H:%M:%S" }),
      fixedrange: false,
      uirevision: trend.since,
    }),
    yaxis: axis(unit ?? trend.flicker, { range, hoverformat: digits, visible: lines.length > 0 }),
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    shapes: limitLines(limits, toAxis),
    annotations: lines.length ? [] : [notice("No data in this range")],
    uirevision: quantity,
  };
  const traces = [...band, ...lines, ...shades, ...eventMarks(trend.events.map(toAxis))];
  draw(node, traces, layout, (ends) => onZoom(ends?.map((end) => fromClockTime(end, offset))), (x) => onPick(fromClockTime(x, offset)));
}
