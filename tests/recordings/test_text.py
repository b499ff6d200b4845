from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pqmon.errors import InputError
from pqmon.recordings import open_recording
from tests.recordings.made import mains, read_all

RATE = 5000
TIMES = np.arange(600) / RATE
WAVES = np.round(mains(TIMES, 2) * [1, 0.04], 3)
START = datetime(2024, 3, 25, 23, 59, 59, 950_000, tzinfo=UTC)  # midnight falls inside the file


def table(head, row, foot=""):
    rows = (
        row.format(n=n, t=t, ms=t * 1e3, us=t * 1e6, before=t - 0.06, u=u, i=i, ku=u / 1e3, mi=i * 1e3,
                   at=START + timedelta(seconds=t), unix=START.timestamp() + t,
                   days=45_377 + (t - 0.05) / 86_400)  # a spreadsheet's day 45377 is 26 March 2024
        for n, (t, (u, i)) in enumerate(zip(TIMES, WAVES, strict=True))
    )  # fmt: skip
    return head + "\n".join(rows) + "\n" + foot


def beside(settings, row):
    """Settings in the columns to the left of the first rows."""
    lines = table("", row).splitlines()
    cells = settings + [",,"] * len(lines)
    return "".join(line.replace("@", each) + "\n" for each, line in zip(cells, lines, strict=False))


def commas(text):
    return text.replace(".", ",")


def opened(tmp_path, content, sample_rate=None):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_recording(path, sample_rate)


PLAIN = table("time,U (V),I (A)\n", "{t:.4f},{u:.3f},{i:.3f}")

