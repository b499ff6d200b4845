// The fundamentals as arrows. Voltages are drawn against nominal, and currents against the largest.

import { byId, setText, svg } from "./dom.js";
import { colourOf, cssColour, unitOf } from "./format.js";

const RADIUS = 78;
const CURRENT_RADIUS = 50;
const SHORTEST = 8; // a shorter arrow has no angle worth showing

function dial() {
  const look = { stroke: cssColour("line"), fill: "none" };
  const spoke = (degrees) => svg("path", { ...look, d: `M${-RADIUS} 0H${RADIUS}`, transform: `rotate(${degrees})` });
  return [...[RADIUS, RADIUS / 2].map((r) => svg("circle", { ...look, r })), ...[0, 30, 60, 90, 120, 150].map(spoke)];
}

function arrow(name, length, degrees) {
  const colour = colourOf(name);
  const voltage = unitOf(name) === "V";
  const stroke = { stroke: colour, "stroke-width": voltage ? 2.5 : 1.5, "stroke-dasharray": voltage ? null : "3 2" };
  const radians = (degrees * Math.PI) / 180;
  const [x, y] = [(length + 18) * Math.cos(radians), -(length + 15) * Math.sin(radians)];
  const text = (dy, words) => svg("text", { x, y: y + dy, "text-anchor": "middle", stroke: "none" }, words);
  return svg(
    "g",
    { fill: colour, "data-channel": name },
    svg(
      "g",
      { transform: `rotate(${-degrees})` },
      svg("path", { ...stroke, d: `M0 0H${length - 6}` }),
      svg("path", { d: `M${length} 0l-8 -4v8z` }),
    ),
    text(-2, name),
    text(9, `${Math.round(degrees) || 0}°`),
  );
}

export function showPhasors(live) {
  const phasors = Object.entries(live.channels)
    .map(([name, channel]) => ({ name, size: channel.harmonics_rms?.[1], degrees: channel.angle_deg }))
    .filter(({ size, degrees }) => size && degrees != null);
  const largest = (unit) => Math.max(0, ...phasors.filter(({ name }) => unitOf(name) === unit).map(({ size }) => size));
  const scales = { V: RADIUS / Math.max(live.grid.nominal_voltage, largest("V")), A: CURRENT_RADIUS / largest("A") };
  const arrows = phasors
    .map(({ name, size, degrees }) => [name, size * scales[unitOf(name)], degrees])
    .filter(([, length]) => length >= SHORTEST)
    .map((each) => arrow(...each));
  const frame = { viewBox: "-112 -108 224 216", role: "img", "aria-label": "Phasor diagram" };
  byId("phasors").replaceChildren(svg("svg", frame, ...dial(), ...arrows));
  setText(byId("rotation"), live.rotation ?? "");
}
