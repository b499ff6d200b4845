// An event's recorded waveform and RMS trace, and their download.

import { newestOnly } from "./api.js";
import { axis, draw, limitLines, line, waveformChart } from "./chart.js";
import { element } from "./dom.js";

const MARGIN_CYCLES = 3;
const WHOLE_UP_TO_S = 0.5; // of a longer event, the waveform opens on the start
const RETRY_MS = 2000;
const RETRIES = 5; // a capture is written a few seconds after its event

export function showCapture(charts, footer, event, incident) {
  const fetchNewest = newestOnly();
  const margin = MARGIN_CYCLES / incident.nominal_frequency;
  const length = event.duration_s <= WHOLE_UP_TO_S ? event.duration_s : margin;
  const opening = event.duration_s < margin / 6 ? [-margin / 3, length + margin / 3] : [-margin, length + margin];
  const name = encodeURIComponent(event.capture);
  const showCharts = (shown) => Object.values(charts).forEach((chart) => (chart.parentElement.hidden = !shown));

  async function load(range, retries) {
    try {
      const [since, until] = range.map((offset) => Math.max(0, event.time + offset));
      const capture = await fetchNewest(`api/captures/${name}`, { since, until });
      if (!capture || !footer.isConnected) return;
      showCharts(true);
      const zoom = (ends) => load(ends ?? opening, 0);
      drawWaveform(charts.waveform, lines(capture, "waveform", event), range, event.phases, zoom);
      drawRms(charts.rms, lines(capture, "rms", event), incident.voltage_limits, zoom);
      footer.replaceChildren(element("a", { class: "download", href: `captures/${name}.zip` }, "Download COMTRADE"));
    } catch (error) {
      showCharts(charts.waveform.hasChildNodes());
      footer.replaceChildren(element("p", { class: "muted" }, error.message));
      if (retries && footer.isConnected) setTimeout(() => load(range, retries - 1), RETRY_MS);
    }
  }
  load(opening, RETRIES);
}

function lines(capture, kind, event) {
  const shift = capture.origin - event.time;
  return Object.entries(capture[kind]).map(([name, { offsets_s, values }]) => ({
    name,
    x: offsets_s.map((offset) => offset + shift),
    y: values,
  }));
}

const timeAxis = (more) => axis("s from the start", { fixedrange: false, hoverformat: ".4f", exponentformat: "none", ...more });

function drawWaveform(node, channels, range, affected, onZoom) {
  const { traces, axes } = waveformChart(channels);
  for (const trace of traces) {
    if (trace.yaxis) trace.visible = "legendonly"; // six waves over many cycles hide each other
    else if (!affected.includes(trace.name)) trace.opacity = 0.3;
  }
  draw(node, traces, { ...axes, xaxis: timeAxis({ range: [...range], uirevision: String(range) }) }, onZoom);
}

function drawRms(node, channels, limits, onZoom) {
  const layout = {
    xaxis: timeAxis({ uirevision: performance.now() }), // a drag here zooms the waveform; this stays whole
    yaxis: axis("V", { hoverformat: ".1f", autorangeoptions: { include: limits.map((volts, at) => volts * [0.98, 1.02][at]) } }),
    shapes: limitLines(limits),
  };
  draw(node, channels.map(({ name, x, y }) => line(name, x, y)), layout, onZoom);
}