# name: (text, the inputs' names or None, their units)
DIALECTS = {
    "plain": (PLAIN, ["U", "I"], "VA"),
    "no heading": (table("", "{t:.4f},{u},{i}"), ["", ""], ""),
    "no last line end": (PLAIN.rstrip(), ["U", "I"], "VA"),
    "quoted": (table('"t","U","I"\n', '"{t:.4f}","{u}","{i}"'), ["U", "I"], ""),
    "quoted decimal commas": (commas(table("t,U,I\n", '"{t:.4f}","{u}","{i}"')), ["U", "I"], ""),
    "semicolons": (commas(table("sep=;\nZeit [s];U [V];I [A]\n", "{t:.4f};{u};{i}")), ["U", "I"], "VA"),
    "tabs": (commas(table("t/ms\tU/V\tI/A\n", "{ms:.1f}\t{u}\t{i}")), None, "VA"),
    "spaces": (table("Time (s)  U (V)  I (A)\n", "  {t:.4f} {u:10.3f} {i:10.3f}"), ["U", "I"], "VA"),
    "spaces and decimal commas": (commas(table("", "{t:.4f} {u} {i}")), None, ""),
    "bars": (table("t | U | I\n", "{t:.4f} | {u} | {i}"), ["U", "I"], ""),
    "prefixed units": (table("t (µs),U (kV),I (mA)\n", "{us:.0f},{ku:.6f},{mi:.0f}"), ["U", "I"], "VA"),
    "units in the cells": (table("t,U,I\n", "{ms:.1f} ms,{u} V,{mi:.0f}mA"), ["U", "I"], "VA"),
    "a row of units, not all known": (table("t,U,I\nms,kV,-\n", "{ms:.1f},{ku:.6f},{i}"), ["U", "I"], "V"),
    "time last": (table("U,I,time\n", "{u},{i},{t:.4f}"), ["U", "I"], ""),
    "row numbers and time": (table(",t,U,I\n", "{n},{t:.4f},{u},{i}"), ["U", "I"], ""),
    "a column of text": (table("t,state,U,I\n", "{t:.4f},ok,{u},{i}"), ["U", "I"], ""),
    "microseconds without a unit": (table("t,U,I\n", "{us:.0f},{u},{i}"), ["U", "I"], ""),
    "title, blank rows and footer": (
        table("Mill 3, feeder 2,\n,,\nt,U,I\n", "{t:.4f},{u},{i}\n,,", "Mean,0.1,0.2\nEnd of data\n"),
        ["U", "I"],
        "",
    ),
    "numpy": (table("# t U I\n", "{t:.18e} {u:.18e} {i:.18e}"), ["U", "I"], ""),
    "rate in a comment": (table("# Sample rate: 5 kHz\nU,I\n", "{u},{i}"), ["U", "I"], ""),
    "rate with a thousands mark": (table("Sample rate: 5,000 Hz\nU,I\n", "{u},{i}"), ["U", "I"], ""),
    "rate with its unit in the key": (table("# sample_rate_hz=5000\nU,I\n", "{u},{i}"), ["U", "I"], ""),
    "R": (table('"t" "U" "I"\n', '"{n}" {t:.4f} {u} {i}'), ["U", "I"], ""),
    "pandas, unnamed columns": (table("0,1,2\n", "{t:.4f},{u},{i}"), None, ""),
    "pandas, time spans": (table("t,U,I\n", "0 days 00:00:0{t:.6f},{u},{i}"), ["U", "I"], ""),
    "Keysight": (table("x-axis,1,2\nsecond,Volt,Ampere\n", "{before:+.6E},{u:+.6E},{i:+.6E}"), None, "VA"),
    "Keysight, empty first rows": (
        table("x-axis,1,2\nsecond,Volt,Volt\n-60.4E-03,,\n-60.2E-03,,\n", "{before:+.6E},{u:+.6E},{i:+.6E}"),
        None,
        "VV",
    ),
    "Rigol, index": (
        table("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-02,2.0e-04\n", "{n},{u:e},{i:e},"),
        ["CH1", "CH2"],
        "VV",
    ),
    "Rigol, seconds": (
        table("X,CH1,CH2,\nSecond,Volt,Volt,\n", "{before:e},{u:e},{i:e},"), ["CH1", "CH2"], "VV",
    ),
    "Rigol, no index": (
        table("CH1(V),CH2(V),t0 = -0.06s, tInc = 0.0002,\n", "{u:+e},{i:+e},,"), ["CH1", "CH2"], "VV",
    ),
    "Siglent": (
        table(
            "Record Length,Analog:600\nSample Interval,CH1:0.0002\nVertical Units,CH1:V,CH2:A\n"
            "Vertical Scale,CH1:100,CH2:5\nSource,CH1,CH2\nSecond,Value,Value\n",
            "{before:.8f},{u},{i}",
        ),
        ["CH1", "CH2"],
        "VA",
    ),
    "Tektronix, settings above": (
        table(
            "Model,MSO0\n\nSample Interval,0.0002,\nRecord Length,600,\nProbe Attenuation,100,1\n"
            "Vertical Units,V,A\nVertical Offset,0,0\n,,\nLabel,Mains,\nTIME,CH1,CH2\n",
            "{before:.4e},{u},{i}",
        ),
        ["Mains", "CH2"],
        "VA",
    ),
    "Tektronix, settings for each channel": (
        table(
            "Channel,CH1,,Channel,CH2\nVertical Units,V,,Vertical Units,A\nLabels,,,\nTIME,CH1,CH2\n",
            "{before:.4e},{u},{i}",
        ),
        ["CH1", "CH2"],
        "VA",
    ),
    "Tektronix, settings beside": (
        beside(
            ["Record Length,6.0e+02,", "Sample Interval,2.0e-04,", ",,", "Vertical Units,V,"],
            "@,{before:.9f},{u},,@,{before:.9f},{i},",
        ),
        None,
        "VV",
    ),
    "LeCroy": (
        table(
            "LECROYWS0,1,Waveform\nSegments,1,SegmentSize,600\nSegment,TrigTime,TimeSinceSegment1\n"
            "#1,25-Mar-2024 10:00:00,0\nTime,Ampl,Ampl\n",
            "{before:g},{u},{i}",
        ),
        None,
        "",
    ),
    "PicoScope": (
        table("Time,Channel A,Channel B\n(ms),(V),(mV)\n\n", "{ms:.8f},{u},{mi:.3f}"),
        ["Channel A", "Channel B"],
        "VV",
    ),
    "Owon": (
        table(
            "Channel\t:,CH1,CH2\nFrequency\t:,F=50.00Hz,F=50.00Hz\nProbe attenuation\t:,100X,1X\n"
            "Time interval\t:,200.00uS,200.00uS\n\nindex,CH1_Voltage(V),CH2_Voltage(mV)\n",
            "{n},{u},{mi:.2f}",
        ),
        None,
        "VV",
    ),
    "Hantek": (table("#timebase=2000000(ps)\n,#voltbase=100(uV)\n#size=600\n", "{t:.5E},{u},{i}"), None, ""),
    "Hioki": (
        table('"INTERVAL",2E-4\n"VERT_UNITS","S","V","A"\n"SIGNAL","Time","U","I"\n"DATA"\n',
              "{t:E},{u},{i}"),
        ["U", "I"],
        "VA",
    ),
    "Rohde & Schwarz": (table("in s,C1 in V,C2 in A\n", "{before:.5E},{u:.5E},{i:.5E}"), None, "VA"),
    "Yokogawa": (
        table(
            '"Model","DLM0"\n"TraceName","U","I"\n"BlockSize",600,600\n"VUnit","V","A"\n'
            '"HResolution",2.0E-04,2.0E-04\n"HOffset",0.0,0.0\n"HUnit","s","s"\n"DisplayBlockSize",600,600\n\n',
            ",{u},{i}",
        ),
        ["U", "I"],
        "VA",
    ),
    "GW Instek": (
        table(
            "Memory Length,600,Memory Length,600,\nSource,CH1,Source,CH2,\n"
            "Vertical Units,V,Vertical Units,A,\n"
            "Sampling Period,2.000e-04,Sampling Period,2.000e-04,\nWaveform Data,,Waveform Data,,\n",
            "{before:e},{u},{before:e},{i},",
        ),
        None,
        "VA",
    ),
    "LabVIEW": (
        table(
            "LabVIEW Measurement\t\nDate\t2024/03/25\n***End_of_Header***\t\n\nSamples\t600\t600\t\n"
            "Y_Unit_Label\tVolts\tAmps\t\nX0\t0.0\t0.0\t\nDelta_X\t0.000200\t0.000200\t\n"
            "***End_of_Header***\t\t\t\nX_Value\tU\tI\tComment\n",
            "\t{u}\t{i}",
        ),
        ["U", "I"],
        "VA",
    ),
}  # fmt: skip


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_gives_the_same_samples(tmp_path, dialect):
    text, names, units = DIALECTS[dialect]
    recording = opened(tmp_path, text)
    samples, holes = read_all(recording)
    assert recording.info.sample_rate == pytest.approx(RATE, rel=1e-7)
    np.testing.assert_allclose(samples, WAVES, atol=1e-3)
    assert not holes
    assert "".join(each.unit or "" for each in recording.info.inputs) == units
    assert names in (None, [each.name for each in recording.info.inputs])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    recording = opened(tmp_path, PLAIN.replace("U (", "Tensão (").replace("\n", line_end).encode(encoding))
    assert recording.info.inputs[0].name == "Tensão"
    np.testing.assert_allclose(read_all(recording)[0], WAVES)
    assert not recording.warnings


