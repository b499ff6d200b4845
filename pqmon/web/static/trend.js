// Which range and quantity the trend shows, and fetching it.

import { newestOnly } from "./api.js";
import { button, byId, showChoice } from "./dom.js";
import { toTheSecond } from "./format.js";
import { drawTrend, QUANTITIES } from "./trend-chart.js";
import { hasSamples, showSamples } from "./viewer/section.js";

const SPANS = [[3600, "Hour"], [86400, "Day"], [7 * 86400, "Week"], [30 * 86400, "Month"], [365 * 86400, "Year"]];
const SHORTEST_SPAN_S = 30;
const REFRESH_S = 5; // while there is little to fetch; a year waits twelve times as long
const fetchNewest = newestOnly();

let view = { span_s: 3600, until: null }; // null follows the present
let unzoomed = view;
let quantity = "voltage";
let live;
let trend;
let dueAt = 0;
let onMoved;

export function onTrendMoved(listener) {
  onMoved = listener;
}

export function followTrend(present) {
  live = present;
  if (performance.now() >= dueAt) load();
}

/** All of a recording, which has no present to follow. */
export function showTrendOf(recording, [first, last]) {
  live = { ...recording, time: Infinity };
  view = unzoomed = { span_s: last - first, until: last };
  load();
}

/** A point stands in the middle of its interval. */
function pick(time) {
  if (hasSamples()) showSamples([time - trend.interval_s, time + trend.interval_s]);
}

function move(change, { zoom = false } = {}) {
  if (!live) return;
  view = { ...view, ...change };
  if (view.until != null) view.until = view.until >= live.time && !zoom ? null : Math.max(view.until, 0);
  if (!zoom) unzoomed = view;
  onMoved(view.until);
  load();
}

function zoomTo(range) {
  if (range) move({ span_s: Math.max(range[1] - range[0], SHORTEST_SPAN_S), until: range[1] }, { zoom: true });
  else move(unzoomed);
}

async function load() {
  dueAt = Infinity;
  showChoice(byId("span-choice"), SPANS, view.span_s, (span_s) => move({ span_s }));
  byId("now").setAttribute("aria-pressed", view.until == null);
  byId("later").disabled = view.until == null;
  let waitS = REFRESH_S;
  try {
    const answer = await fetchNewest("api/trend", view);
    if (!answer) return;
    trend = answer;
    show();
    waitS = view.until == null ? REFRESH_S * (trend.interval_s > 3 ? 12 : 1) : Infinity;
  } catch (error) {
    byId("trend").classList.add("stale");
    byId("trend-note").textContent = `The trend could not be loaded: ${error.message}`;
  }
  dueAt = performance.now() + 1000 * waitS;
}

function show() {
  const options = Object.entries(QUANTITIES).filter(([key]) => key in trend.lines);
  const shown = quantity in trend.lines ? quantity : (options[0]?.[0] ?? quantity);
  const choose = (key) => ((quantity = key), show());
  showChoice(byId("quantity-choice"), options.map(([key, { label }]) => [key, label]), shown, choose);
  byId("trend").classList.remove("stale");
  drawTrend(byId("trend"), trend, shown, zoomTo, pick);
  byId("trend-note").replaceChildren(...note(shown));
}

function note(shown) {
  if (trend.interval_s) {
    const storeless = live.heartbeat && !live.heartbeat.store;
    const kept = storeless ? " The monitor has no store, so history is lost when pqmon web stops." : "";
    const limits = trend.limits[shown] ? " Dashed lines are the limits of the time." : "";
    const band = shown === "voltage" ? `; the band reaches from its lowest to its highest ${trend.band}` : "";
    const highest = trend.lines[shown]?.Highest ? `; “Highest” is ${QUANTITIES[shown].highest} in it, on any line` : "";
    const text = `Each point is ${trend.interval}${band}${highest}.${limits}${kept}`;
    if (!hasSamples()) return [text];
    const range = [Math.max(trend.since, trend.data?.[0] ?? 0), trend.until];
    return [`${text} Click a point for its samples, or`, button("show those of this range", () => showSamples(range))];
  }
  if (!trend.data) return ["Nothing has been recorded yet."];
  const [first, last] = trend.data;
  const showLast = button("Show the latest", () => move({ until: last }));
  return [`There is data from ${toTheSecond(first)} to ${toTheSecond(last)}.`, showLast];
}

byId("earlier").addEventListener("click", () => move({ until: (view.until ?? live?.time) - view.span_s }));
byId("later").addEventListener("click", () => move({ until: view.until + view.span_s }));
byId("now").addEventListener("click", () => move({ ...unzoomed, until: null }));
