// An opened incident: one of its events in a sentence, with the evidence.

import { discardCharts } from "./chart.js";
import { diagnosisOf } from "./diagnosis.js";
import { element, showChoice } from "./dom.js";
import { localTime } from "./format.js";
import { drawItic } from "./itic.js";
import { showEventSamples } from "./viewer/section.js";

export function showIncident(body, incident, page, live) {
  const choice = element("div", { class: "choice" });
  const view = element("div", { class: "incident" });
  const options = incident.events.length > 1 ? incident.events.map(({ title, figures }, at) => [at, `${title}: ${figures}`]) : [];
  const rest = incident.events_not_shown ? `${incident.events_not_shown} lesser events are not listed here.` : null;
  const choose = (at) => {
    showChoice(choice, options, at, choose);
    discardCharts(view);
    showEvent(view, incident.events[at], page, live);
  };
  if (incident.diagnosis) body.append(diagnosisOf(incident.diagnosis));
  body.append(choice, element("p", { class: "muted" }, rest), view);
  choose(0);
}

function showEvent(view, event, page, live) {
  const samples = element("div", { class: "samples" });
  const facts = [`Began ${localTime(event.time)}`, event.category].filter(Boolean).join(" · ");
  view.replaceChildren(element("p", { class: "sentence" }, event.sentence), element("p", { class: "muted" }, facts), samples);
  const whyNone = live.heartbeat?.store === null ? "Waveforms need a store: set store.directory in the config." : "No waveform was kept.";
  showEventSamples(samples, event, whyNone);
  if (event.on_itic) {
    const chart = element("div", { class: "chart itic" });
    const others = page.incidents.map(({ events }) => events[0]).filter((each) => each.on_itic && each.id !== event.id);
    view.append(element("figure", { class: "evidence" }, element("figcaption", {}, "ITIC curve"), chart));
    drawItic(chart, page.itic, event, others);
  }
}
