// Times from days down to microseconds, as the viewer writes them.

import { clockTime, isUndated, localTime, offsetAt } from "../format.js";

const LONG_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const LENGTHS = [[172800, 86400, "days"], [7200, 3600, "h"], [120, 60, "min"], [1, 1, "s"], [1e-3, 1e-3, "ms"], [0, 1e-6, "µs"]];

/** The least of 1, 2 and 5 times a power of ten that is at least this. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((each) => each * power >= least);
}

export const decimalsOf = (step) => Math.max(0, -Math.floor(Math.log10(step) + 1e-9));

export function lengthText(seconds) {
  const [, size, unit] = LENGTHS.find(([least]) => seconds >= 0.9995 * least);
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}

/** The whole second and its decimals, which are more than a Date holds. */
function split(time, decimals) {
  const whole = Math.floor(time + 0.5 / 10 ** decimals);
  return [whole, Math.max(time - whole, 0).toFixed(decimals).slice(1)];
}

export function momentText(time, decimals) {
  if (isUndated(time)) return `${time.toFixed(decimals)} s`;
  const [whole, fraction] = split(time, decimals);
  const text = localTime(whole, 19);
  return text.slice(0, 19) + fraction + text.slice(19);
}

/** At most `count` pairs of time and label. Below a second, the labels give only the seconds. */
export function timeTicks([since, until], count) {
  const least = (until - since) / count;
  const clock = !isUndated(until) && least > 0.5;
  const step = clock ? (LONG_STEPS_S.find((each) => each >= least) ?? 86400 * roundStep(least / 86400)) : roundStep(least);
  const offset = clock ? offsetAt(until) : -Math.floor(since / 1e6) * 1e6;
  const label = (time) => {
    if (isUndated(until)) return momentText(time, decimalsOf(step));
    const [whole, fraction] = split(time, decimalsOf(step));
    if (!clock) return `${whole % 60}${fraction} s`;
    const text = clockTime(whole, offsetAt(whole));
    return step >= 60 && text.slice(11, 16) === "00:00" || step >= 86400 ? text.slice(0, 10) : text.slice(11, step < 60 ? 19 : 16);
  };
  const first = Math.ceil((since + offset) / step);
  const times = Array.from({ length: count + 1 }, (_, at) => (first + at) * step - offset);
  return times.filter((time) => time <= until).map((time) => [time, label(time)]);
}

/** A stretch that shows an event with a little of what came before and after. */
export function around({ time, duration_s }) {
  const margin = duration_s < 0.02 ? Math.max(0.01, 3 * duration_s) : Math.max(0.06, duration_s / 5);
  return [time - margin, time + duration_s + margin];
}
