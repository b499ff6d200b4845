"""What is told of a lasting event, from samples."""

import json

import numpy as np
import pytest

from pqmon import Analyzer, load_config
from pqmon.alert.incidents import IncidentWatch
from tests.analysis.signals import level, times, wave
from tests.store.made import Run

RATE = 800
QUICK = {f"{stage}.enabled": False for stage in ("tracker", "segment", "waveform", "flicker")}


def told(length_s, envelope, *, from_s=0, live=True):
    """Each notice and the second at which it came. In the end the run stops, and another begins."""
    run, t = Run(0), times(length_s, RATE)
    levels = np.atleast_2d(envelope(t))
    samples = (wave(50 * t - np.arange(len(levels))[:, None] / 3) * levels).T
    channels = {f"channels.U{n}.input": n for n in range(1, len(levels) + 1)}
    analyzer = Analyzer(load_config(None, QUICK | channels), RATE, stamper=run.stamper)
    watch, notices = IncidentWatch("warning", {}), []
    for at_s, block in enumerate(np.split(samples, length_s), 1):
        records = [*analyzer.process(block), run.record("status.heartbeat", at_s)]
        if at_s == length_s:
            records += [*analyzer.finish(), run.record("status.run", at_s), Run().record("status.run", 0)]
        wanted = ("event", "incident", "status.run", *("status", "measurement.window") * live)
        for record in records:
            if at_s > from_s and record["topic"].startswith(wanted):
                notices += [(at_s, each) for each in watch.take(record)]
        watch.followed = json.loads(json.dumps(watch.followed))
    assert not watch.followed
    return notices


def titles(notices):
    return [each.title.removesuffix(" on U1") for _, each in notices]


def held_dip(t):
    return np.interp(t, [20, 24], [0.91, 0.93]) * level(t, (3, 0.2, 0.5))


def test_a_dip_that_hysteresis_holds_open_is_told_once_and_as_over():
    assert titles(told(26, held_dip)) == ["Sag"]


def test_a_first_start_tells_nothing_of_what_began_before_it():
    assert told(26, held_dip, from_s=10) == []


@pytest.mark.parametrize(("sign", "kind", "severity"), [(-1, "Sag", "warning"), (1, "Swell", "critical")])
def test_a_supply_that_drifts_out_of_its_band_is_told(sign, kind, severity):
    def drift(t):
        """It touches its limit at 3 s, and is beyond it from 10 s to 30 s."""
        return (
            1 + sign * np.interp(t, [0, 3, 6, 10, 18, 25, 30, 35], [9, 10.05, 9.5, 10, 13, 13, 10, 6]) / 100
        )

    (at_s, begin), (_, end) = notices = told(37, drift)
    assert titles(notices) == [f"Going on: {kind}", f"Over: {kind}"]
    assert (at_s, begin.time) == pytest.approx((21, 10), abs=1)
    assert (begin.severity, end.severity) == (severity, severity)
    assert f"U1 is at {230 * (1 + sign * 0.13):.1f} V" in begin.text
    assert titles(told(37, drift, live=False)) == [f"Over: {kind}"]


@pytest.mark.parametrize(
    ("steps", "kind", "lasted"),
    [
        ([(2, 0.3, 0), (3, 35, 0.002)], "Interruption", "35 s"),  # a recloser locks out
        ([(2, 0.2, 0.5), (2.2, 19.8, 0.85)], "Sag", "20 s"),
        ([(0, 35, 0)], "Interruption", "35 s"),  # measuring began in it
    ],
)
def test_the_end_that_is_told_is_that_of_what_went_on(steps, kind, lasted):
    notices = told(42, lambda t: level(t, *steps))
    assert titles(notices) == [f"Going on: {kind}", f"Over: {kind}"]
    assert f"It lasted {lasted}." in notices[1][1].text


def test_an_outage_is_over_although_the_supply_came_back_low():
    notices = told(46, lambda t: level(t, (2, 35, 0), (37, 99, 0.85)))
    assert titles(notices) == ["Going on: Interruption", "Over: Interruption", "Lost sight of: Sag"]
    assert notices[1][0] == pytest.approx(43, abs=1) and "The sag has not ended yet." in notices[1][1].text


def test_a_lasting_dip_in_a_held_sag_is_not_said_to_go_on_after_its_end():
    notices = told(36, lambda t: np.where(t < 33, 0.91, 1) * level(t, (2, 0.2, 0.5), (10, 20, 0.6)))
    assert titles(notices) == ["Sag", "Going on: Sag", "Over: Sag"]


def test_a_sag_on_all_phases_is_not_put_down_to_the_one_that_crossed_first():
    notices = told(20, lambda t: [level(t, (2, 15, 0.85))] * 3)
    assert titles(notices) == ["Going on: Sag", "Over: Sag on U1, U2 and U3"]


def test_a_lost_neutral_is_told_with_its_overvoltage():
    (_, begin), _ = told(20, lambda t: [level(t, (2, 15, share)) for share in (1.4, 0.6, 1)])
    assert begin.severity == "critical"
    assert all(words in begin.text.partition("\n")[0] for words in ("to 60", "as high as 140 %"))
