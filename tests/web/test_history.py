"""From samples, through analyzer and store, to what the page is told about the past."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect
from pytest import approx

from pqmon.store import codec
from tests.analysis.signals import level, three_phases, times, wave
from tests.store.made import T0, Run, fill
from tests.web.chromium import chromium, visit
from tests.web.recorded import Recorded, served

RATE = 1600
YEAR_S = 365 * 86_400


@pytest.fixture
def store(tmp_path):
    return Recorded(tmp_path)


def supply(duration_s, *steps, harmonics=None, volts=230, hz=50):
    t = times(duration_s, RATE)
    return wave(hz * t, harmonics, volts) * level(t, *steps)


def known(values):
    return [value for value in values if value is not None]


def test_a_deep_dip_in_a_sag_that_hysteresis_holds_open_goes_by_its_true_length(store):
    store.add(0.93 * supply(60, (5, 50, 91 / 93), (10, 0.2, 50 / 93)), RATE)
    (incident,) = store.incidents(only="rms")
    sag = incident["events"][0]
    assert (sag["magnitude_pct"], sag["beyond_s"]) == approx((50, 0.2), abs=0.1)
    assert sag["figures"] in [f"down to 50.0 % of nominal, {ms} ms" for ms in (200, 210, 220)]
    assert "It lasted 2" in sag["sentence"]
    assert " ms" in sag["sentence"]


def test_sags_during_lasting_distortion_are_incidents_of_their_own(store):
    starts_s = 10.5 + 12 * np.arange(12)
    store.add(supply(160, *((at_s, 0.1, 0.6) for at_s in starts_s), harmonics={5: 9}), RATE)
    *sags, distortion = store.incidents()
    assert [each["time"] - T0 for each in sags] == approx(starts_s[::-1], abs=0.03)
    assert {each["events"][0]["title"] for each in sags} == {"Sag on U1"}
    assert [each["title"] for each in distortion["events"]] == ["Harmonic distortion on U1"]
    assert len(store.incidents(only="rms")) == 12


def test_a_storm_is_one_row_and_does_not_hide_a_sag(store):
    samples = supply(60, (40, 0.1, 0.6))
    spikes = np.cumsum(np.random.default_rng(1).integers(RATE // 6, RATE // 3, 200))
    samples[spikes] += 300
    incidents = store.add(samples, RATE).incidents()
    titles = [each["events"][0]["title"] for each in incidents]
    assert (titles.count("Transient storm on U1"), titles.count("Sag on U1")) == (1, 1)
    assert len(titles) < 50
    (sag,) = store.incidents(only="rms")
    assert "60" in sag["text"]


def test_the_meters_other_events_are_told_in_their_own_units(store):
    t = times(24, RATE)
    cycles = 50 * t + np.clip(t - 3, 0, 3) + (t > 12) * 20 / 360
    current = wave(cycles, rms=10) * level(t, (18, 0.5, 4))
    inputs = ("--voltage=1", "--current=2", "--current-scale=1", "--set=events.overcurrent_a=32")
    incidents = store.add(np.column_stack([wave(cycles), current]), RATE, *inputs).incidents()
    rows = [f"{each['events'][0]['title']}: {each['events'][0]['figures']}" for each in incidents]
    starts = [
        "Overcurrent on I1: up to 40.0 A, ",
        "Phase jump on U1: by +20.0 degrees",
        "Frequency deviation on U1: to 51.0",
    ]
    assert [row[: len(start)] for row, start in zip(rows, starts, strict=True)] == starts
    assert rows[1] == starts[1]  # it has no duration
    assert not any(each["events"][0]["on_itic"] for each in incidents)


def test_analysing_again_replaces_values_and_events(store):
    store.add(0.84 * supply(12), RATE)
    assert len(store.incidents()) == 1
    store.add(supply(12), RATE)
    assert store.incidents() == []
    assert known(store.trend(12)["lines"]["voltage"]["U1"]) == approx([230] * 6, abs=0.1)


def test_a_button_leads_to_incidents_that_are_dated_in_the_future(store):
    store.add(supply(6, (2, 0.1, 0.5)), RATE)
    store.add(supply(6, (2, 0.1, 0.2)), RATE, start=round(time.time()) + 10 * YEAR_S)
    with chromium() as browser, served(store.app) as url, visit(browser, url) as page:
        for button, count in (("Dated in the future", 2), ("Present", 1)):
            page.get_by_role("button", name=button, exact=True).click()
            expect(page.locator("#incidents > details")).to_have_count(count)


def test_a_run_dated_in_the_future_does_not_lead(store):
    store.add(supply(6, (2, 0.1, 0.5)), RATE)
    store.add(supply(6, (2, 0.1, 0.2)), RATE, start=round(time.time()) + 10 * YEAR_S)
    assert [each["time"] for each in store.incidents()] == approx([T0 + 2], abs=0.1)
    future, _ = store.incidents(until=store.get("incidents")["later"])
    assert future["events"][0]["magnitude_pct"] == approx(20, abs=0.1)
    assert store.get("trend")["data"] == approx([T0, T0 + 6], abs=0.3)


def test_each_stretch_is_drawn_against_its_own_nominal_values(store):
    store.add(supply(6, (2, 0.1, 0.5)), RATE)
    later = supply(6, (2, 0.1, 0.5), volts=128_000, hz=60)
    store.add(
        later, RATE, "--set=events.sag_pct=85", "--set=site=Line 7", start=T0 + 60, volts=128_000, hz=60
    )
    live = store.get("live")
    assert live["site"] == "Line 7"
    assert live["grid"] == {"nominal_voltage": 128_000, "nominal_frequency": 60, "wiring": "single-phase"}
    limits = store.trend(100)["limits"]
    rows = np.array([[T0, T0 + 60, 207, 253], [T0 + 60, T0 + 100, 108_800, 140_800]])
    assert np.array(limits["voltage"]) == approx(rows, abs=0.3)
    assert np.array(limits["frequency"])[:, 2:] == approx(np.array([[49.5, 50.5], [59.4, 60.6]]))
    assert limits["thd"] == [[T0, T0 + 100, 8]]
    assert "flicker" not in limits  # 3 s values have Pinst, which has none
    events = [incident["events"][0] for incident in store.incidents()]
    new, old = (store.get("samples", capture=event["capture"], at=event["time"]) for event in events)
    assert (old["spectrum"]["frequency_hz"], *old["limits"]) == approx((50, 207, 253), rel=1e-3)
    assert (new["spectrum"]["frequency_hz"], *new["limits"]) == approx((60, 108_800, 140_800), rel=1e-3)


def test_trends_have_distortion_extremes_and_effective_power(store):
    t = times(9.1, 3200)
    voltages = three_phases(50 * t, {7: 4, 3.47: 1.5})
    voltages[:, 1] *= level(t, (7, 0.04, 0.6))
    currents = np.zeros_like(voltages)
    currents[:, 0] = wave(50 * t, rms=10) * level(t, (7.5, 0.04, 7.6))
    store.add(
        np.hstack([voltages, currents]), 3200, "--voltage=1,2,3", "--current=4,5,6", "--current-scale=1"
    )
    trend = store.trend(9)
    lines, second = trend["lines"], 2  # the first point is the edge of the first interval
    assert lines["thd"]["U2"][second] == approx(4, rel=0.02)
    assert lines["thd"]["Highest"][second] == approx(np.hypot(4, 1.5), rel=0.1)
    assert [lines["tihd"][name][second] for name in ("U1", "U3", "Highest")] == approx([1.5] * 3, rel=0.03)
    assert trend["band"] == "cycle"
    assert min(lines["envelope"]["Lowest"]) == approx(138, rel=0.01)
    assert max(lines["envelope"]["Highest"]) == approx(230, rel=0.01)
    assert max(lines["current"]["Highest"]) == approx(76, rel=0.01)
    # IEEE 1459: 10 A in one line and in the neutral give an effective current of 10 A × √(2/3).
    assert lines["power"]["Active"][second] == approx(2300, rel=0.002)
    assert lines["power"]["Effective"][second] == approx(3 * 230 * 10 * np.sqrt(2 / 3), rel=0.005)
    assert trend["events"] == approx([T0 + 7.5], abs=0.1)


def test_the_work_follows_the_page_and_not_the_store(store, tmp_path, monkeypatch):
    run = Run()
    spikes = [run.event(10 + 3 * n, 0.001, "transient")[1] for n in range(3000)]
    fill(tmp_path / "store", [*run.event(1), *spikes, run.aggregate("aggregate.3s", 9100)])
    decoded, decode = [], codec.decode
    monkeypatch.setattr(codec, "decode", lambda *row: decoded.append(1) or decode(*row))
    assert len(store.get("incidents")["incidents"]) == 10
    assert [each["time"] for each in store.incidents(only="rms")] == [T0 + 1]
    assert store.get("live")["state"] == "waiting"
    assert store.trend(9200)["interval"] == "3 s"
    assert 0 < len(decoded) < 300
