// The harmonics of the voltages or the currents, in % of the fundamental.

import { axis, draw, notice } from "./chart.js";
import { byId, showChoice } from "./dom.js";
import { colourOf, cssColour, unitOf } from "./format.js";

const USUAL_ORDERS = 25;
const NOTABLE_PCT = 0.3; // a higher order above this widens the chart
const DEAD_SHARE = 0.1; // of nominal voltage; below it the percentages are noise

let chosenUnit = "V";
let shown;

function bars(name, harmonics) {
  const y = harmonics.slice(2).map((rms) => (rms == null ? null : (100 * rms) / harmonics[1]));
  return { type: "bar", name, x: y.map((_, at) => at + 2), y, marker: { color: colourOf(name) } };
}

function limitMarks(limits) {
  const marker = { symbol: "line-ew", size: 10, line: { color: cssColour("bad"), width: 1.5 } };
  return { name: "EN 50160", mode: "markers", x: Object.keys(limits).map(Number), y: Object.values(limits), marker };
}

function choose(unit) {
  chosenUnit = unit;
  showSpectrum(shown);
}

export function showSpectrum(live) {
  shown = live;
  const phases = Object.entries(live.channels).filter(([name]) => !name.endsWith("N"));
  const options = [["V", "Voltage"], ["A", "Current"]].filter(([unit]) => phases.some(([name]) => unitOf(name) === unit));
  const unit = options.length === 1 ? options[0][0] : chosenUnit;
  showChoice(byId("spectrum-choice"), options.length > 1 ? options : [], unit, choose);

  const least = unit === "V" ? DEAD_SHARE * live.grid.nominal_voltage : 0;
  const traces = phases
    .filter(([name, channel]) => unitOf(name) === unit && channel.harmonics_rms?.[1] > least)
    .map(([name, channel]) => bars(name, channel.harmonics_rms));
  const wide = traces.some(({ x, y }) => y.some((pct, at) => x[at] > USUAL_ORDERS && pct > NOTABLE_PCT));
  const marks = unit === "V" && traces.length ? [limitMarks(live.harmonic_limits_pct)] : [];
  draw(byId("spectrum"), [...traces, ...marks], {
    xaxis: axis("order", { range: [1.4, (wide ? 50 : USUAL_ORDERS) + 0.6], tick0: 3, dtick: wide ? 4 : 2, showgrid: false }),
    yaxis: axis("% of fundamental", { rangemode: "tozero", hoverformat: ".2f" }),
    bargap: 0.15,
    annotations: traces.length ? [] : [notice("No fundamental to compare with")],
  });
}
