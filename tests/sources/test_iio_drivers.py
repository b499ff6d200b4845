"""The IIO source against the habits of real drivers."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pytest

from pqmon.errors import ConfigError
from pqmon.sources import build_source
from pqmon.sources.base import Loss
from tests.service.rig import Device, Rig
from tests.sources.devices import Fifo, config_for, fed, losses, opened, samples, sine, take
from tests.sources.iio_drivers import Ads131e08, Ads1115
from tests.sources.test_iio import S16, decoder

EXAMPLE = tomllib.loads((Path(__file__).parents[2] / "config/iio.toml").read_text())["source"]


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({}, 8000),
        ({"sample_rate": 7000}, 8000),
        ({"sample_rate": 32_000}, 32_000),
        ({"sample_rate": None}, 1000),
    ],
)
def test_the_example_config_reads_volts_from_its_chip(keys, rate, tmp_path, monkeypatch):
    chip = Ads131e08(tmp_path, monkeypatch)
    volts = np.column_stack([sine(400, rate, 1.2), sine(400, rate, 0.3, degrees=-30)])
    source = {key: value for key, value in (EXAMPLE | chip.source | keys).items() if value}
    with Fifo(chip.node) as fifo, opened(source) as (reader, stream):
        os.write(fifo.descriptor, chip.scans(volts))
        np.testing.assert_allclose(samples(take(reader, 400)), volts, atol=2.4 / 2**15)
    assert stream.sample_rate == rate == 1000 * int(chip["in_voltage_sampling_frequency"])
    assert stream.inputs[0].clip_levels == pytest.approx((-2.4, 2.4), abs=1e-4)


def test_a_chips_own_trigger_is_attached_if_it_has_none(tmp_path, monkeypatch):
    chip = Ads131e08(tmp_path, monkeypatch)
    chip["trigger/current_trigger"] = ""  # as the mcp3911 driver leaves it
    with Fifo(chip.node), opened(chip.source):
        assert chip["trigger/current_trigger"] == "ads131e08-dev0"


def test_under_a_timer_the_chip_converts_at_its_fastest_and_on_the_chosen_input_alone(tmp_path, monkeypatch):
    chip = Ads1115(tmp_path, monkeypatch)
    chip["buffer0/in_voltage3_en"] = chip["buffer0/enable"] = 1  # left by a run that was killed
    source = chip.source | {"sample_rate": 475, "scan_elements": ["voltage0"]}
    with Fifo(chip.node), opened(source) as (_, stream):
        assert (stream.sample_rate, chip["../trigger0/sampling_frequency"]) == (475, "475")
        assert (chip["in_voltage0_sampling_frequency"], chip.enabled) == ("860", ["timestamp", "voltage0"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample_rate": 1000, "scan_elements": ["voltage0"]}, "is 1000, but ads1015 converts at most 860"),
        ({"sample_rate": 800}, r'voltage0-voltage1 with voltage0-voltage3; .* \["voltage0-voltage1"\]'),
    ],
)
def test_what_a_chip_cannot_do_is_refused(keys, message, tmp_path, monkeypatch):
    chip = Ads1115(tmp_path, monkeypatch)
    with Fifo(chip.node), pytest.raises(ConfigError, match=message):
        build_source(config_for(chip.source | keys)).open()


def test_a_chip_that_is_read_too_often_gives_the_daemon_a_fault_and_no_sag():
    results = sine(5 * 128, 128, 16_263)[np.arange(5 * 860) * 128 // 860]
    pieces, device = iter(read(results, 860)), Device(sample_rate=860)

    def next_piece():
        device.clock.time_s += 0.02
        return next(pieces, None)

    device.read = next_piece
    rig = Rig(device, {"channels.U1.scale": 0.02})
    rig.run(4)
    rig.finish()
    assert rig.of("event.") == []
    assert "the samples repeat" in rig.of("status.heartbeat")[-2]["source"]["error"]


def read(counts, rate):
    data = np.clip(np.round(counts), -32_768, 32_767).astype("<i2").tobytes()
    return fed(decoder(rate, voltage0=S16), data, 2 * round(rate / 50))


@pytest.mark.parametrize("frequency_hz", [50, 60])
@pytest.mark.parametrize(
    ("converts", "rate"), [(128, 860), (475, 860), (800, 860), (1600, 3300), (3000, 3300)]
)
def test_results_that_are_read_twice_are_a_loss_with_its_cause(converts, rate, frequency_hz):
    results = sine(5 * converts, converts, 12_000, frequency_hz=frequency_hz + 0.02)
    pieces = read(results[np.arange(5 * rate) * converts // rate], rate)
    assert sum(len(piece) for piece in pieces if not isinstance(piece, Loss)) < 0.1 * rate
    assert "the samples repeat" in pieces[-1].cause


@pytest.mark.parametrize("rate", [400, 1000, 8000, 64_000])
def test_honest_repeats_are_no_loss(rate):
    random, wave = np.random.default_rng(rate), sine(rate, rate, 1, degrees=180 * 50 / rate)
    stretches = [
        20_000 * wave,  # its crests lie between two equal samples
        60_000 * wave,  # clipped
        0 * wave,
        random.normal(0, 0.5, rate),
        16 * np.round(100 * wave + random.normal(0, 2, rate)),  # 12 bits in a word that claims 16
        20_000 * wave * (np.arange(rate) * 5 // rate % 2),  # interruptions
        20_000 * np.clip(wave, -0.95, 0.95),  # flat tops
    ]
    assert losses(read(np.concatenate(stretches), rate)) == []
