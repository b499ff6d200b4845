// The header, the verdict and the warnings.

import { byId, element, setText } from "./dom.js";
import { withUnit } from "./format.js";

function showState(level, text) {
  byId("state").dataset.level = level;
  setText(byId("state"), text);
}

function showVerdict({ level, headline, detail }) {
  byId("verdict").dataset.level = level;
  setText(byId("headline"), headline);
  setText(byId("detail"), detail);
}

export function showStatus(live) {
  const { nominal_voltage: volts, nominal_frequency: hertz, wiring } = live.grid;
  document.title = `${live.site} · pqmon`;
  setText(byId("site"), live.site);
  setText(byId("grid"), [withUnit(volts, live.recording?.units.U ?? "V"), `${hertz} Hz`, wiring].filter(Boolean).join(" · "));
  byId("simulated").hidden = !live.heartbeat?.source.simulated;
  if (live.recording) showState("unknown", "Recording");
  else if (live.state === "offline") showState("bad", `No data for ${live.silent_for}`);
  else if (live.state === "live") showState("good", "Live");
  else showState("warning", "No data");
  showVerdict(live.verdict);
  if (byId("warnings").textContent !== live.warnings.join("")) {
    byId("warnings").replaceChildren(...live.warnings.map((text) => element("li", {}, text)));
  }
}

export function showUnreachable(paused) {
  showState(paused ? "unknown" : "bad", paused ? "Paused" : "No connection");
  showVerdict({
    level: "unknown",
    headline: paused ? "Connecting" : `No connection to pqmon ${document.body.matches(".recording") ? "view" : "web"}`,
    detail: "What you see is old. The page keeps trying.",
  });
}
