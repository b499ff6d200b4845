// The live waveform.

import { axis, draw, notice, waveformChart } from "./chart.js";
import { byId } from "./dom.js";

const CYCLES = 2;

export function showWaveform(live) {
  const channels = Object.entries(live.channels)
    .filter(([, { samples }]) => samples)
    .map(([name, { samples }]) => ({ name, x: samples.map((_, at) => (CYCLES * at) / samples.length), y: samples }));
  const { traces, axes } = waveformChart(channels);
  draw(byId("waveform"), traces, {
    ...axes,
    xaxis: axis("cycles", { range: [0, CYCLES], hoverformat: ".2f" }),
    annotations: channels.length ? [] : [notice("The monitor sends no waveform")],
  });
}
