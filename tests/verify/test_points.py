"""The points of `pqmon verify`, held to pqmon's targets and not only to the standard's limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pqmon.verify import all_points, power, run, steady
from pqmon.verify.point import SAMPLE_RATES, Check, Mains
from pqmon.verify.signals import Steps, Tone, Wave, modulated, true_rms
from tests.support import of_topic

POINTS = all_points()
QUICK = [point for point in POINTS if point.quick]


def assert_on_target(point):
    result = run(point)
    assert result.passed, (point.name, result.worst)
    assert result.target_share <= 1, (point.name, result.worst_for_target)


@pytest.mark.parametrize("point", QUICK, ids=lambda point: point.name)
def test_the_quick_set_meets_the_targets(point):
    assert_on_target(point)


@settings(max_examples=60)
@given(
    group=st.sampled_from(
        [steady.rms, steady.harmonics, steady.interharmonics, steady.unbalance, power.wye, power.delta]
    ),
    grid=st.sampled_from([(230, 50), (120, 60)]),
    rate=st.sampled_from(SAMPLE_RATES),
    share=st.floats(0.85, 1.15),
    data=st.data(),
)
def test_the_targets_hold_between_the_listed_frequencies(group, grid, rate, share, data):
    class Elsewhere(Mains):
        frequencies = (share * grid[1],)

    points = list(group(Elsewhere(*grid, rate)))
    assert_on_target(points[data.draw(st.integers(0, len(points) - 1))])


def test_names_are_unique_and_the_quick_set_has_every_rate():
    assert len({point.name for point in POINTS}) == len(POINTS)
    assert {point.group for point in POINTS} - {point.group for point in QUICK} == {"plt"}
    assert {point.supply.sample_rate for point in QUICK} == {6400, 12_800, 44_100, 50_000}


def test_every_flicker_table_entry_is_a_point_at_each_rate():
    assert sum(point.case.startswith("Table") for point in POINTS) == 4 * 346


@pytest.mark.parametrize("point", {each.group: each for each in POINTS}.values(), ids=lambda each: each.group)
def test_no_point_passes_without_records(point):
    assert not run(replace(point, duration_s=0)).passed


def halve_harmonics(record):
    for values in record["channels"].values():
        values["harmonics_rms"][2:] = [each and each / 2 for each in values["harmonics_rms"][2:]]


def changed(field, change):
    return lambda record: record.update({field: change(record[field])})


def scaled(factor):
    return lambda table: {key: factor * value for key, value in table.items()}


@pytest.mark.parametrize(
    ("group", "topic", "spoil"),
    [
        ("aggregation", "aggregate.10min", halve_harmonics),
        ("aggregation", "aggregate.2h", halve_harmonics),
        ("aggregation", "aggregate.2h", changed("unbalance", scaled(0.9))),
        ("energy", "measurement.window", changed("energy", scaled(1.003))),
        ("delta", "measurement.window", lambda record: record["channels"].pop("U3")),
        ("split-phase", "measurement.window", lambda record: record["power"].pop("L2")),
        ("transients", "event.transient", changed("magnitude_pct", lambda pct: 0.9 * pct)),
        ("distortion", "event.harmonic_distortion", changed("elapsed_s", lambda seconds: seconds + 3)),
        ("dips", "event.sag", changed("elapsed_s", lambda seconds: seconds + 0.02)),
        ("dips", "event.sag", changed("elapsed_s", lambda seconds: seconds - 0.02)),
    ],
)
def test_the_quick_set_notices_a_wrong_record(group, topic, spoil):
    point = next(each for each in QUICK if each.group == group)

    def judge(records):
        for record in of_topic(records, topic):
            spoil(record)
        return point.judge(records)

    assert not run(replace(point, judge=judge)).passed


@pytest.mark.parametrize("measured", [None, math.nan, math.inf])
def test_a_value_that_is_no_number_is_over_any_limit(measured):
    assert Check("RMS", measured, 230, 1e9).share_of(1e9) == math.inf


def samples_of(wave, frames, rate):
    return np.concatenate(list(wave.chunks(frames, rate)))


def test_the_generator_gives_the_flicker_standards_signal():
    t = np.arange(150_000) / 44_100
    expected = 230 * np.sqrt(2) * np.sin(2 * np.pi * 50 * t) * (1 + 10 / 200 * np.sin(2 * np.pi * 2.3 * t))
    tones = modulated(Tone(50, 230), 2.3, 10)
    assert abs(samples_of(Wave(tones), len(t), 44_100) - expected).max() < 2e-4
    assert true_rms(tones, 1, 1.2) == approx(np.sqrt(np.mean(expected[44_100:52_920] ** 2)), rel=1e-6)


def test_the_generator_drifts():
    t = np.arange(100_000) / 12_800
    expected = np.sqrt(2) * np.sin(2 * np.pi * (50 * t + 0.01 * t**2 / 2))
    assert abs(samples_of(Wave([Tone(50, 1)], drift_hz_s=0.01), len(t), 12_800) - expected).max() < 1e-6


def test_a_step_between_two_samples_keeps_its_time():
    assert Steps([0.0225], [1, 0]).gains(0, 4, 100) == approx([1, 1, 0.75, 0])
