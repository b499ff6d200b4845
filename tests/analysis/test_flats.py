"""Repeated samples: no data, or a wave that is flat itself. `events/recipes.py` has the random trials."""

import numpy as np
import pytest
from pytest import approx

from pqmon import Analyzer
from pqmon.records import Stamper
from tests.analysis.signals import EVERYDAY, WYE, analysed, configured, level, three_phases, times, wave
from tests.support import of_topic

RATE = 3200


def gaps(records):
    return [(round(each["time"] * RATE), each["samples"]) for each in of_topic(records, "status.gap")]


@pytest.mark.parametrize("size", [1, 7, 64, 333])
def test_any_split_gives_the_same_gaps_and_records(size):
    t = times(1.2, RATE)
    samples = three_phases(50.2 * t + 0.1, EVERYDAY) * level(t, (0, 0.01, 0), (0.7, 0.1, 0))[:, None]
    samples[1000:1022], samples[1500], samples[-100:] = samples[999], samples[1499], samples[-101]

    def run(pieces):
        stamper = Stamper("test")
        stamper.run = "run"
        analyzer, records, frames = Analyzer(configured(WYE), RATE, stamper), [], 0
        for piece in pieces:
            records += analyzer.process(piece)
            frames += len(piece)
            assert analyzer.index == frames
        return records + analyzer.finish()

    whole = run([samples])
    assert gaps(whole) == [(0, 32), (1000, 22), (len(t) - 100, 100)]
    assert run(np.split(samples, range(size, len(t), size))) == whole


def test_a_frozen_input_is_reported_while_it_lasts():
    samples = wave(50 * times(25, RATE) + 0.1)
    samples[RATE:] = samples[RATE - 1]
    analyzer = Analyzer(configured(), RATE)
    records = analyzer.process(samples)
    assert gaps(records) == [(RATE, 10 * RATE), (11 * RATE, 10 * RATE)]
    assert gaps(analyzer.finish()) == [(21 * RATE, 4 * RATE)]
    assert not of_topic(records, "event.")


def test_a_voltage_that_holds_while_a_current_moves_is_no_gap():
    u = wave(50 * times(1, RATE))
    samples = np.column_stack([u, u / 23])
    samples[1010:1040, 0] = samples[1009, 0]
    assert gaps(analysed(samples, RATE, ("U1", "I1"))) == []


def test_an_interruption_of_exact_zeros_is_announced_without_delay():
    t = times(0.54, RATE)
    records = Analyzer(configured(), RATE).process(wave(50 * t) * level(t, (0.505, 1, 0)))
    assert [each["topic"] for each in of_topic(records, "event.")] == ["event.sag", "event.interruption"]


def test_a_reopened_device_may_be_muted_again():
    samples = wave(50 * times(0.5, RATE) + 0.2)
    samples[:20] = 0
    analyzer = Analyzer(configured(), RATE)
    records = analyzer.process(samples) + analyzer.gap(None, "replugged", duration_s=1)
    records += analyzer.process(samples) + analyzer.finish()
    assert [each["time"] for each in of_topic(records, "status.gap")] == approx([0, 0.5, 1.5])
    assert not of_topic(records, "event.")
