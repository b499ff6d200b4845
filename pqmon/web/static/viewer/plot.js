// The viewer's lanes over one time axis, with the events above them and a cursor that reads their values.

import { button, element, setText } from "../dom.js";
import { colourOf } from "../format.js";
import { paintAxis, paintLane, scaleOf } from "./paint.js";
import { around, lengthText, momentText, timeTicks } from "./times.js";

// For each lane: its title, the names of its channels, and the traces between which it is drawn.
const LANES = [
  { key: "voltage", title: "Voltage", names: /U/, low: "low", high: "high" },
  { key: "current", title: "Current", names: /I/, low: "low", high: "high" },
  { key: "voltage-rms", title: "Voltage RMS of a cycle", names: /U\d/, low: "rms_low", high: "rms_high", limited: true },
  { key: "current-rms", title: "Current RMS of a cycle", names: /I/, low: "rms_low", high: "rms_high" },
  { key: "change", title: "Change from the cycle before", names: /U/, low: null, high: "change" },
];
const TICK_PX = 90;
const LEAST_TICKS = 5; // asked for; a round step leaves at least two, which give the scale
const LABEL_PX = 7; // of a letter

export class Plot {
  node = element("div", { class: "plot", tabindex: 0, role: "group", "aria-label": "Samples. The arrow keys move, + and - zoom." });
  #lanes = LANES.map((lane) => ({ ...lane, caption: element("span"), values: element("span", { class: "values" }), canvas: element("canvas") }));
  #events = element("div", { class: "marks" });
  #axis = element("canvas", { class: "axis" });
  #overlay = element("div", { class: "overlay" });
  #cursor = element("div", { class: "cursor", hidden: "" }, element("span"));
  #onPick;
  #shown = null;

  /** `onPick` is given the stretch of an event that is clicked. */
  constructor(onPick) {
    this.#onPick = onPick;
    for (const lane of this.#lanes) {
      lane.node = element("figure", { class: `lane ${lane.key}` }, element("figcaption", {}, lane.caption, lane.values), lane.canvas);
    }
    this.#overlay.append(this.#cursor);
    this.node.append(this.#events, ...this.#lanes.map(({ node }) => node), this.#axis, this.#overlay);
    new ResizeObserver(() => this.#shown && this.#paint()).observe(this.#overlay);
  }

  get width() {
    return this.#overlay.clientWidth;
  }

  /** Where a pointer is, from 0 at the left edge of the lanes to 1 at the right. */
  shareAt(clientX) {
    const { left, width } = this.#overlay.getBoundingClientRect();
    return Math.min(Math.max((clientX - left) / width, 0), 1);
  }

  draw(picture, range, hidden) {
    this.#shown = { picture, range, hidden };
    this.#paint();
    this.point(null);
  }

  /** Put the cursor on the values nearest to this share of the width, or take it away. */
  point(share) {
    if (!this.#shown) return;
    const { picture, range } = this.#shown;
    const row = share == null ? null : nearestRow(picture, range[0] + share * (range[1] - range[0]), (range[1] - range[0]) / this.width);
    for (const lane of this.#lanes) {
      lane.values.replaceChildren(...(row == null ? [] : lane.channels.map((channel) => reading(lane, channel, row))));
    }
    const time = picture.since + picture.times[row];
    const decimals = range[1] - range[0] < 1 ? 6 : 3;
    const at = (time - range[0]) / (range[1] - range[0]);
    if (row == null || at < 0 || at > 1) this.#cursor.hidden = true;
    else this.#place([at, at], momentText(time, decimals));
  }

  /** Mark the stretch between two shares of the width. */
  select(shares) {
    const [since, until] = this.#shown.range;
    this.#place(shares, lengthText((shares[1] - shares[0]) * (until - since)));
  }

  #place(shares, text) {
    this.#cursor.hidden = false;
    Object.assign(this.#cursor.style, { left: `${100 * shares[0]}%`, width: `${100 * (shares[1] - shares[0])}%` });
    this.#cursor.style.setProperty("--share", shares[0]);
    setText(this.#cursor.firstChild, text);
  }

  #paint() {
    const { picture, range, hidden } = this.#shown;
    const ticks = timeTicks(range, Math.max(LEAST_TICKS, Math.floor(this.width / TICK_PX)));
    for (const lane of this.#lanes) {
      lane.channels = picture.channels.filter(({ name }) => lane.names.test(name) && !hidden.has(name));
      if (picture.channels.length) lane.node.hidden = !lane.channels.length; // inside a gap, the lanes stay
      lane.scale = scaleOf(lane, picture, range);
      setText(lane.caption, [lane.title, lane.scale.unit].filter(Boolean).join(", "));
    }
    const frame = { picture, range, ticks, left: this.#overlay.offsetLeft, width: this.width };
    for (const lane of this.#lanes) if (!lane.node.hidden) paintLane(lane, frame);
    paintAxis(this.#axis, frame);
    this.#markEvents();
  }

  /** Each gets its name if there is room before the next. Those that would overlap are one mark. */
  #markEvents() {
    const { picture, range } = this.#shown;
    const pixel = (time) => Math.round(((time - range[0]) / (range[1] - range[0])) * this.width);
    const groups = new Map();
    for (const event of picture.events.filter((each) => each.time < range[1] && each.time + each.duration_s >= range[0])) {
      const x = Math.max(pixel(event.time), 0);
      const last = [...groups.keys()].at(-1);
      const key = x - last < 12 ? last : x;
      groups.set(key, [...(groups.get(key) ?? []), event]);
    }
    const places = [...groups.keys(), this.width];
    const marks = [...groups].map(([x, events], at) => {
      const name = [...new Set(events.map((each) => each.name))].join(", ");
      const room = (places[at + 1] - x - 14) / LABEL_PX;
      const label = [events.length === 1 && events[0].text, name, events[0].name].find((text) => text && text.length < room);
      const [{ time }, end] = [events[0], Math.max(...events.map((each) => each.time + each.duration_s))];
      const mark = button(label ?? "", () => this.#onPick(around({ time, duration_s: end - time })));
      mark.style.left = `${x}px`;
      mark.title = mark.ariaLabel = events.slice(0, 5).map((each) => each.text).join("\n");
      return mark;
    });
    this.#events.replaceChildren(...marks);
  }
}

function nearestRow({ since, times, sample_rate, gaps }, time, pixelS) {
  let best = null;
  times.forEach((each, row) => {
    if (each != null && (best == null || Math.abs(since + each - time) < Math.abs(since + times[best] - time))) best = row;
  });
  const inGap = gaps.some(([from, to]) => since + from < time && time < since + to);
  return inGap && Math.abs(since + times[best] - time) > 3 * pixelS + 1 / sample_rate ? null : best;
}

/** A column's two ends if they are far apart, as when it holds whole cycles; else its middle. */
function reading({ low, high, scale }, channel, row) {
  const [least, most] = [channel[low ?? high][row], channel[high][row]];
  const text = (value) => (value / scale.factor).toFixed(scale.decimals);
  const apart = most - least > (scale.high - scale.low) / 20;
  const value = most == null ? "–" : apart ? `${text(least)} to ${text(most)}` : text((least + most) / 2);
  return element("span", { style: `color: ${colourOf(channel.name)}` }, `${channel.name} ${value}`);
}
