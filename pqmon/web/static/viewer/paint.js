// Paints a lane. On a canvas, since Plotly cannot pinch, and is too slow to follow a wheel or a finger.

import { colourOf, cssColour } from "../format.js";
import { decimalsOf, roundStep } from "./times.js";

const DOTS_FROM_PX = 7; // between samples
const TICK_PX = 20;
const PAD_PX = 5;

/** The range of a lane's visible values, and the unit in which to write them. */
export function scaleOf({ channels, low: lowKey, high: highKey }, { since, times }, range) {
  let [low, high] = [lowKey ? Infinity : 0, -Infinity];
  times.forEach((time, row) => {
    // A row just outside still has its line inside.
    if (time == null || since + (times[row + 1] ?? time) < range[0] || since + (times[row - 1] ?? time) > range[1]) return;
    for (const channel of channels) {
      [low, high] = [Math.min(low, channel[lowKey]?.[row] ?? low), Math.max(high, channel[highKey][row] ?? high)];
    }
  });
  if (!(high >= low)) return { empty: true };
  const peak = Math.max(-low, high);
  // A steady level must not look wild.
  const lack = Math.max(0, (peak / 100 || 1) - (high - low)) / 2;
  const base = channels[0].unit;
  const [factor, prefix] = base === "FS" ? [1, ""] : peak >= 2000 ? [1e3, "k"] : peak < 0.1 && peak ? [1e-3, "m"] : [1, ""];
  const decimals = decimalsOf((peak || 1) / factor / 2000);
  return { low: low === 0 ? 0 : low - lack, high: high + lack, factor, decimals, unit: base === "FS" ? "of full scale" : prefix + base };
}

function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `11px ${getComputedStyle(canvas).fontFamily}`, lineJoin: "round", textBaseline: "middle" });
  return [pen, height];
}

const toPixel = ({ range, left, width }) => (time) => left + ((time - range[0]) / (range[1] - range[0])) * width;

export function paintAxis(canvas, frame) {
  const [pen, height] = prepare(canvas);
  Object.assign(pen, { fillStyle: cssColour("muted"), textAlign: "center" });
  let free = 0; // from where the next label has room
  for (const [time, label] of frame.ticks) {
    const half = pen.measureText(label).width / 2;
    const x = Math.min(toPixel(frame)(time), canvas.clientWidth - half);
    if (x - half < free) continue;
    pen.fillText(label, x, height / 2);
    free = x + half + PAD_PX;
  }
}

export function paintLane(lane, frame) {
  const [pen, height] = prepare(lane.canvas);
  const { picture, left, width } = frame;
  const { low, high, factor, empty } = lane.scale;
  const x = toPixel(frame);
  const y = (value) => height - PAD_PX - ((value - low) / (high - low)) * (height - 2 * PAD_PX);
  const rule = (level) => pen.fillRect(left, Math.round(y(level)), width, 1);

  if (!empty) {
    const steps = [height / TICK_PX, 5].map((most) => roundStep((high - low) / factor / most));
    const step = Math.floor(high / factor / steps[0]) > Math.ceil(low / factor / steps[0]) ? steps[0] : steps[1]; // at least two ticks
    pen.textAlign = "right";
    for (let count = Math.ceil(low / factor / step); count * step * factor <= high; count++) {
      pen.fillStyle = cssColour("line");
      rule(count * step * factor);
      pen.fillStyle = cssColour("muted");
      pen.fillText((count * step + 0).toFixed(decimalsOf(step)), left - 5, y(count * step * factor));
    }
  }
  pen.beginPath();
  pen.rect(left, 0, width, height);
  pen.clip();
  pen.strokeStyle = pen.fillStyle = cssColour("line");
  pen.stroke();
  for (const [time] of frame.ticks) pen.fillRect(Math.round(x(time)), 0, 1, height);

  const shade = (spans, colour, alpha) => {
    pen.beginPath();
    for (const [from, to] of spans) {
      const [start, end] = [from, to].map((time) => Math.min(Math.max(x(time), 0), left + width + 2));
      pen.rect(start, 0, Math.max(end - start, 1.5), height);
    }
    Object.assign(pen, { fillStyle: cssColour(colour), globalAlpha: alpha }).fill();
    pen.globalAlpha = 1;
  };
  shade(picture.events.map(({ time, duration_s }) => [time, time + duration_s]), "bad", 0.07);
  shade(picture.gaps.map((gap) => gap.map((offset) => picture.since + offset)), "muted", 0.25);
  if (empty) return;

  if (lane.limited) {
    pen.beginPath();
    for (const level of picture.limits) pen.moveTo(left, y(level)), pen.lineTo(left + width, y(level));
    pen.setLineDash([5, 4]);
    Object.assign(pen, { strokeStyle: cssColour("bad"), lineWidth: 1 }).stroke();
    pen.setLineDash([]);
  }
  const xs = picture.times.map((time) => x(picture.since + time));
  const dots = lane.low === "low" && x(frame.range[0] + 1 / picture.sample_rate) - left > DOTS_FROM_PX;
  const bands = lane.channels.map((channel) => [colourOf(channel.name), band(xs, channel[lane.low ?? lane.high], channel[lane.high], y, dots)]);
  pen.globalAlpha = 0.11;
  for (const [colour, path] of bands) Object.assign(pen, { fillStyle: colour }).fill(path);
  Object.assign(pen, { globalAlpha: 1, lineWidth: 1.2 });
  for (const [colour, path] of bands) Object.assign(pen, { strokeStyle: colour }).stroke(path);
}

/** The outline of each unbroken run: along its highs, and back along its lows. For single samples that is a line. */
function band(xs, lows, highs, y, dots) {
  const path = new Path2D();
  for (let start = 0, end = 0; start < xs.length; start = ++end) {
    while (highs[end] != null) end++;
    if (end === start) continue;
    path.moveTo(xs[start] - 0.5 * (end === start + 1), y(highs[start]));
    for (let row = start; row < end; row++) path.lineTo(xs[row], y(highs[row]));
    for (let row = end - 1; row >= start; row--) path.lineTo(xs[row], y(lows[row]));
    for (let row = start; dots && row < end; row++) path.roundRect(xs[row] - 1.5, y(highs[row]) - 1.5, 3, 3, 1.5);
  }
  return path;
}
