// The page of `pqmon view`: its progress, and then all that was found in the recording.

import { byId, element, setText } from "./dom.js";
import { isUndated, keepToUtc } from "./format.js";
import { followIncidents } from "./incidents.js";
import { showStatus } from "./status.js";
import { QUANTITIES } from "./trend-chart.js";
import { showTrendOf } from "./trend.js";
import { showWhole } from "./viewer/section.js";

const SHORTEST_TREND_S = 9; // three points

let shown = false;

export async function showRecording(live) {
  const { progress, span, names, units, summary, notes } = live.recording;
  keepToUtc();
  document.body.classList.add("recording");
  document.body.classList.toggle("analysing", !summary);
  setText(byId("zone"), isUndated(span[0]) ? "seconds from the start of the file" : "UTC, or the recorder's own time if the file names no zone");
  showStatus(live);
  Object.assign(byId("progress"), { hidden: Boolean(summary), value: progress });
  if (!summary || shown) return;
  shown = true;
  showSummary(summary, notes);
  followIncidents(live);
  [QUANTITIES.voltage.unit, QUANTITIES.current.unit] = [units.U, units.I];
  if (units.U !== "V" || units.I !== "A") delete QUANTITIES.power;
  byId("trend-section").hidden = span[1] - span[0] < SHORTEST_TREND_S;
  await showWhole(names);
  if (!byId("trend-section").hidden) showTrendOf(live, span);
}

/** A row of `summary` is a sentence, or a name and a reading. */
function showSummary(summary, notes) {
  const parts = [];
  const line = (text, kind = "") => element("p", { class: text.startsWith(" ") ? `under ${kind}` : kind }, text);
  for (const [name, reading] of summary) {
    if (reading && parts.at(-1)?.tagName !== "DL") parts.push(element("dl"));
    if (reading) parts.at(-1).append(element("div", {}, element("dt", {}, name), element("dd", {}, reading)));
    else parts.push(line(name));
  }
  byId("summary").replaceChildren(...parts, element("h3", {}, "How the file was read"), ...notes.map((note) => line(note, "muted")));
  byId("summary-section").hidden = false;
}
