"""A flood of transients is counted, and not listed."""

import numpy as np
import pytest
from pytest import approx

from pqmon import Analyzer, wording
from pqmon.recordings import open_recording
from pqmon.store import Recorder
from pqmon.store.capture_folder import CaptureFolder
from tests.analysis.signals import PEAK, analysed, configured, ended, level, times, wave
from tests.support import of_topic

RATE = 1600


def spiked(duration_s, spike_times, worst_s=None):
    samples = wave(50.03 * times(duration_s, RATE))
    samples[np.rint(np.asarray(spike_times) * RATE).astype(int)] += 0.4 * PEAK
    if worst_s:
        samples[round(worst_s * RATE)] += 1.5 * PEAK
    return samples


def flood(count, start_s=1.0):
    return start_s + np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, count))


@pytest.mark.parametrize(("count", "in_storm"), [(30, []), (31, [1])])
def test_the_31st_transient_in_a_minute_begins_a_storm(count, in_storm):
    found = ended(analysed(spiked(4, flood(count)), RATE, only=[]))
    assert [each["topic"] for each in found[:30]] == ["event.transient"] * 30
    assert [each["count"] for each in found[30:]] == in_storm


def test_a_storm_counts_all_keeps_the_worst_and_ends():
    spikes = flood(100)
    worst_s = (spikes[70] + spikes[71]) / 2
    records = analysed(spiked(70, [*spikes, 68], worst_s), RATE, only=[])
    start, end = of_topic(records, "event.transient_storm")
    assert (start["state"], start["id"], start["count"]) == ("start", end["id"], 1)
    assert (end["count"], end["category"], end["flags"]) == (71, "impulsive transient", [])
    assert (end["magnitude_pct"], end["peak_v"]) == approx((150, 1.5 * PEAK), rel=0.01)
    assert (end["time"], end["worst_time"]) == approx((spikes[30], worst_s), abs=0.001)
    assert end["time"] + end["duration_s"] == approx(spikes[-1], abs=0.002)
    assert "71 counted" in wording.event_line(end)
    assert [each["time"] for each in ended(records, "transient")[31:]] == [68]


def test_a_gap_does_not_let_a_flood_through_again():
    analyzer, samples = Analyzer(configured(only=[]), RATE), spiked(4, flood(40))
    records = analyzer.process(samples) + analyzer.gap(100, "overflow")
    records += analyzer.process(samples) + analyzer.finish()
    assert [each.get("count") for each in ended(records)] == [None] * 30 + [10, 40]


def test_an_open_storm_tells_a_store_its_count():
    analyzer = Analyzer(configured(only=[]), RATE)
    analyzer.process(spiked(7, flood(60)))
    assert [each["count"] for each in analyzer.open_events().values()] == [30]


def test_a_storms_capture_shows_its_worst_and_a_sag_within_it_has_its_own(tmp_path):
    config = configured(only=[], store={"directory": str(tmp_path)})
    samples = spiked(25, flood(450), worst_s=12.01) * level(times(25, RATE), (18, 0.2, 0.5))
    analyzer, recorder, stored = Analyzer(config, RATE), Recorder(config, lossless=True), []
    for piece in [*np.split(samples, 250), None]:
        stored += map(recorder.add, analyzer.finish() if piece is None else analyzer.process(piece))
        recorder.capture(analyzer)
    recorder.close()
    (storm,), (sag,) = ended(stored, "transient_storm"), ended(stored, "sag")
    assert storm["incident"] != sag["incident"]
    assert all(CaptureFolder(tmp_path).files(each["capture"]) for each in (storm, sag))
    assert len(ended(stored)) == 32
    parts = [
        open_recording(each)
        for each in CaptureFolder(tmp_path).files(storm["capture"])
        if each.suffix == ".cfg"
    ]
    (worst,) = [each for each in parts if each.info.start_time == approx(11.51, abs=0.001)]
    assert np.concatenate(list(worst.blocks()))[:RATE, 0] == approx(
        samples[round(11.51 * RATE) :][:RATE], abs=0.1
    )
