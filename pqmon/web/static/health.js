// The monitor's own health, from its heartbeat.

import { byId, element } from "./dom.js";
import { short } from "./format.js";

/** Rows of name, text, and whether it needs attention. */
function rows({ source, losses, clock, store, ...beat }, uptime) {
  const rate = source.sample_rate ? `, ${short(source.sample_rate / 1000)} kS/s` : "";
  const lost = losses.gaps ? `${losses.samples.toLocaleString("en")} in ${losses.gaps} gap(s)` : "none";
  const drift = clock.ppm == null ? "" : `; samples ${clock.ppm.toFixed(1)} ppm`;
  const dropped = store?.dropped ? `, ${store.dropped} records dropped` : "";
  return [
    ["Source", `${source.type}${rate}`],
    ["Samples", source.state, source.state !== "running"],
    ["Samples lost", lost, losses.gaps > 0],
    ["Load", `${beat.load_pct.toFixed(0)} % of a core`],
    ["Buffer", `${beat.ring_fill_pct.toFixed(0)} % full`],
    ["Clock", `${clock.synced ? "" : "not "}synchronised${drift}`, !clock.synced],
    ["Store", store ? `${store.state}, ${store.size_mb} MB${dropped}` : "none", store && (store.state !== "ok" || dropped)],
    ["Running for", `${uptime}, v${beat.version}`],
  ];
}

export function showHealth({ heartbeat, uptime }) {
  byId("health-section").hidden = !heartbeat;
  const item = ([name, text, trouble]) =>
    element(
      "div",
      { "data-level": trouble ? "warning" : null },
      element("dt", { class: "muted" }, name),
      element("dd", {}, text),
    );
  if (heartbeat) byId("health").replaceChildren(...rows(heartbeat, uptime).map(item));
}
