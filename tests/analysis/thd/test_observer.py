"""The time-varying observer, against the tables and cases of Li et al. and against theory."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from tests.analysis.signals import EVERYDAY, analysed, configured, level, noise, times, wave
from tests.analysis.thd.papers import EQUATION_27, current, errors_pct, jump
from tests.support import of_topic

RATE = 12_800
THD_PCT = np.linalg.norm([*EVERYDAY.values()])


def records_of(samples, rate=RATE, channels=("U1",), **settings):
    records = analysed(samples, rate, channels, only=[], observer={"enabled": True, **settings})
    return of_topic(records, "measurement.observer")


def settled(records, channel="U1"):
    found = [each["channels"][channel] for each in records if not each["flags"]]
    assert found
    return found


@pytest.mark.parametrize("rate", [12_800, 40_000, 44_100, 50_000])
@pytest.mark.parametrize(
    ("hz", "allowed_pct"),
    [(50, [0.005, 0.003, 0.251, 0.620]), (48, [0.028, 0.087, 0.786, 2.3])],
    ids=["Table 2", "Table 3"],
)
def test_steady_errors_are_within_the_papers(rate, hz, allowed_pct):
    records = records_of(current(hz * times(0.6, rate), EQUATION_27), rate, ("I1",))
    for values in settled(records[2:], "I1"):
        assert all(abs(errors_pct(values, EQUATION_27)) <= allowed_pct)
        assert values["frequency_hz"] == approx(hz, abs=0.001)


@pytest.mark.parametrize("phase", np.arange(8) / 8)
@pytest.mark.parametrize("case", [2, 3])
def test_it_settles_within_80_ms(case, phase):
    """A record tells of its last cycle: for the fourth, that is just before or just after 80 ms."""
    samples, _ = jump(case, times(0.5, RATE) - 0.32, phase)
    before, later = (each["channels"]["I1"] for each in records_of(samples, channels=("I1",))[3:])
    assert max(before["residual_pct"], later["residual_pct"]) < 1

    samples, orders = jump(case, times(0.5, RATE) - 0.3, phase)
    after, later = (each["channels"]["I1"] for each in records_of(samples, channels=("I1",))[3:])
    assert abs(np.array([errors_pct(after, orders), errors_pct(later, orders)])).max() < 2


def test_orders_that_are_not_chosen_are_nil_and_stay_in_the_residual():
    samples = 7 + wave(49.5 * times(0.6, RATE), {2: 3, 5: 4, 23: 2})
    values = settled(records_of(samples, orders=[5, 2]))[-1]
    assert [h for h, level in enumerate(values["harmonics_rms"]) if level is not None] == [0, 1, 2, 5]
    assert (values["dc"], values["thd_pct"]) == approx((7, 5), abs=0.005)
    assert values["residual_pct"] == approx(2, rel=0.15)  # the loop lifts what lies above its orders a little


def test_all_fifty_orders_with_their_angles():
    orders = dict.fromkeys(range(2, 51), 1.0)
    values = settled(records_of(wave(51.2 * times(0.8, RATE), orders), orders=list(orders)))[-1]
    assert values["harmonics_rms"][2:] == approx([2.3] * 49, rel=0.002)
    errors = [values["harmonics_deg"][h] - np.degrees(h) - 90 * (h - 1) for h in orders]
    assert (np.array(errors) + 180) % 360 - 180 == approx(0, abs=0.2)


@pytest.mark.parametrize("gains", [(10_000, 3e6), (1800, 1e6), (1000, 1e7), (1000, 1e5), (100_000, 1e7)])
def test_what_is_not_flagged_has_settled_whatever_the_gains(gains):
    records = records_of(
        wave(49 * times(2.8, RATE), EVERYDAY), error_gain=gains[0], coefficient_gain=gains[1]
    )
    assert records[0]["flags"] == ["settling"]
    assert all(values["thd_pct"] == approx(THD_PCT, abs=0.005) for values in settled(records))


def test_it_comes_back_after_an_interruption():
    t = times(1.3, RATE)
    records = records_of(wave(49 * t, EVERYDAY) * level(t, (0.33, 0.4, 0)) + noise(t.shape, 0.1))
    dead = records[6]["channels"]["U1"]
    assert (dead["frequency_hz"], dead["thd_pct"], dead["residual_pct"]) == (None, None, None)
    assert dead["fundamental_rms"] < 0.1
    assert records[9]["flags"] == []
    assert all(values["thd_pct"] == approx(THD_PCT, abs=0.05) for values in settled(records))


def test_a_current_with_little_fundamental_takes_the_voltages_angle():
    cycles = 47 * times(0.6, RATE)
    samples = np.column_stack([wave(cycles), wave(cycles, {3: 400}, rms=0.001)])
    values = settled(records_of(samples, channels=("U1", "IN")), "IN")[-1]
    assert (values["frequency_hz"], values["thd_pct"]) == approx((47, 400), rel=1e-4)


@pytest.mark.parametrize("hz", [16.7, 25, 80, 400])
def test_a_wave_out_of_range_gives_no_wrong_number(hz):
    values = records_of(wave(hz * times(0.5, RATE), EVERYDAY))[-1]["channels"]["U1"]
    assert (values["frequency_hz"], values["thd_pct"]) == (None, None)


@pytest.mark.parametrize("orders", [[], [1], [0, 3], [51], [2.5]])
def test_unusable_orders_are_refused(orders):
    with pytest.raises(ValidationError, match=r"observer\.orders"):
        configured(observer={"orders": orders})
