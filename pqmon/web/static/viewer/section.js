// The live page's section for the rolling record, and the viewer inside an incident.

import { byId, element } from "../dom.js";
import { around } from "./times.js";
import { Viewer } from "./viewer.js";

const LATEST_S = 600;
const MOMENT_S = 60; // shown of a time that is typed
const REFRESH_MS = 5000;
const RETRY_MS = 2000;
const RETRIES = 5; // samples are written a few seconds after their event

let viewer;

function addViewer(names) {
  viewer = new Viewer({}, names);
  byId("samples").append(viewer.node);
  byId("samples-section").hidden = false;
}

/** Shows the newest samples, and keeps doing so until the user moves. */
export function followRecord() {
  if (viewer) return;
  addViewer();
  const latest = async () => {
    await viewer.open(null, LATEST_S).catch(() => null); // the header tells of a lost connection
    byId("samples-off").hidden = viewer.picture?.span !== null;
    byId("samples-time").hidden = byId("samples-now").hidden = !viewer.picture?.span;
  };
  const refresh = async () => {
    if (!viewer.picture || (!viewer.moved && !document.hidden && !viewer.node.matches(":hover"))) await latest();
    setTimeout(refresh, REFRESH_MS);
  };
  byId("samples-now").addEventListener("click", latest);
  byId("samples-time").addEventListener("change", ({ target }) => {
    const time = new Date(target.value).getTime() / 1000;
    if (time > 1e9) showSamples([time - MOMENT_S / 2, time + 1.5 * MOMENT_S]); // not while the year is being typed
  });
  refresh();
}

/** For a recording, all of which is there. */
export async function showWhole(names) {
  addViewer(names);
  await viewer.open();
}

export const hasSamples = () => Boolean(viewer?.picture?.span);

/** Also a stretch that the record lacks: the viewer then says what it holds. */
export async function showSamples(range) {
  byId("samples-section").scrollIntoView({ block: "start" });
  await viewer.open(range);
  viewer.moved = true;
}

/** From the record if it has the event, and else from its capture. */
export function showEventSamples(container, event, whyNone) {
  const own = new Viewer({ at: event.time, capture: event.capture }, viewer?.names);
  const note = element("p", { class: "muted" });
  container.append(own.node, note);
  async function load(retries) {
    const fault = await own.open(around(event)).catch((error) => error.message);
    const found = Boolean(own.picture?.span);
    note.textContent = found ? "" : (fault ?? whyNone);
    if (!found && retries && container.isConnected) setTimeout(() => load(retries - 1), RETRY_MS);
  }
  load(RETRIES);
}
