// An incident's side and cause with the grounds for them, and each channel's levels.

import { element } from "./dom.js";
import { colourOf, quantity, unitOf } from "./format.js";

const LEVELS = { before_rms: "Before", lowest_rms: "Lowest", highest_rms: "Highest", after_rms: "After" };

function fact([name, finding, ...grounds]) {
  const notes = grounds.map((text) => element("p", { class: "muted" }, text));
  return [element("dt", { class: "muted" }, name), element("dd", {}, finding, ...notes)];
}

function levelsOf([name, levels]) {
  const shown = (value) => (value == null ? "–" : quantity(value, 1, unitOf(name)).join(" "));
  const cells = Object.keys(LEVELS).map((key) => element("td", {}, shown(levels[key])));
  return element("tr", {}, element("th", { scope: "row", style: `color: ${colourOf(name)}` }, name), ...cells);
}

export function diagnosisOf({ facts, channels }) {
  const head = element("tr", {}, ...["RMS", ...Object.values(LEVELS)].map((text) => element("th", { class: "muted" }, text)));
  const table = element("table", {}, head, ...Object.entries(channels).map(levelsOf));
  return element("div", { class: "diagnosis" }, element("dl", {}, ...facts.flatMap(fact)), table);
}
