// The list of incidents, a page at a time.

import { newestOnly } from "./api.js";
import { discardCharts } from "./chart.js";
import { byId, element, setText, showChoice } from "./dom.js";
import { ago, toTheSecond } from "./format.js";
import { showIncident } from "./incident.js";

const LEAST_WAIT_MS = 2000; // so that a storm of events is no storm of requests
const REFRESH_MS = 60000;
const FILTERS = [["", "All"], ["rms", "Sags, swells, outages"]];
const fetchNewest = newestOnly();

let pages = [null]; // the `until` of each page down to the one shown; null is the present
let only = "";
let rows = new Map(); // by the incident's id
let newest;
let later; // the `until` of incidents that are dated in the future
let live;
let loaded = { at: -Infinity, signs: null };

export function followIncidents(present) {
  live = present;
  const waited = performance.now() - loaded.at;
  if (waited > (signsOfChange() === loaded.signs ? REFRESH_MS : LEAST_WAIT_MS)) load();
  showLatest();
}

export function showIncidentsUntil(until) {
  pages = until == null ? [null] : [null, until];
  load();
}

const signsOfChange = () => `${live.state} ${live.heartbeat?.run} ${live.event_messages}`;

async function load() {
  loaded = { at: performance.now(), signs: signsOfChange() };
  const until = pages.at(-1);
  showChoice(byId("incident-choice"), FILTERS, only, (chosen) => ((only = chosen), showIncidentsUntil(null)));
  try {
    const page = await fetchNewest("api/incidents", { until, only });
    if (!page) return;
    show(page, until);
    // The verdict names the last incident, whichever part of the list is shown.
    const present = until == null && !only ? page : await fetchNewest("api/incidents", {});
    if (present) [newest] = present.incidents;
    showLatest();
  } catch (error) {
    loaded.signs = null;
    setText(byId("incident-note"), `The incidents could not be loaded: ${error.message}`);
  }
}

function show(page, until) {
  const before = rows;
  rows = new Map(page.incidents.map((incident) => [incident.id, rowFor(incident, before.get(incident.id), page)]));
  const kept = new Set([...rows.values()].map(({ node }) => node));
  for (const { node } of before.values()) {
    if (!kept.has(node)) (discardCharts(node), node.remove());
  }
  [...kept].forEach((node, at) => {
    const here = byId("incidents").children[at] ?? null;
    if (here !== node) byId("incidents").insertBefore(node, here);
  });
  later = page.later;
  byId("incident-pages").hidden = until == null && !page.more && !later;
  byId("newer").disabled = until == null && !later;
  setText(byId("newer"), later ? "Dated in the future" : pages.length === 2 && until > live.time ? "Present" : "Newer");
  byId("older").disabled = !page.more;
  setText(byId("incident-range"), until == null ? "" : `before ${toTheSecond(until)}`);
  setText(byId("incident-note"), rows.size ? "" : "None on record.");
}

/** An incident that has not changed keeps its element, and with it its charts and their zoom. */
function rowFor(incident, old, page) {
  const text = JSON.stringify(incident);
  if (old?.text === text) return old;
  const [main] = incident.events;
  const body = element("div", { class: "incident" });
  const node = element(
    "details",
    { open: (old?.node.open ?? (live.recording && page.incidents.length === 1)) ? "" : null },
    element(
      "summary",
      { "data-level": incident.level },
      element(
        "div",
        { class: incident.text && "told" },
        incident.text && element("strong", { class: "story" }, incident.text),
        element(incident.text ? "span" : "strong", {}, main.title),
        element("span", {}, main.figures),
        element("span", { class: "muted" }, incident.others && `with ${incident.others}`),
        element("time", { class: "muted" }, toTheSecond(incident.time)),
      ),
    ),
    body,
  );
  node.addEventListener("toggle", () => {
    discardCharts(body);
    body.replaceChildren();
    if (node.open) showIncident(body, incident, page, live);
  });
  return { text, node, time: incident.time };
}

function showLatest() {
  byId("latest").hidden = !newest;
  if (newest) setText(byId("latest"), `Last incident, ${ago(live.time - newest.time)}: ${newest.text ?? newest.events[0].title}`);
}

byId("older").addEventListener("click", () => (pages.push([...rows.values()].at(-1).time), load()));
byId("newer").addEventListener("click", () => (pages.length > 1 ? (pages.pop(), load()) : showIncidentsUntil(later)));
