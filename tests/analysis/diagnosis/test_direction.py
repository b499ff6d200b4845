"""Sites and sensors that could turn the side round, on a feeder solved by Kirchhoff's laws."""

import cmath

import numpy as np
import pytest

from tests.analysis.signals import PEAK, WYE, analysed, level, noise, times
from tests.support import of_topic

RATE = 3200
T = times(0.8, RATE)[:, None]
TURNING = PEAK * np.exp(2j * np.pi * (50.4 * T - np.arange(3) / 3))
DURING = 1 - level(T, (0.15, 0.2, 0))
SUPPLY_OHM, LOAD_OHM = cmath.rect(0.2, 0.8), cmath.rect(10, 0.3)
FAULT_SIEMENS = DURING / (0.6 * SUPPLY_OHM)
SAGGED = 1 + DURING * (cmath.rect(0.6, -0.2) - 1)


def feeder(source=1, siemens=0, injected=0):
    """Volts and amperes at a site with a load, a further admittance, and a source of current."""
    site = 1 / LOAD_OHM + siemens
    volts = (source / SUPPLY_OHM + injected) / (1 / SUPPLY_OHM + site)
    return (volts * TURNING).imag, ((volts * site - injected) * TURNING).imag


def summary_of(volts, amperes):
    phases = volts.shape[1]
    samples = np.hstack([volts + noise(volts.shape, 0.2), amperes + noise(amperes.shape, 0.05, seed=1)])
    records = analysed(samples, RATE, (*WYE[:phases], *("I1", "I2", "I3")[:phases]), only=())
    (summary,) = of_topic(records, "incident")
    return summary


def assert_no_side(summary, words):
    assert summary["direction"] is None
    assert words in summary["evidence"]["direction"]["reason"]


@pytest.mark.parametrize("phases", [1, 3])
def test_a_fault_seen_through_reversed_clamps_is_not_blamed_on_the_supply(phases):
    volts, amperes = (each[:, :phases] for each in feeder(siemens=FAULT_SIEMENS))
    assert summary_of(volts, amperes)["direction"] == "downstream"
    assert_no_side(summary_of(volts, -amperes), "reversed")


@pytest.mark.parametrize("shift", [1, 2])
def test_nor_through_clamps_that_are_each_on_the_next_phase(shift):
    volts, amperes = feeder(siemens=FAULT_SIEMENS)
    assert summary_of(volts, np.roll(amperes, shift, axis=1))["direction"] is None


@pytest.mark.parametrize(("ahead", "exporting"), [(0.25, True), (0.02, False)])
def test_a_generator_that_exports_is_believed_with_a_caveat(ahead, exporting):
    siemens = 1 / (0.15 + 1.5j)
    summary = summary_of(*feeder(SAGGED, siemens, siemens * cmath.rect(1.03, ahead)))
    assert summary["direction"] == "upstream"
    assert ("the clamps are reversed" in summary["text"]) == exporting


@pytest.mark.parametrize("solar", [0.8, 1.2, 2, 4])
def test_an_inverter_that_stops_in_a_sag_did_not_cause_it(solar):
    summary = summary_of(*feeder(SAGGED, injected=solar / abs(LOAD_OHM) * (T < 0.151)))
    assert summary["direction"] == "upstream"


def test_a_fault_that_the_supplys_recloser_ends_is_still_downstream():
    bolted = (1 - level(T, (0.15, 0.08, 0))) / (0.05 * SUPPLY_OHM)
    assert summary_of(*feeder(level(T, (0.23, 0.3, 0)), bolted))["direction"] == "downstream"


@pytest.mark.parametrize("limit_a", [20, 35])
def test_currents_that_clip_ahead_of_their_noise(limit_a):
    volts, amperes = feeder(siemens=FAULT_SIEMENS)
    assert_no_side(summary_of(volts, amperes.clip(-limit_a, limit_a)), "clipped")


def test_a_bridges_flat_current_is_not_clipping():
    volts, _ = feeder(SAGGED)
    conducting = 1.0 * (TURNING.imag == TURNING.imag.max(axis=1, keepdims=True))
    conducting -= TURNING.imag == TURNING.imag.min(axis=1, keepdims=True)
    assert summary_of(volts, 30 * abs(SAGGED) * conducting)["direction"] == "upstream"


def test_an_unplugged_clamp_on_the_faulted_phase():
    volts, amperes = feeder(siemens=FAULT_SIEMENS * [0, 1, 0])
    assert_no_side(summary_of(volts, amperes * [1, 0, 1]), "Not every disturbed phase")
    assert summary_of(volts, amperes * [0, 1, 1])["direction"] == "downstream"
