"""The one-cycle Fourier series, against the examples of Aljfout's paper and against theory."""

import numpy as np
import pytest
from pytest import approx

from pqmon.dsp import fourier
from tests.analysis.signals import EVERYDAY, analysed, level, three_phases, times, wave
from tests.analysis.thd.papers import EXAMPLES, example
from tests.support import of_topic


def records_of(samples, rate, channels=("U1",), **sections):
    records = analysed(samples, rate, channels, only=[], fourier={"enabled": True}, **sections)
    return of_topic(records, "measurement.fourier")


@pytest.mark.parametrize(("offset", "orders", "_"), EXAMPLES)
def test_the_tables_give_back_each_order(offset, orders, _):
    expected = np.zeros(37, complex)
    expected[0] = offset
    for order, (peak, degrees) in orders.items():
        expected[order] = peak * np.exp(1j * np.radians(degrees - 90))
    assert fourier.series(example(np.arange(1, 361) / 360, offset, orders)) == approx(expected, abs=1e-12)


@pytest.mark.parametrize(("offset", "orders", "thd_pct"), EXAMPLES)
@pytest.mark.parametrize(
    ("nominal", "hz", "rate"),
    [(50, 50, 18_000), (50, 42.5, 44_100), (50, 57.5, 12_800), (60, 51, 50_000), (60, 69, 12_800)],
)
def test_the_papers_examples(offset, orders, thd_pct, nominal, hz, rate):
    grid = {"nominal_voltage": orders[1][0] / np.sqrt(2), "nominal_frequency": nominal}
    records = records_of(example(hz * times(0.5, rate), offset, orders), rate, grid=grid)
    assert [each["flags"] for each in records] == [[]] * 5
    peaks = [orders.get(order, [0])[0] for order in range(1, 37)]
    for values in (each["channels"]["U1"] for each in records):
        assert values["thd_pct"] == approx(thd_pct, abs=0.0005)
        assert (values["frequency_hz"], values["dc"]) == approx((hz, offset), abs=1e-3)
        assert np.sqrt(2) * np.array(values["harmonics_rms"][1:37]) == approx(peaks, abs=5e-4)
        assert values["harmonics_rms"][37:] == [None] * 14
        for order, (_, degrees) in orders.items():
            error = values["harmonics_deg"][order] - (degrees - 90) + order * (orders[1][1] - 90)
            assert (error + 180) % 360 - 180 == approx(0, abs=0.2)


def test_angles_count_from_the_first_live_voltage_and_take_the_sensors_correction():
    cycles = 49.3 * times(0.3, 6400)
    samples = np.column_stack([three_phases(cycles, rms=[0, 230, 230]), wave(cycles - 1 / 3 - 0.1, rms=5)])
    channels = {"U1": {}, "U2": {}, "U3": {}, "I2": {"phase_deg": 2}}
    found = records_of(samples, 6400, channels)[-1]["channels"]
    assert [found[name]["harmonics_deg"][1] for name in channels] == approx([None, 0, -120, -34], abs=0.01)
    assert (found["U1"]["fundamental_rms"], found["U1"]["thd_pct"], found["U1"]["frequency_hz"]) == (
        0,
        None,
        None,
    )


def test_it_has_no_memory_of_a_sag():
    t = times(0.7, 6400)
    records = records_of(wave(50 * t, EVERYDAY) * level(t, (0.31, 0.05, 0.5)), 6400)
    assert [each["flags"] for each in records[3:]] == [["event"], [], [], []]
    assert records[4]["channels"]["U1"]["thd_pct"] == approx(np.linalg.norm([*EVERYDAY.values()]), abs=0.001)


def test_orders_too_near_nyquist_are_nil():
    values = records_of(wave(50 * times(0.3, 1600), {5: 4}), 1600)[-1]["channels"]["U1"]
    assert [level is None for level in values["harmonics_rms"]] == [False] * 14 + [True] * 37
    assert values["thd_pct"] == approx(4, abs=0.001)


@pytest.mark.parametrize("hz", [16.7, 30, 80, 400])
def test_a_wave_out_of_range_gives_no_wrong_number(hz):
    values = records_of(wave(hz * times(0.5, 6400), EVERYDAY), 6400)[-1]["channels"]["U1"]
    assert (values["frequency_hz"], values["thd_pct"]) == (None, None)


def test_a_short_last_block_is_partial():
    records = records_of(wave(50 * times(0.23, 6400), {3: 5}), 6400)
    assert [each["flags"] for each in records] == [[], [], ["partial"]]
    assert records[-1]["channels"]["U1"]["thd_pct"] == approx(5, abs=0.001)
