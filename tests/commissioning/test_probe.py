"""`pqmon check --probe`, `calibrate` and `devices`, on made recordings of installations."""

import re
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from serial.tools.list_ports_common import ListPortInfo

from pqmon import analyze_file, load_config
from pqmon.cli import devices, main
from tests.service.audio_server import AudioServer
from tests.sources.devices import Board, Fifo, iio_tree, sine
from tests.support import of_topic, recording

RATE = 8000
VOLTS = 0.5 / 2**0.5 * 650  # 229.8 V


def pqmon(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wave(degrees=0, peak=0.5, **keys):
    return sine(2 * RATE, RATE, peak, degrees=degrees, **keys)


def install(config="", subtype="PCM_16", **waves):
    """A number stands for a sine at that angle. Each channel has the scale 650."""
    columns = [wave(each) if np.isscalar(each) else each for each in waves.values()]
    soundfile.write("in.wav", np.column_stack(columns).clip(-1, 1), RATE, subtype)
    channels = "".join(f"[channels.{role}]\nscale = 650\n" for role in waves)
    Path("c.toml").write_text(f'{config}\n[source]\ntype = "file"\npath = "in.wav"\n{channels}')


def probe():
    result = pqmon("check", "-c", "c.toml", "--probe")
    return result, re.findall(r"^(?:Fault|Check): .*", result.stdout, re.MULTILINE)


WYE = {"U1": 0, "U2": -120, "U3": 120, "I1": -25, "I2": -145, "I3": 95}
DELTA = 'grid.wiring = "delta"'


def test_levels_and_frequency_need_no_whole_number_of_cycles():
    install(U1=wave(frequency_hz=49.87) + wave(peak=0.02, frequency_hz=5 * 49.87))
    result, findings = probe()
    assert (result.exit_code, findings) == (0, [])
    assert f"{VOLTS * np.hypot(1, 0.04):.2f} V" in result.stdout
    assert "Frequency: 49.870 Hz" in result.stdout


@pytest.mark.parametrize(
    ("config", "waves", "rotation"),
    [
        ("", WYE, "L1-L2-L3"),
        ("", WYE | {"I1": -75, "I2": 165, "I3": 45}, "L1-L2-L3"),  # an idling motor
        (DELTA, WYE | {"I1": -105, "I2": 135, "I3": 15}, "L1-L2-L3"),
        (DELTA, {"U1": 0, "U2": -120, "I1": -55, "I3": 65}, "L1-L2-L3"),
        ("", {"U1": 0, "U2": 180, "I1": 10, "I2": 170}, None),
        ("", {"U1": 0, "UN": wave(peak=0)}, None),
    ],
)
def test_a_sound_installation_has_no_findings(config, waves, rotation):
    install(config, **waves)
    result, findings = probe()
    assert (result.exit_code, findings) == (0, [])
    assert re.findall("Phase rotation: (.*)", result.stdout) == [rotation] * bool(rotation)


NOISE = np.random.default_rng(0).normal(0, 0.001, 2 * RATE)


@pytest.mark.parametrize(
    ("config", "waves", "status", "finding"),
    [
        ("", {"U1": wave(peak=1.05)}, 1, "U1 is clipping: (19|20) %"),  # 1 - 2/π · asin(1/1.05)
        ("", {"U1": NOISE}, 1, "U1 carries no mains voltage"),
        ("", {"U1": wave(peak=0)}, 1, "U1 carries no mains voltage"),
        ("", {"U1": wave(peak=0.25)}, 1, "U1 reads 114.9 V.*pqmon calibrate"),
        ("", {"U1": wave() + 0.1}, 1, "U1 has 65 V of DC.*offset = 0.(1|0999)"),
        ("", {"U1": wave(frequency_hz=60)}, 1, "60.00 Hz.*set it to 60"),
        ("", {"U1": wave(frequency_hz=40)}, 1, "sample rate is about 10000 and not 8000"),
        ("grid.nominal_voltage = 414", {"U1": wave(peak=0.9)}, 0, "uses 90 % .* a swell would clip"),
        ("grid.nominal_voltage = 9", {"U1": wave(peak=0.02)}, 0, "uses only 2.0 %"),
        ("", {"U1": 0, "I1": NOISE}, 0, "I1 carries no current"),
        ("", {"U1": 0, "I1": wave(180, 0.0005)}, 0, "I1 carries no current"),
        ("", {"U1": 0, "I1": 160}, 0, "I1 shows power flowing back.*clamp is reversed:"),
        ("", WYE | {"I2": 35}, 0, "I2 shows power flowing back.*clamp is reversed:"),
        (DELTA, WYE | {"I1": 150, "I2": -150, "I3": 90}, 0, "I1 shows power flowing back"),
        ("", WYE | {"I1": -145}, 0, "I1 shows .* or it is on L2"),
        ("", WYE | {"I1": 80}, 0, "I1 leads its voltage by 80°.* on L3"),
        ("", {"U1": 0, "U2": 120, "U3": -120, "I2": 95}, 0, "rotation is reversed .L1-L3-L2"),
        ("", WYE | {"U2": 60}, 1, "U2 seems inverted"),
        ("", WYE | {"U1": 180}, 1, "U1 seems inverted"),
        ("", WYE | {"U3": 0}, 1, "each is on its own phase"),
        ("", {"U1": 0, "U2": -120}, 1, "U2 is at -120° from U1, where split-phase has 180°"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_one_mistake_gives_one_finding(config, waves, status, finding):
    install(config, **waves)
    result, findings = probe()
    assert (result.exit_code, len(findings)) == (status, 1), result.output
    assert re.search(finding, findings[0])


def test_a_negative_scale_mends_a_reversed_clamp():
    install(U1=0, I1=160)
    assert (
        "Nothing is amiss"
        in pqmon("check", "-c", "c.toml", "--probe", "--set", "channels.I1.scale=-1").stdout
    )


def test_a_real_board_reads_as_its_recordings_notes_say(tmp_path):
    data = recording("arup-pqm/laptop1.out").read_bytes()
    channels = "[channels]\nU1 = {input = 5, scale = 0.0489}\nI1 = {input = 3, scale = 2.44e-5}"
    Path("c.toml").write_text(f'[source]\ntype = "serial"\nport = "port"\nsample_rate = 7812.5\n{channels}')
    with Board(tmp_path / "port", lambda: [data]):
        result, findings = probe()
    volts, amperes, hz = (
        float(re.search(rf"([\d.]+) {unit}\b", result.stdout.split("Read")[1])[1])
        for unit in ("V", "A", "Hz")
    )
    # The notes are for all 10 s, in which the supply and the laptop's load move a little.
    assert (volts, amperes, hz) == (
        pytest.approx(247.04, abs=0.5),
        pytest.approx(0.152, rel=0.1),
        pytest.approx(49.975, abs=0.02),
    )
    assert result.exit_code == 0
    assert not [each for each in findings if "reversed" in each]


def test_a_source_that_is_missing_or_silent_fails_the_probe(tmp_path):
    _, node, source = iio_tree(tmp_path, {"voltage0": "le:s16/16"})
    keys = [f"--set=source.{key}={value}" for key, value in source.items()] + [
        "--set=acquisition.timeout_s=0.5"
    ]
    result = pqmon("check", "--probe", *keys)
    assert (result.exit_code, "cannot be opened" in result.stderr) == (1, True)
    with Fifo(node):
        result = pqmon("check", "--probe", *keys)
    assert (result.exit_code, "sent nothing for 0.5 s" in result.stderr) == (1, True)


def test_lost_samples_are_a_fault_and_are_not_measured_across(tmp_path):
    def lines():
        yield b"".join(b"%d %d\n" % (n, value) for n, value in enumerate(wave(peak=325)) if n != 999)
        yield b"".join(b"%d %d\n" % each for each in enumerate(np.tile(wave(peak=325), 2), start=2 * RATE))

    Path("c.toml").write_text(f'[source]\ntype = "serial"\nport = "port"\nsample_rate = {RATE}')
    with Board(tmp_path / "port", lines):
        assert probe()[1] == ["Fault: samples were lost once: the device's counter jumped."]


def test_calibration_makes_the_analyzer_agree_with_the_meters():
    # A 5 Hz coupling corner on the current's input: 0.5 % low and 5.7° early. The clamp is reversed too.
    corner = 1 / (1 - 5j / 50)
    install(U1=wave(peak=0.3) + 0.05, I1=wave(180 + np.angle(corner, deg=True), 0.1 * abs(corner)))
    before = Path("c.toml").read_text()
    shown = pqmon("calibrate", "-c", "c.toml", "231,4V", "i1=8.5", "--resistive")
    assert Path("c.toml").read_text() == before
    assert tomllib.loads(shown.stdout)["channels"] == {
        "U1": pytest.approx({"scale": 231.4 * 2**0.5 / 0.3, "offset": 0.05}, rel=1e-3),
        "I1": pytest.approx({"scale": -8.5 * 2**0.5 / 0.1 / 0.995, "phase_deg": -5.71}, rel=1e-3),
    }
    for _ in range(2):  # a second time changes nothing
        assert (
            pqmon("calibrate", "-c", "c.toml", "U1=231.4", "I1=8.5", "--resistive", "--write").exit_code == 0
        )
    window = of_topic(analyze_file("in.wav", config=load_config("c.toml")), "measurement.window")[4]
    assert [window["channels"][role]["rms"] for role in ("U1", "I1")] == pytest.approx([231.4, 8.5], rel=1e-4)
    assert window["power"]["L1"]["active_w"] == pytest.approx(231.4 * 8.5, rel=2e-4)
    assert window["power"]["L1"]["reactive_var"] == pytest.approx(0, abs=0.5)


def test_calibrating_one_of_the_default_channels_keeps_the_others():
    Path("c.toml").write_text('grid.wiring = "wye"\n')
    assert pqmon("calibrate", "-c", "c.toml", "U2=460", "--write").exit_code == 0
    assert {role: each.scale for role, each in load_config("c.toml").channels.items()} == {
        "U1": 1,
        "U2": 2,
        "U3": 1,
    }


@pytest.mark.parametrize(
    ("waves", "arguments", "status", "message"),
    [
        ({"U1": wave(peak=1.05)}, "U1=230", 1, "U1 is clipping"),
        ({"U1": NOISE}, "U1=230", 1, "no mains wave"),
        ({"U1": wave() * np.repeat([1, 0.8], RATE)}, "U1=230", 1, "try again when it is steady"),
        ({"U1": 0, "I1": -40}, "I1=5 --resistive", 1, "40° from its voltage"),
        ({"U1": 0}, "U2=230", 2, "use one of U1"),
        ({"U1": 0}, "U1=0", 2, "above 0"),
        ({"U1": 0}, "U1=11,000", 2, "such as U1=231.4"),
        ({"U1": 0}, "U1=5A", 2, "measured in V"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_calibration_that_would_be_wrong_is_refused(waves, arguments, status, message):
    install(**waves)
    before = Path("c.toml").read_text()
    result = pqmon("calibrate", "-c", "c.toml", "--write", *arguments.split())
    assert (result.exit_code, Path("c.toml").read_text()) == (status, before)
    assert message in result.stderr


def test_devices_are_listed_by_names_that_last(tmp_path, monkeypatch):
    iio_tree(tmp_path, {"voltage0": "le:s16/16", "timestamp": "le:s64/64"}, name="ads131e08")
    due = ListPortInfo(str(tmp_path / "ttyACM3"))
    due.vid, due.pid = 0x2341, 0x003E
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id" / "usb-Due").symlink_to(due.device)
    monkeypatch.setattr(devices, "comports", lambda: [due])
    monkeypatch.setattr(devices, "SERIAL_LINKS", tmp_path / "by-id")
    monkeypatch.setattr(devices, "IIO_SYSFS_DIRECTORY", str(tmp_path / "sys"))
    with closing(AudioServer()) as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        server.start()
        listing = pqmon("devices").stdout
    assert 'device = "pulse"  # ' in listing
    assert re.search(rf'port = "{tmp_path}/by-id/usb-Due"  # .*framing = "daqopen"', listing)
    assert 'device = "ads131e08"  # now iio:device0, inputs voltage0\n' in listing