@pytest.mark.parametrize(
    "stamp",
    [
        "{at:%Y-%m-%d %H:%M:%S.%f}",
        "{at:%Y-%m-%dT%H:%M:%S.%fZ}",
        "{at:%Y/%m/%d;%H:%M:%S.%f}",
        "{at:%d.%m.%Y %H:%M:%S,%f}",
        "{at:%m/%d/%Y %I:%M:%S.%f %p}",
        "{at:%d-%b-%Y %H:%M:%S.%f}",
        "{at:%Y%m%d %H:%M:%S.%f}",
        "{unix:.6f}",
        "{days:.12f}",
    ],
)
def test_dates_give_the_rate_and_the_start(tmp_path, stamp):
    recording = opened(tmp_path, table("", stamp + ";{u};{i}"))
    samples, holes = read_all(recording)
    assert recording.info.sample_rate == pytest.approx(RATE, rel=1e-6)
    assert recording.info.start_time == pytest.approx(START.timestamp(), abs=1e-6)
    np.testing.assert_allclose(samples, WAVES)
    assert not holes


def test_a_time_zone_moves_the_start(tmp_path):
    recording = opened(tmp_path, table("", "{at:%Y-%m-%dT%H:%M:%S.%f}+05:30,{u},{i}"))
    assert recording.info.start_time == pytest.approx(START.timestamp() - 5.5 * 3600, abs=1e-6)


