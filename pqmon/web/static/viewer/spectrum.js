// The spectrum of the visible cycles, and each channel's RMS and phasor over them.

import { axis, draw, line } from "../chart.js";
import { element, setText, showChoice } from "../dom.js";
import { colourOf } from "../format.js";

const LAST_HARMONIC = 50;
const QUANTITIES = [["U", "Voltage"], ["I", "Current"]];
const REACHES = [[false, `To order ${LAST_HARMONIC}`], [true, "All"]];

const power = (orders) => orders.reduce((sum, rms) => sum + rms * rms, 0);
const hasFundamental = (channel) => channel.angle_deg != null;

function sized(value, unit) {
  const [factor, prefix] = value >= 1e3 && unit !== "FS" ? [1e3, "k"] : [1, ""];
  return `${(value / factor).toPrecision(4)} ${prefix}${unit}`;
}

export function spectrumPanel() {
  const title = element("h3");
  const [quantityChoice, reachChoice] = [0, 1].map(() => element("div", { class: "choice" }));
  const [chart, table] = [element("div", { class: "chart" }), element("table")];
  const body = element("div", { class: "cycles" }, chart, table);
  let [chosenLetter, chosenReach] = ["U", null];

  function show(picture, hidden) {
    const { spectrum, events } = picture;
    const channels = (spectrum.channels ?? []).filter(({ name }) => !hidden.has(name));
    body.hidden = quantityChoice.hidden = reachChoice.hidden = !channels.length;
    title.classList.toggle("muted", !spectrum.cycles);
    const cycles = spectrum.cycles > 1 ? `${spectrum.cycles} visible cycles` : "visible cycle";
    setText(title, spectrum.note ?? `Spectrum of the ${cycles}${events.length ? `, event${events.length > 1 ? "s" : ""} included` : ""}`);
    if (!channels.length) return;
    const letters = QUANTITIES.filter(([letter]) => channels.some(({ name }) => name[0] === letter));
    const [letter] = letters.find(([each]) => each === chosenLetter) ?? letters[0];
    const drawn = channels.filter(({ name }) => name[0] === letter);
    // Unless the user has chosen, it shows all when much of a channel's distortion lies beyond the harmonics.
    const all = chosenReach ?? drawn.some(({ orders }) => power(orders.slice(LAST_HARMONIC + 1)) > power(orders.slice(2)) / 4);
    showChoice(quantityChoice, letters.length > 1 ? letters : [], letter, (each) => ((chosenLetter = each), show(picture, hidden)));
    showChoice(reachChoice, drawn[0].orders.length > LAST_HARMONIC + 1 ? REACHES : [], all, (each) => ((chosenReach = each), show(picture, hidden)));
    drawOrders(chart, drawn, all, spectrum.frequency_hz);
    fillTable(table, channels);
  }

  const node = element("div", { class: "spectrum" }, element("div", { class: "bar" }, title, quantityChoice, reachChoice), body);
  return { node, show };
}

/** In volts or amperes: against its own fundamental, an idle channel would tower over the rest. */
function drawOrders(node, channels, all, frequencyHz) {
  const traces = channels.map(({ name, orders }) => {
    const y = orders.slice(2, all ? undefined : LAST_HARMONIC + 1);
    const x = y.map((_, at) => (at + 2) * (all ? frequencyHz : 1));
    return all ? line(name, x, y) : { name, x, y, type: "bar", marker: { color: colourOf(name) } };
  });
  draw(node, traces, {
    xaxis: axis(all ? "Hz" : "order", { hoverformat: ".0f", rangemode: all ? "tozero" : "normal" }),
    yaxis: axis(`${channels[0].unit} RMS`, { hoverformat: ".3s", rangemode: "tozero" }),
    showlegend: false,
    margin: { l: 8, r: 8, t: 8, b: 8 },
    uirevision: String(all),
  });
}

function fillTable(table, channels) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const rows = channels.map((channel) => {
    const { name, unit, rms, angle_deg, orders } = channel;
    const distortion = (100 * Math.sqrt(power(orders.slice(2, LAST_HARMONIC + 1)))) / orders[1];
    const figures = hasFundamental(channel) ? [`${(Math.round(10 * angle_deg) / 10 + 0).toFixed(1)}°`, `${distortion.toFixed(2)} %`] : ["–", "–"];
    return row("td", [element("strong", { style: `color: ${colourOf(name)}` }, name), sized(rms, unit), sized(orders[1], unit), ...figures]);
  });
  table.replaceChildren(row("th", ["", "RMS", "Order 1", "Angle", "THDG"]), ...rows);
}
