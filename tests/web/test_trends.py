"""The edges of a trend, and the thinning of a capture."""

import numpy as np
import pytest
from pytest import approx

from pqmon.store import History
from tests.analysis.signals import PEAK, level, times, wave
from tests.store.made import wait_until
from tests.web.recorded import Recorded


def aggregate(rig, topic, at_s, measured_s, **values):
    """With the fields of release 0.1 only."""
    record = rig.run.aggregate(f"aggregate.{topic}", at_s, measured_s=measured_s)
    for channel in record["channels"].values():
        for field in "cycle_min", "cycle_max", "thd_max_pct", "tihd_pct", "tihd_max_pct":
            del channel[field]
    record["channels"]["U1"] |= values
    return record


@pytest.fixture
def trend(rig):
    """From 300 to 1300 s, of two 10 min values and the 3 s value that follows them."""
    rig.send(
        aggregate(rig, "10min", 0, 600, rms=220, pst=0.3),
        aggregate(rig, "10min", 600, 500, rms=225, pst=0.4),
        aggregate(rig, "3s", 1200.2, 3, rms=240, pinst=9),
    )
    wait_until(lambda: len(list(History(rig.station.config).records(["aggregate"]))) == 3)
    return rig.get(f"/api/trend?until={rig.run.start_time + 1300}&span_s=1000").json


def test_a_trend_reaches_from_the_interval_it_begins_in_to_the_last_fine_value(rig, trend):
    assert trend["lines"]["voltage"]["U1"] == [220, 220, 225, 240, 240]
    assert np.array(trend["times"]) - rig.run.start_time == approx([0, 300, 900, 1201.7, 1203.2], abs=0.01)
    assert trend["incomplete"] == [approx([rig.run.start_time + 600, rig.run.start_time + 1200], abs=0.01)]


def test_pinst_does_not_continue_pst_and_old_records_say_what_their_band_is(trend):
    assert (trend["flicker"], trend["lines"]["flicker"]["U1"]) == ("Pst", [0.3, 0.3, 0.4, None, None])
    assert (trend["band"], "tihd" in trend["lines"]) == ("200 ms", False)


def test_thinning_a_capture_loses_no_spike(tmp_path):
    t = times(3, 12_800)
    samples = wave(50 * t) * level(t, (1, 0.6, 0.5))
    samples[[16_003, 17_010]] = 1.5 * PEAK, -1.4 * PEAK
    store = Recorded(tmp_path).add(samples, 12_800)
    (incident,) = store.incidents(only="rms")
    assert incident["events"][0]["title"] == "Sag on U1"
    values = store.get(f"captures/{incident['events'][0]['capture']}")["waveform"]["U1"]["values"]
    assert len(values) <= 4000
    assert (min(values), max(values)) == approx((-1.4 * PEAK, 1.5 * PEAK), rel=0.001)