def test_an_ambiguous_date_is_said_to_be_so(tmp_path):
    recording = opened(tmp_path, table("", "01/02/2024 10:00:0{t:.4f},{u},{i}"))
    assert "taken as 2024-02-01" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (table("", "{u}"), 1),
        (commas(table("", "{u}")), 1),
        (commas(table("Spannung in V\n", "{u}")), 1),
        (table("U,I\n", "{u},{i}"), 2),
        (table("sample,U,I\n", "{n},{u},{i}"), 2),
    ],
    ids=["one column", "decimal commas", "with a heading", "two columns", "row numbers"],
)
def test_without_times_the_rate_must_be_given(tmp_path, text, columns):
    with pytest.raises(InputError, match=r"no time column.*--sample-rate"):
        opened(tmp_path, text)
    np.testing.assert_allclose(read_all(opened(tmp_path, text, RATE))[0], WAVES[:, :columns])


@pytest.mark.parametrize(
    ("rate", "form"), [(12_800, ".4f"), (12_800, ".3f"), (44_100, ".6f"), (7812.5, ".5g")]
)
def test_rounded_times_leave_the_samples_as_they_are(tmp_path, rate, form):
    times = np.arange(30_000) / rate
    wave = np.round(mains(times), 2)
    recording = opened(tmp_path, "".join(f"{t:{form}},{u}\n" for t, u in zip(times, wave[:, 0], strict=True)))
    samples, holes = read_all(recording)
    assert recording.info.sample_rate == pytest.approx(rate, rel=1e-5)
    np.testing.assert_array_equal(samples, wave)
    assert not holes


def test_times_that_lose_digits_as_they_grow(tmp_path):
    times = np.arange(250_000) / 2048  # by the end, many rows share a stamp
    wave = np.round(mains(times), 2)
    text = "".join(f"{t:.5g},{u}\n" for t, u in zip(times, wave[:, 0], strict=True))
    samples, holes = read_all(opened(tmp_path, text))
    assert not holes
    np.testing.assert_array_equal(samples, wave)


def test_uneven_samples_are_resampled(tmp_path):
    times = np.cumsum(np.random.default_rng(1).uniform(0.6, 1.4, 3000)) / RATE
    text = "".join(f"{t:.9f},{u:.4f}\n" for t, u in zip(times, mains(times)[:, 0], strict=True))
    recording = opened(tmp_path, text)
    samples, holes = read_all(recording)
    assert not holes
    grid = times[0] + np.arange(len(samples)) / recording.info.sample_rate
    np.testing.assert_allclose(samples, mains(grid), atol=0.01)
    assert "unevenly" in recording.warnings[0]


def test_a_fast_oscilloscope_is_filtered_down(tmp_path):
    times = np.arange(100_000) / 2e6
    wave = mains(times)[:, 0] + 50 * np.sin(2 * np.pi * 245e3 * times)  # would fold down to 5 kHz
    recording = opened(tmp_path, "".join(f"{t:.7f},{u:.3f}\n" for t, u in zip(times, wave, strict=True)))
    samples, _ = read_all(recording)
    assert recording.info.sample_rate == 250_000
    assert len(samples) == 12_500
    np.testing.assert_allclose(samples[10:-10], mains(times[::8])[10:-10], atol=0.05)


