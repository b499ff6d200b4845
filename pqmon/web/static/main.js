// Asks for the present once a second, and hands it to each part of the page.

import { fetchJson } from "./api.js";
import { showCards } from "./cards.js";
import { byId } from "./dom.js";
import { showHealth } from "./health.js";
import { followIncidents, showIncidentsUntil } from "./incidents.js";
import { showPhasors } from "./phasors.js";
import { showRecording } from "./recording.js";
import { showSpectrum } from "./spectrum.js";
import { showStatus, showUnreachable } from "./status.js";
import { followTrend, onTrendMoved } from "./trend.js";
import { followRecord } from "./viewer/section.js";
import { showWaveform } from "./waveform.js";

const EVERY_MS = 1000;
const PATIENCE_MS = 4000;

function markStale(live) {
  const stale = !live?.cards?.length;
  byId("present").classList.toggle("stale", stale);
  byId("health").classList.toggle("stale", !live || live.state === "offline");
}

function show(live) {
  showStatus(live);
  showHealth(live);
  if (live.cards.length) {
    byId("present").hidden = false;
    showCards(live.cards);
    showWaveform(live);
    showSpectrum(live);
    showPhasors(live);
  }
  followTrend(live);
  followRecord();
  followIncidents(live);
}

async function poll() {
  try {
    // A hidden tab asks for nothing, so what it shows on its return is old.
    const live = document.hidden ? null : await fetchJson("api/live", {}, PATIENCE_MS).catch(() => null);
    markStale(live);
    if (live?.recording) showRecording(live);
    else if (live) show(live);
    else showUnreachable(document.hidden);
  } finally {
    setTimeout(poll, EVERY_MS);
  }
}

byId("zone").textContent = Intl.DateTimeFormat().resolvedOptions().timeZone;
onTrendMoved(showIncidentsUntil);
poll();
