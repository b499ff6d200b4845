"""Real recordings give the figures in the notes that come with them.

Tolerances: 0.1 % for voltages (Class A), 0.05 points for a voltage's THD (Class I), a cycle for event times.
"""

import json

import pytest
import soundfile
from pytest import approx

import pqmon
from tests.offline.command import analyze, events, mean, phases, records_of
from tests.support import of_topic, recording, run_pqmon

WINDOW, SEGMENT = "measurement.window", "measurement.segment"
BRAZIL = "brazil-dfr/2020_04_15_14h14min29s_fault.cfg"


def ten_second_frequencies(records):
    return [each["frequency_hz"] for each in of_topic(records, "measurement.frequency")][:6]


def test_openpmu_through_a_process_of_its_own():
    path = recording("openpmu/example.flac")
    result = run_pqmon("analyze", path, "--scale", 771.3, "--current", 2, "--format", "jsonl")
    assert result.returncode == 0, result.stderr
    assert "nominal voltage of 230 V" in result.stderr
    records = [json.loads(line) for line in result.stdout.splitlines()]
    assert mean(records, WINDOW, "channels", "U1", "rms") == approx(230, rel=1e-3)
    for topic in (WINDOW, SEGMENT):
        assert mean(records, topic, "frequency_hz") == approx(50.1055, abs=0.001)
        assert mean(records, topic, "channels", "U1", "thd_pct") == approx(3.31, abs=0.05)
        for order, percent in ((5, 2.31), (7, 2.25)):
            volts = mean(records, topic, "channels", "U1", "harmonics_rms", order)
            assert volts / 2.3 == approx(percent, abs=0.05)
    assert mean(records, WINDOW, "channels", "I1", "thd_pct") == approx(45.7, abs=0.2)
    assert max(each["channels"]["U1"]["tihd_pct"] for each in of_topic(records, SEGMENT)) < 0.25
    expected = [50.1008, 50.1059, 50.1065, 50.1043, 50.1068, 50.1088]
    assert ten_second_frequencies(records) == approx(expected, abs=0.001)
    assert not of_topic(records, "event.") + of_topic(records, "status.gap")


def test_openpmu_without_a_flag():
    result = analyze(recording("openpmu/example.flac"))
    assert "Audio carries no volts" in result.stderr
    for text in ("0.2982", "of full scale", "50.10", "3.3", "No events"):
        assert text in result.stdout


def test_enf_whu_at_400_samples_a_second():
    records = records_of(recording("enf-whu/001_ref.wav"), "--topics", "measurement.frequency,event")
    expected = [50.0374, 50.0345, 50.0360, 50.0379, 50.0362, 50.0366]
    assert ten_second_frequencies(records) == approx(expected, abs=0.001)
    assert not of_topic(records, "event.")


def test_arup_hex_lines():
    records = records_of(
        recording("arup-pqm/laptop1.out"),
        *("--sample-rate", 7812.5, "--scale", 0.0489, "--current", 3, "--current-scale", 2.44e-5),
    )
    assert mean(records, WINDOW, "channels", "U1", "rms") == approx(247.04, rel=1e-3)
    assert mean(records, SEGMENT, "channels", "U1", "dc") == approx(1.48, abs=0.02)
    assert mean(records, WINDOW, "frequency_hz") == approx(49.975, abs=0.002)
    assert mean(records, WINDOW, "channels", "U1", "thd_pct") == approx(3.44, abs=0.05)
    assert mean(records, WINDOW, "channels", "I1", "rms") == approx(0.152, abs=0.001)
    assert mean(records, WINDOW, "channels", "I1", "thd_pct") == approx(110, abs=1)
    assert mean(records, WINDOW, "power", "total", "active_w") == approx(23.5, abs=0.1)
    assert not of_topic(records, "event.") + of_topic(records, "status.gap")


def test_mhkit_dates_and_six_channels():
    records = records_of(recording("mhkit/2020224_181521_PowRaw.csv"))
    (segment,) = of_topic(records, SEGMENT)
    assert list(segment["channels"]) == ["U1", "U2", "U3", "I1", "I2", "I3"]
    assert phases(records, SEGMENT, "rms") == approx([8040, 7830, 8074], rel=1e-3)
    assert phases(records, SEGMENT, "thd_pct") == approx([1.85, 1.06, 1.80], abs=0.05)
    assert segment["frequency_hz"] == approx(59.961, abs=0.005)
    assert segment["time"] == approx(1582568121.5, abs=0.02)  # 2020-02-24 18:15:21.5


