// An opened incident: one of its events in a sentence, with the evidence.

import { showCapture } from "./capture.js";
import { discardCharts } from "./chart.js";
import { diagnosisOf } from "./diagnosis.js";
import { element, showChoice } from "./dom.js";
import { localTime } from "./format.js";
import { drawItic } from "./itic.js";

export function showIncident(body, incident, page, live) {
  const choice = element("div", { class: "choice" });
  const view = element("div", { class: "incident" });
  const options = incident.events.length > 1 ? incident.events.map(({ title, figures }, at) => [at, `${title}: ${figures}`]) : [];
  const rest = incident.events_not_shown ? `${incident.events_not_shown} lesser events are not listed here.` : null;
  const choose = (at) => {
    showChoice(choice, options, at, choose);
    discardCharts(view);
    showEvent(view, incident.events[at], incident, page, live);
  };
  if (incident.diagnosis) body.append(diagnosisOf(incident.diagnosis));
  body.append(choice, element("p", { class: "muted" }, rest), view);
  choose(0);
}

function showEvent(view, event, incident, page, live) {
  const evidence = element("div", { class: "evidence" });
  const footer = element("div");
  const addChart = (caption, kind) => {
    const chart = element("div", { class: `chart ${kind}` });
    evidence.append(element("figure", {}, element("figcaption", {}, caption), chart));
    return chart;
  };
  const facts = [`Began ${localTime(event.time)}`, event.category].filter(Boolean).join(" · ");
  view.replaceChildren(element("p", { class: "sentence" }, event.sentence), element("p", { class: "muted" }, facts), evidence, footer);

  const charts = event.capture && { waveform: addChart("Waveform", "waveform"), rms: addChart("RMS, each half cycle", "rms") };
  if (event.on_itic) {
    const others = page.incidents.map(({ events }) => events[0]).filter((each) => each.on_itic && each.id !== event.id);
    drawItic(addChart("ITIC curve", "itic"), page.itic, event, others);
  }
  if (charts) showCapture(charts, footer, event, incident);
  else {
    const why = live.heartbeat?.store === null ? "Waveforms need a store: set store.directory in the config." : "No waveform was kept.";
    footer.append(element("p", { class: "muted" }, why));
  }
}
