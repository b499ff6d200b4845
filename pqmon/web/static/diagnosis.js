// An incident's side and cause with the grounds for them, and each channel's levels.

import { button, element } from "./dom.js";
import { colourOf, quantity, unitOf } from "./format.js";

const LEVELS = { before_rms: "Before", lowest_rms: "Lowest", highest_rms: "Highest", after_rms: "After" };

/** The figures behind a reason are there to check it, so they wait for a click. */
function fact([name, finding, reason, figures]) {
  const [why, numbers] = [element("p", { class: "muted" }, reason), element("p", { class: "muted", hidden: "" }, figures)];
  if (figures) why.append(" ", button("Figures", () => (numbers.hidden = !numbers.hidden)));
  return [element("dt", { class: "muted" }, name), element("dd", {}, finding, why, numbers)];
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