def test_brazil_agrees_with_the_recorder_itself():
    records = records_of(recording(BRAZIL))
    sag, inception = events(records)
    assert (inception["topic"], inception["incident"]) == ("event.transient", sag["incident"])
    assert inception["elapsed_s"] == approx(0.2, abs=0.002)  # the recorder triggered 10 ms later
    assert (sag["topic"], sag["phases"]) == ("event.sag", ["U1", "U2"])
    assert (sag["elapsed_s"], sag["duration_s"]) == approx((0.212, 0.067), abs=1 / 60)
    assert sag["magnitude_pct"] == approx(34.9, abs=2)
    calm = [each for each in of_topic(records, WINDOW) if 1.5 <= each["elapsed_s"] + 0.1 <= 3.5]
    assert phases(calm, WINDOW, "rms") == approx([128_053, 128_018, 128_077], rel=1e-3)
    assert mean(calm, WINDOW, "frequency_hz") == approx(59.9617, abs=0.002)


def test_brazils_other_line_trips_and_stays_off():
    assert "or choose --voltage 21,22,23" in analyze(recording(BRAZIL)).stderr
    result = analyze(recording(BRAZIL), "--voltage", "21,22,23", "--format", "jsonl", "--topics", "event.sag")
    assert "a 60 Hz grid" in result.stderr  # though the dead line rings at 47 Hz
    (sag,) = events(map(json.loads, result.stdout.splitlines()))
    assert (sag["phases"], "partial" in sag["flags"]) == (["U1", "U2", "U3"], True)
    assert sag["elapsed_s"] + sag["duration_s"] == approx(59_136 / 15_360, abs=1 / 60)


def test_keating_transient():
    (transient,) = events(records_of(recording("keating/keating_1999.CFG")))
    assert (transient["category"], "U3" in transient["phases"]) == ("oscillatory transient", True)
    assert transient["elapsed_s"] == approx(0.0222, abs=0.002)
    assert 5000 <= transient["oscillation_hz"] <= 6000
    assert transient["peak_v"] == approx(129, abs=3)
    assert transient["magnitude_pct"] == approx(100 * transient["peak_v"] / 347 / 2**0.5)


def test_strathmore_loses_a_phase():
    sag, swell = events(records_of(recording("strathmore/test1.cfg")))
    assert (sag["topic"], swell["topic"]) == ("event.sag", "event.swell")
    assert sag["phases"] == swell["phases"] == ["U3"]
    assert (sag["elapsed_s"], sag["duration_s"]) == approx((0.985, 5.10), abs=0.02)
    assert (sag["magnitude_pct"], swell["magnitude_pct"]) == approx((2.1, 111), abs=1)


@pytest.mark.parametrize(
    ("name", "volts", "frequency_hz"),
    [
        ("ge850/real_1999_bin.cfg", [129.05, 126.81, 130.69], 50.028),
        ("float32-relay/Comtrade1.cfg", [130_620, 130_950, 130_590], 59.997),
    ],
)
def test_relays_on_a_healthy_grid(name, volts, frequency_hz):
    records = records_of(recording(name))
    assert phases(records, WINDOW, "rms") == approx(volts, rel=1e-3)
    assert mean(records, WINDOW, "frequency_hz") == approx(frequency_hz, abs=0.005)
    assert not of_topic(records, "event.") + of_topic(records, "status.gap")


def test_wisp_earth_faults():
    records = records_of(recording("wisp/1.cfg"))
    sag, swell = (of_topic(events(records), topic)[0] for topic in ("event.sag", "event.swell"))
    assert (sag["phases"], swell["phases"]) == (["U2"], ["U1", "U3"])
    assert sag["elapsed_s"] == approx(0.094, abs=0.02)
    assert (sag["magnitude_pct"], swell["magnitude_pct"]) == approx((60, 133), abs=3)
    assert {each["topic"] for each in events(records)} == {"event.sag", "event.swell"}
    assert not of_topic(records, "status.gap")


def test_tektronix_three_cycles():
    (segment,) = of_topic(records_of(recording("tektronix/CH1.CSV")), SEGMENT)
    values = segment["channels"]["U1"]
    assert (values["rms"], segment["frequency_hz"], values["thd_pct"]) == approx((109.7, 60, 2.4), abs=0.05)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("brazil-dfr/2020_04_15_14h13min34s_disturbance.cfg", ["60 samples a second", "not a waveform"]),
        ("wisp/5.cfg", ["BINARY32", "202 samples", "no mains voltage"]),
        ("cn-1991/ascii_1991.cfg", ["COMTRADE 1991", "2131 samples", "Ua对侧"]),
        ("python-comtrade/sample_ascii.cff", ["40 samples", "no voltage channel"]),
        ("python-comtrade/sample_iso8859-1.cfg", ["Estação de Medição", "no voltage channel"]),
        ("rigol/DS2072A-4.csv", ["10000 samples a second", "is not mains"]),
    ],
)
def test_files_without_mains_say_so(name, words):
    result = analyze(recording(name), status=2)
    assert not result.stdout
    assert [each for each in words if each not in result.stderr] == []


def test_rises_of_the_whole_wave_are_no_transients():
    samples, rate = soundfile.read(recording("sp-cup/Train_Grid_G_P7.wav"), frames=120_000)
    topics = {each["topic"] for each in pqmon.analyze(samples, rate)}
    assert "event.rvc" in topics
    assert not topics & {"event.transient", "event.transient_storm"}
