// The viewer: which stretch of samples it shows, fetching that, and the controls around it.

import { fetchJson } from "../api.js";
import { button, element, setText } from "../dom.js";
import { colourOf } from "../format.js";
import { followGestures } from "./gestures.js";
import { Plot } from "./plot.js";
import { spectrumPanel } from "./spectrum.js";
import { lengthText, momentText } from "./times.js";

const LEAST_SAMPLES = 8;
const TOUCH = matchMedia("(pointer: coarse)").matches;
const HINT = TOUCH
  ? "Pinch to zoom, swipe to move, tap to read values."
  : "Drag or use the wheel to zoom, Shift-drag to move, double-click to go back.";

export class Viewer {
  node = element("div", { class: "viewer", hidden: "" });
  /** The last answer of api/samples. */
  picture = null;
  /** Whether the user has chosen a stretch, which new samples must then leave alone. */
  moved = false;
  #source;
  names;
  #home = null;
  #range = null;
  #hidden = new Set();
  #loading = null;
  #plot = new Plot((range) => this.show(range));
  #spectrum = spectrumPanel();
  #legend = element("div", { class: "legend" });
  #stretch = element("span", { class: "muted stretch" });
  #note = element("p", { class: "muted note", role: "status" });
  #download = element("a", { class: "download" }, "Download COMTRADE");

  /** `source` has further parameters for api/samples, and `names` a recording's own name for each channel. */
  constructor(source = {}, names = {}) {
    [this.#source, this.names] = [source, names];
    const control = (label, name, act) => Object.assign(button(label, act), { ariaLabel: name, title: name });
    const controls = element(
      "div",
      { class: "choice controls" },
      control("‹", "Earlier", () => this.#pan(-0.5)),
      control("−", "Zoom out", () => this.#zoom(3)),
      control("+", "Zoom in", () => this.#zoom(1 / 3)),
      control("›", "Later", () => this.#pan(0.5)),
      button("All", () => this.show(this.picture.span)),
    );
    const bar = element("div", { class: "bar" }, this.#legend, element("div", { class: "bar place" }, this.#stretch, controls));
    const foot = element("div", { class: "bar" }, this.#note, this.#download);
    this.node.append(bar, this.#plot.node, foot, this.#spectrum.node);
    followGestures(this.#plot, {
      range: () => this.#range,
      show: (range) => this.show(range),
      home: () => this.show(this.#home ?? this.picture.span),
      zoom: (factor, at) => this.#zoom(factor, at),
      pan: (share) => this.#pan(share),
    });
  }

  /** Show a stretch to come back to; without one, the last `span_s` or all. Rejects if there is no answer. */
  async open(range, span_s) {
    await this.#loading;
    this.moved = false;
    const picture = await this.#fetch(range ? { since: Math.max(range[0], 0), until: range[1] } : { span_s });
    if (this.moved) return;
    this.#home = this.#range = picture.span && [picture.since, picture.until];
    this.#take(picture);
  }

  /** Gives whether that changed anything. What is at hand is stretched at once, until the detail comes. */
  show([since, until]) {
    const [first, last] = this.picture.span;
    const shortest = LEAST_SAMPLES / (this.picture.sample_rate ?? 1000);
    const length = Math.min(Math.max(until - since, shortest), last - first);
    const start = Math.max(first, Math.min((since + until - length) / 2, last - length));
    if (Math.abs(start - this.#range[0]) + Math.abs(start + length - this.#range[1]) < length / 1e4) return false;
    [this.#range, this.moved] = [[start, start + length], true];
    this.#draw();
    this.#loading ??= this.#load();
    return true;
  }

  #zoom(factor, at = (this.#range[0] + this.#range[1]) / 2) {
    return this.show(this.#range.map((end) => at + factor * (end - at)));
  }

  #pan(share) {
    return this.show(this.#range.map((end) => end + share * (this.#range[1] - this.#range[0])));
  }

  /** One request at a time, so that a turn of the wheel is no storm of them. */
  async #load() {
    this.node.ariaBusy = true;
    try {
      for (let asked; asked !== this.#range; ) {
        asked = this.#range;
        const picture = await this.#fetch({ since: asked[0], until: asked[1] });
        if (!picture.span) throw new Error("They are no longer kept.");
        this.#take(picture);
      }
    } catch (error) {
      setText(this.#note, `The samples could not be loaded: ${error.message}`);
    }
    this.node.ariaBusy = this.#loading = null;
  }

  #fetch(stretch) {
    const pixels = this.#plot.width || this.node.parentElement.clientWidth;
    return fetchJson("api/samples", { ...this.#source, ...stretch, pixels });
  }

  #take(picture) {
    this.picture = picture;
    this.node.hidden = !picture.span;
    if (!picture.span) return;
    const { capture, refusal, since, until, events_until } = picture;
    this.#download.href = capture ? `captures/${encodeURIComponent(capture)}.zip` : `samples.zip?since=${since}&until=${until}`;
    this.#download.hidden = Boolean(refusal);
    const crowded = events_until && `Events are marked up to ${momentText(events_until, 0)}; zoom in for later ones.`;
    setText(this.#note, [HINT, crowded, refusal].filter(Boolean).join(" "));
    this.#showChannels();
  }

  #showChannels() {
    const names = this.picture.channels.map(({ name }) => name);
    if (names.length && this.#legend.dataset.names !== String(names)) {
      this.#legend.dataset.names = names;
      this.#legend.replaceChildren(...names.map((name) => this.#switchFor(name)));
    }
    this.#draw();
    this.#spectrum.show(this.picture, this.#hidden);
  }

  #switchFor(name) {
    const node = element("button", { role: "switch", "aria-checked": !this.#hidden.has(name), style: `--colour: ${colourOf(name)}` }, name);
    if (this.names[name]) node.append(element("span", { class: "muted" }, ` ${this.names[name]}`));
    node.addEventListener("click", () => {
      if (!this.#hidden.delete(name)) this.#hidden.add(name);
      node.ariaChecked = !this.#hidden.has(name);
      this.#showChannels();
    });
    return node;
  }

  #draw() {
    const [since, until] = this.#range;
    setText(this.#stretch, `${lengthText(until - since)} from ${momentText(since, until - since < 60 ? 3 : 0)}`);
    this.#plot.draw(this.picture, this.#range, this.#hidden);
  }
}
