"""What the viewer is given of the rolling record and of captures."""

import io
import math
import zipfile

import comtrade
import numpy as np
import pytest
from pytest import approx

from pqmon.store.rolling import RollingWriter
from pqmon.web.viewer import routes
from tests.store.made import T0
from tests.store.rolling.recorded import RATE, VOLTS, counts, record, rolling_config, stream_of
from tests.web.recorded import Recorded

SPIKE_AT = 777_777
RMS = 230 * math.hypot(1, 0.03)
PEAK = 1.03 * 230 * math.sqrt(2)


@pytest.fixture(scope="module")
def raw():
    raw = counts(600, 3)
    raw[SPIKE_AT, 1] = 32_000
    return raw


@pytest.fixture(scope="module")
def page(tmp_path_factory, raw):
    """Ten minutes in several reels, with no samples from 400 to 410 s."""
    folder = tmp_path_factory.mktemp("record")
    record(folder / "store", raw[: 400 * RATE], store__waveform_mb=30)
    record(folder / "store", raw[410 * RATE :], T0 + 410, store__waveform_mb=30)
    return Recorded(folder)


def trace(picture, channel, key):
    return np.array(picture["channels"][channel][key], float)


@pytest.mark.parametrize("length_s", [86_400, 600, 250, 100, 9, 1, 0.1, 0.003])
def test_no_zoom_loses_a_spike(page, length_s):
    at = T0 + SPIKE_AT / RATE
    picture = page.get("samples", since=at - 0.37 * length_s, until=at + 0.63 * length_s, pixels=400)
    assert len(picture["times"]) < 900
    high = trace(picture, 1, "high")
    assert np.nanmax(high) == approx(32_000 * VOLTS, abs=0.01)
    near_s = length_s / 100 + (0.32 if length_s > 100 else 0)  # the overview's finest rows
    assert picture["since"] + picture["times"][np.nanargmax(high)] == approx(at, abs=near_s)
    assert np.nanmax(trace(picture, 0, "high")) < PEAK + 1


@pytest.mark.parametrize("length_s", [3.3, 9, 100, 230])
def test_a_steady_supply_is_drawn_steady_across_every_seam(page, length_s):
    picture = page.get("samples", since=T0 + 2.77, until=T0 + 2.77 + length_s)
    assert picture["gaps"] == []
    for key, level in {"high": PEAK, "low": -PEAK, "rms_low": RMS, "rms_high": RMS, "change": 0}.items():
        assert trace(picture, 0, key) == approx(level, abs=1.2), key


def test_single_samples_are_given_as_they_are_at_their_times(page, raw):
    picture = page.get("samples", since=T0 + 3.99, until=T0 + 4.01)
    frames = np.rint((np.array(picture["times"]) + 3.99) * RATE).astype(int)
    assert frames.tolist() == list(range(round(3.99 * RATE) - 1, round(4.01 * RATE) + 1))
    assert trace(picture, 2, "low") == approx(raw[frames, 2] * VOLTS, abs=0.0051)


@pytest.mark.parametrize(("since", "until"), [(0, 600), (399, 411)])
def test_no_line_crosses_a_gap(page, since, until):
    picture = page.get("samples", since=T0 + since, until=T0 + until)
    assert np.array(picture["gaps"]) + since == approx(np.array([[400, 410]]), abs=1e-3)
    assert picture["times"].count(None) == picture["channels"][0]["high"].count(None) == 1
    assert "channels" not in picture["spectrum"]


def test_the_spectrum_is_that_of_the_visible_cycles(page):
    spectrum = page.get("samples", since=T0 + 7.9, until=T0 + 8.11)["spectrum"]
    assert spectrum["cycles"] == 10
    for channel, angle_deg in zip(spectrum["channels"], (0, -120, 120), strict=True):
        found = channel["rms"], channel["orders"][1], channel["orders"][5], channel["angle_deg"]
        assert found == approx((RMS, 230, 6.9, angle_deg), abs=0.1)


def test_one_cycle_off_the_nominal_frequency_shows_no_false_harmonics(tmp_path):
    record(tmp_path / "store", counts(1, hertz=49))
    (channel,) = Recorded(tmp_path).get("samples", since=T0 + 0.5, until=T0 + 0.525)["spectrum"]["channels"]
    assert channel["orders"][1:6] == approx([230, 0, 0, 0, 6.9], abs=0.2)


def test_a_pulled_clock_does_not_kink_the_wave(tmp_path):
    raw, rolling = counts(2), RollingWriter(rolling_config(tmp_path / "store"))
    for time, second in zip((T0, T0 + 0.993), np.split(raw, 2), strict=True):
        rolling.set_clock(time, RATE)
        rolling.add(second, stream_of(raw))
    rolling.close()
    picture = Recorded(tmp_path).get("samples", since=T0 + 0.95, until=T0 + 1.05)
    assert np.diff(picture["times"]) == approx(1 / RATE, abs=1e-6)


def test_the_download_is_what_is_shown(page, raw, tmp_path):
    answer = page.app.test_client().get(f"/samples.zip?since={T0 + 3}&until={T0 + 5}")
    zipfile.ZipFile(io.BytesIO(answer.data)).extractall(tmp_path)
    file = comtrade.load(str(tmp_path / "20260101T000003Z.cfg"), use_double_precision=True)
    volts = raw[3 * RATE : 5 * RATE] * VOLTS
    assert np.transpose(file.analog) == approx(volts, abs=1e-9)


def test_refusals(page, monkeypatch):
    monkeypatch.setattr(routes, "MOST_DOWNLOAD_BYTES", 1e6)
    assert "take at most 22.3 s" in page.get("samples")["refusal"]
    for url, status, words in (
        ("/samples.zip", 413, "take at most 22.3 s"),
        (f"/samples.zip?since={T0 + 401}&until={T0 + 402}", 404, "no samples in that stretch"),
        ("/api/samples?since=5&until=4", 400, "later"),
        ("/api/samples?pixels=nan", 400, "use a number"),
        ("/api/samples?capture=../pqmon.db&at=1", 404, "no longer kept"),
    ):
        answer = page.app.test_client().get(url)
        assert (answer.status_code, words in answer.text) == (status, True), url
    assert len(page.get("samples", pixels=1e9)["times"]) < 2100


def test_a_long_events_capture_has_its_mark_its_two_ends_and_the_rms_between(tmp_path):
    volts = counts(14) * VOLTS
    volts[2 * RATE : 12 * RATE] *= 0.6
    page = Recorded(tmp_path).add(volts, RATE)
    assert page.get("samples") == {"span": None}
    sag = page.incidents()[-1]["events"][0]
    picture = page.get("samples", capture=sag["capture"], at=sag["time"])
    (mark,) = (each for each in picture["events"] if each["name"] == "Sag")
    assert (mark["time"] - T0, mark["duration_s"]) == approx((2, 10), abs=0.03)
    times = np.array(picture["times"], float) + picture["since"] - T0
    middle = (times > 6) & (times < 11)
    assert middle.sum() > 100
    assert np.isnan(trace(picture, 0, "high")[middle]).all()
    assert trace(picture, 0, "rms_low")[middle] == approx(0.6 * RMS, abs=0.5)
    assert trace(picture, 0, "high")[times > 12.1] == approx(PEAK, abs=1.2)
