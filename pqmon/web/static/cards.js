// The live readings, each on a gauge that shows its allowed range.

import { byId, element } from "./dom.js";
import { colourOf, quantity, withUnit } from "./format.js";

const MARGIN = 0.3; // of the allowed range, shown beyond each limit

function gauge(value, [low, high]) {
  const room = MARGIN * (high - (low ?? 0));
  const [from, to] = [low == null ? 0 : low - room, high + room];
  const place = (at) => 100 * Math.min(1, Math.max(0, (at - from) / (to - from)));
  const allowed = `left: ${place(low ?? 0)}%; right: ${100 - place(high)}%`;
  return element(
    "div",
    { class: "gauge", "aria-hidden": true },
    element("span", { class: "allowed", style: allowed }),
    value == null ? null : element("span", { class: "needle", style: `left: ${place(value)}%` }),
  );
}

function reading(card, { label, value, unit, judgement }) {
  const [number, shownUnit] = quantity(value, card.decimals, unit);
  const arrow = { low: "▼ ", high: "▲ " }[judgement];
  const colour = /^[UI][123N]$/.test(label) ? colourOf(label) : "var(--muted)";
  const limited = card.limits[1] != null && label !== "UN";
  return element(
    "div",
    { class: limited && !judgement ? "reading unjudged" : "reading", "data-level": arrow && "bad" },
    element("span", { class: "label", style: `color: ${colour}` }, label),
    element("span", { class: "value" }, arrow, number),
    element("span", { class: "muted" }, shownUnit),
    limited ? gauge(value, card.limits) : null,
  );
}

/** "207 V" and "253 V" as "207–253 V". */
function span(texts) {
  const [[from, unit], [, lastUnit]] = [texts[0], texts.at(-1)].map((text) => text.split(" "));
  return texts.length === 1 ? texts[0] : `${unit === lastUnit ? from : texts[0]}–${texts[1]}`;
}

function limitText({ limits: [low, high], rows }) {
  if (high == null) return "";
  const [from, to] = [low, high].map((limit) => withUnit(limit ?? 0, rows[0].unit));
  return low == null ? `Limit ${to}` : `Limits ${span([from, to])}`;
}

function extremesText({ extremes, decimals, rows }) {
  if (!extremes) return "";
  const [name, ...values] = extremes;
  const shown = values.map((value) => quantity(value, decimals, rows[0].unit).join(" "));
  return `${name} ${span(shown)}`;
}

export function showCards(cards) {
  const build = (card) =>
    element(
      "article",
      { class: "card", id: `card-${card.key}` },
      element("h2", {}, card.title),
      ...card.rows.map((row) => reading(card, row)),
      element("p", { class: "muted" }, element("span", { class: "extremes" }, extremesText(card)), card.note ?? limitText(card)),
    );
  byId("cards").replaceChildren(...cards.map(build));
}
