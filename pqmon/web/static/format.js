// Numbers, times and colours as the page shows them.

const PREFIXED_UNITS = ["V", "W", "var"];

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

export function duration(seconds) {
  if (seconds < 60) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** As 2026-03-01 14:05:09.120, in the browser's time zone. Plotly takes this form as it stands. */
export function localTime(unixSeconds) {
  const ms = Math.round(unixSeconds * 1000);
  return new Date(ms - new Date(ms).getTimezoneOffset() * 60000).toISOString().slice(0, 23).replace("T", " ");
}

export const toTheSecond = (unixSeconds) => localTime(unixSeconds).slice(0, 19);

/** Plotly leaves off the parts of a time that are zero. */
export function fromLocalTime(text) {
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text.split(/[- :]/).map(Number);
  return new Date(year, month - 1, day, hour, minute).getTime() / 1000 + second;
}