@pytest.mark.parametrize("missing", [1, 57])
def test_missing_rows_are_a_hole(tmp_path, missing):
    lines = PLAIN.splitlines(keepends=True)
    del lines[301 : 301 + missing]
    recording = opened(tmp_path, "".join(lines))
    assert recording.info.sample_rate == RATE
    assert read_all(recording)[1] == [(300, missing)]


def test_two_exports_in_one_file_are_not_spliced(tmp_path):
    samples, holes = read_all(opened(tmp_path, PLAIN + PLAIN))
    assert (len(samples), holes) == (1200, [(600, None)])


def test_hex_words_with_a_counter_that_wraps(tmp_path):
    counts = np.rint(WAVES[:, 0] * 20).astype(int)
    lines = [f"{n % 32:04x} {count & 0xFFFF:04x}\n" for n, count in enumerate(counts)]
    del lines[100:103]
    samples, holes = read_all(opened(tmp_path, "".join(lines), RATE))
    np.testing.assert_array_equal(samples[:, 1], np.delete(counts, [100, 101, 102]))
    assert holes == [(100, 3)]


@pytest.mark.parametrize("cell", ["", "NaN", "#VALUE!", "1.2.3", "9.9e37"])
def test_a_bad_cell_is_missing_and_not_zero(tmp_path, cell):
    lines = PLAIN.splitlines()
    lines[101] = f"0.0200,{cell},1.0"
    samples, _ = read_all(opened(tmp_path, "\n".join(lines)))
    assert np.argwhere(np.isnan(samples)).tolist() == [[100, 0]]


def test_a_bad_cell_is_reported_with_its_line(tmp_path):
    recording = opened(tmp_path, PLAIN.replace("0.0200,", "0.0200,oops"))
    read_all(recording)
    assert "Line 102: column 2 holds 'oops" in recording.warnings[0]


def test_a_bad_cell_in_the_first_rows_does_not_cost_the_headings(tmp_path):
    recording = opened(tmp_path, table("t,U (kV)\n", "{t:.4f},{ku:.6f}").replace("0.0004,", "0.0004,x"))
    np.testing.assert_allclose(read_all(recording)[0][-1], WAVES[-1, :1])


def test_two_rows_that_ran_together_are_not_a_spike(tmp_path):
    lines = table("", "{mi:.0f},{mi:.0f}").splitlines()
    lines[300:302] = [lines[300] + lines[301].lstrip("-")]
    recording = opened(tmp_path, "\n".join(lines), RATE)
    assert np.isnan(read_all(recording)[0][300]).all()
    assert "Line 301" in recording.warnings[0]


@pytest.mark.parametrize("cut", [3, 9, 18])
@pytest.mark.parametrize("zeros", [0, 4000])
def test_a_truncated_file_gives_its_whole_rows_and_a_warning(tmp_path, cut, zeros):
    recording = opened(tmp_path, PLAIN[:-cut] + "\0" * zeros)
    np.testing.assert_allclose(read_all(recording)[0], WAVES[:-1])
    assert recording.warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,U\n", "no rows of numbers"),
        (b"PK\x03\x04" + bytes(50), "a ZIP archive"),
        (bytes(range(256)) * 4, "not WAV, FLAC, COMTRADE, MATLAB, NumPy or a table"),
        (b"1.5," * 2000 + b"\n", "transpose it"),
        ("\n".join(PLAIN.splitlines()[:0:-1]), "runs backwards"),
        (b"1.5," * 20_000, "line 1: longer than 65536"),
        ((b"1.5," * 1100 + b"\n") * 10, "1100 inputs; pqmon reads from 1 to 1024"),
        (b"".join(b"2024-03-25 10:%02d:00,230.%d\n" % (n, n % 3) for n in range(60)), "not a waveform"),
        (b"".join(b"%de-9,%d\n" % (n, n % 3) for n in range(60)), "the limit is 100,000,000"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 99 else "",
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, content)
