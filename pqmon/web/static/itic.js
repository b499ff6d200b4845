// An event's place against the ITIC curve, among the other incidents in the list.

import { axis, draw } from "./chart.js";
import { cssColour } from "./format.js";

const SHORTEST_S = 0.005;
const TICKS = { 0.01: "10 ms", 0.1: "100 ms", 1: "1 s", 10: "10 s", 100: "100 s", 3600: "1 h", 86400: "1 day" };

/** The corners of a curve that is given as steps of (longest duration, level). */
function corners(steps, longest) {
  return steps.flatMap(([to, level], at) => [[at ? steps[at - 1][0] : SHORTEST_S, level], [to ?? longest, level]]);
}

function points(name, events, marker) {
  const x = events.map((event) => Math.max(event.beyond_s, 1.2 * SHORTEST_S));
  const y = events.map((event) => event.magnitude_pct);
  const text = events.map(({ figures }) => figures);
  return { name, x, y, text, marker, mode: "markers", hoverinfo: "text", cliponaxis: false };
}

export function drawItic(node, curves, event, others) {
  const all = [event, ...others];
  const longest = Math.max(100, ...all.map((each) => 2 * each.beyond_s));
  const outline = [...corners(curves.upper, longest), ...corners(curves.lower, longest).reverse()];
  const tolerated = {
    name: "Ride through",
    x: outline.map(([x]) => x),
    y: outline.map(([, y]) => y),
    mode: "lines",
    fill: "toself",
    fillcolor: "rgba(40,170,100,0.14)",
    line: { color: cssColour("good"), width: 1 },
    hoverinfo: "skip",
  };
  const traces = [
    tolerated,
    points("Others", others, { size: 6, color: cssColour("muted"), opacity: 0.6 }),
    points("This event", [event], { size: 11, color: cssColour(event.grave ? "bad" : "warning") }),
  ];
  const ticks = { tickvals: Object.keys(TICKS).map(Number), ticktext: Object.values(TICKS) };
  draw(node, traces, {
    xaxis: axis("duration", { type: "log", range: [SHORTEST_S, longest].map(Math.log10), ...ticks }),
    yaxis: axis("% of nominal", { range: [0, Math.max(140, ...all.map((each) => each.magnitude_pct + 10))] }),
    hovermode: "closest",
  });
}
