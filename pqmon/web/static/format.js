// Numbers, times and colours as the page shows them.

const PREFIXED_UNITS = ["V", "W", "var", "VA"];

export const unitOf = (channel) => (channel.startsWith("U") ? "V" : "A");

export const cssColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** U2 and I2 share a colour. Any other name takes that of the first phase. */
export const colourOf = (channel) => cssColour(`phase-${/^[UI]([123N])$/.exec(channel)?.[1] ?? 1}`);

/** The number and its unit, as two strings. */
export function quantity(value, decimals, unit) {
  if (value == null) return ["–", unit];
  const size = PREFIXED_UNITS.includes(unit) ? Math.abs(value) : 0;
  if (size >= 1e6) return [(value / 1e6).toFixed(2), `M${unit}`];
  if (size >= 1e3) return [(value / 1e3).toFixed(2), `k${unit}`];
  return [(Math.abs(value) < 0.5 / 10 ** decimals ? 0 : value).toFixed(decimals), unit];
}

export const short = (value) => String(Number(value.toPrecision(5)));

/** Such as "230 V" or "115.2 kV". */
export const withUnit = (value, unit) => (unit === "V" && value >= 1e3 ? `${short(value / 1e3)} kV` : `${short(value)} ${unit}`);

export function ago(seconds) {
  const [length, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([each]) => seconds >= 2 * each) ?? [1, "second"];
  return new Intl.RelativeTimeFormat("en").format(-Math.max(0, Math.floor(seconds / length)), unit);
}

let inUtc = false;

/** For a recording, whose times then read as they stand in its file. */
export const keepToUtc = () => (inUtc = true);

/** A recording without a start time counts from 0. */
export const isUndated = (unixSeconds) => unixSeconds < 365 * 86400;

/** The browser's offset from UTC at that time, in seconds. */
export const offsetAt = (unixSeconds) => (inUtc ? 0 : -60 * new Date(unixSeconds * 1000).getTimezoneOffset());

export const offsetName = (offset) => `UTC${offset < 0 ? "-" : "+"}${clockTime(Math.abs(offset), 0).slice(11, 16)}`;

/** As 2026-03-01 14:05:09.120, which Plotly takes as it stands. An axis keeps one offset, so that it never runs backwards. */
export function clockTime(unixSeconds, offset) {
  return new Date(Math.round((unixSeconds + offset) * 1000)).toISOString().slice(0, 23).replace("T", " ");
}

/** Plotly leaves off the parts of a time that are zero. */
export function fromClockTime(text, offset) {
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text.split(/[- :]/).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) / 1000 + second - offset;
}

/** In the browser's time zone, with the offset in the hour that comes twice when the clocks go back. */
export function localTime(unixSeconds, length = 23) {
  if (isUndated(unixSeconds)) return `${unixSeconds.toFixed(3)} s`;
  const offset = offsetAt(unixSeconds);
  const others = [-86400, 86400].map((day) => offsetAt(unixSeconds + day)).filter((other) => other !== offset);
  const twice = others.some((other) => offsetAt(unixSeconds + offset - other) === other);
  return clockTime(unixSeconds, offset).slice(0, length) + (twice ? ` ${offsetName(offset)}` : "");
}

export const toTheSecond = (unixSeconds) => localTime(unixSeconds, 19);
