"""`pqmon export --format comtrade`, read by the comtrade package and judged again by `pqmon analyze`."""

import json
import math
from datetime import UTC

import comtrade
import numpy as np
import pytest
from click.testing import CliRunner

from pqmon.cli import main
from pqmon.store.rolling import RollingReader
from pqmon.store.rolling.export import ComtradeExport, TooLargeError
from tests.service.rig import Device, Rig
from tests.store.made import T0
from tests.store.rolling.recorded import RATE, VOLTS, counts, record


def export(directory, *options):
    arguments = ["export", f"--set=store.directory={directory}", "--format=comtrade", *map(str, options)]
    return CliRunner().invoke(main, [*arguments, "-o", str(directory / "out.cfg")])


def exported(directory, *options):
    result = export(directory, *options)
    assert result.exit_code == 0, result.output
    file = comtrade.load(str(directory / "out.cfg"), use_double_precision=True, use_numpy_arrays=True)
    return file, np.array(file.analog).T


def test_a_stretch_equals_the_daemons_input_across_seams_a_gap_and_a_restart(tmp_path):
    random, given = np.random.default_rng(3), []

    def converter(time_s):
        """24 bits as a sound card gives them, with a dip to 93 %."""
        level = np.where((time_s > 5) & (time_s < 5.3), 0.93, 1) * 230 * math.sqrt(2) / 400
        waves = np.column_stack([level * np.sin(2 * np.pi * 50 * time_s), random.uniform(-1, 1, len(time_s))])
        given.append((time_s, (np.floor(waves * 2**23) / 2**23).astype(np.float32)))
        return given[-1][1]

    device = Device(converter, names=("U1", "I1"))
    settings = {"store.directory": str(tmp_path), "store.waveform_mb": 3, "source.inputs": 2}
    settings |= {"channels.U1.scale": 400, "channels.I1.scale": -30, "channels.I1.offset": 0.01}
    for faults in ([(14, None), (0.5, "garbled"), (6, None)], [(5, None)]):
        rig = Rig(device, settings)
        for duration_s, fault in faults:
            rig.run(duration_s, fault)
        rig.finish()
        assert rig.of("event.sag") == []
        device.clock.time_s += 2
    unix_offset_s = device.clock.unix_offset_s() + device.clock.time_s - device.time_s

    file, values = exported(tmp_path)
    assert len(RollingReader(tmp_path).reels()) > 3
    times, raw = (np.concatenate(each) for each in zip(*given, strict=True))
    known = ~np.isnan(values[:, 0])
    assert np.count_nonzero(np.diff(known)) == 4
    assert np.abs(values[known] / [400, -30] + [0, 0.01] - raw).max() < 2**-23 / 1000
    stamps = file.start_timestamp.replace(tzinfo=UTC).timestamp() + np.array(file.time)[known]
    assert np.abs(stamps - unix_offset_s - times).max() < device.jitter_s + 1 / RATE

    arguments = ["analyze", str(tmp_path / "out.cfg"), "--format=jsonl", "--set=events.sag_pct=95"]
    lines = CliRunner().invoke(main, [*arguments, "--topics=event.sag,status.gap"]).stdout.splitlines()
    _, sag, *gaps = map(json.loads, lines)
    assert (sag["magnitude_pct"], sag["time"] - unix_offset_s) == pytest.approx((93, 5), abs=0.1)
    assert [gap["duration_s"] for gap in gaps] == pytest.approx([0.5, 2], abs=0.06)


def test_judging_an_export_again_leaves_its_store_alone(tmp_path):
    record(tmp_path, counts(1))
    export(tmp_path)
    (tmp_path / "pqmon.toml").write_text(f"[store]\ndirectory = '{tmp_path}'\nwaveform_mb = 10\n")
    before = sorted(tmp_path.rglob("*"))
    result = CliRunner().invoke(main, ["analyze", str(tmp_path / "out.cfg"), f"-c{tmp_path}/pqmon.toml"])
    assert ("No events" in result.stdout, sorted(tmp_path.rglob("*"))) == (True, before)


def test_a_16_bit_converter_gives_a_16_bit_file_of_just_the_stretch(tmp_path):
    raw = counts(20, 3)
    record(tmp_path, raw)
    file, values = exported(tmp_path, "--since", T0 + 3.5, "--until", T0 + 9)
    assert (file.ft, file.analog_channel_ids, file.station_name) == ("BINARY", ["U1", "U2", "U3"], "pqmon")
    assert np.abs(values / VOLTS - raw[round(3.5 * RATE) : 9 * RATE]).max() < 1e-6


def test_a_break_that_took_no_time_is_still_a_gap(tmp_path):
    record(tmp_path, counts(1))
    record(tmp_path, counts(1), T0 + 1)
    assert np.flatnonzero(np.isnan(exported(tmp_path)[1])).tolist() == [RATE]


def test_a_new_calibration_and_a_derived_voltage_lose_nothing(tmp_path):
    raw = counts(2, 2)
    record(tmp_path, raw, grid__wiring="delta")
    record(tmp_path, raw, T0 + 3, grid__wiring="delta", channels__U1__scale=1.013 * VOLTS)
    volts = raw * [1.013 * VOLTS, VOLTS]
    expected = np.column_stack([volts, -volts.sum(axis=1)])
    assert np.abs(exported(tmp_path)[1][3 * RATE :] - expected).max() < VOLTS / 1000


@pytest.mark.parametrize(
    ("later", "options", "words"),
    [
        ({"start": T0 + 5}, ["--since", T0 + 2, "--until", T0 + 4], "it reaches from 2026-01-01 00:00:00"),
        ({"start": T0 + 5, "rate": 6400}, [], "change at 2026-01-01 00:00:05"),
        ({"start": T0 + 40_000}, [], "are gaps"),
        ({"start": T0 + 3e8}, [], "take at most"),
    ],
)
def test_refusals_leave_no_file(tmp_path, later, options, words):
    record(tmp_path, counts(1))
    record(tmp_path, counts(1), **later)
    result = export(tmp_path, *options)
    assert (result.exit_code, words in result.stderr, list(tmp_path.glob("out*"))) == (2, True, [])


def test_the_limit_counts_bytes(tmp_path):
    record(tmp_path, counts(10))
    reels = RollingReader(tmp_path).reels()
    assert sum(map(len, ComtradeExport(reels, 0, math.inf, 321_000).data())) == 10 * RATE * 10
    with pytest.raises(TooLargeError):
        ComtradeExport(reels, 0, math.inf, 319_000)


def test_without_a_record_it_says_how_to_keep_one(tmp_path):
    assert "set store.waveform_mb" in export(tmp_path).stderr
