"""The kinds of file that people really have, made anew here, and the shared examples of them."""

import re
import zipfile

import numpy as np
import pytest

from pqmon import Config, InputError
from pqmon.offline.draft import Choices
from pqmon.offline.plan import make_plan
from pqmon.recordings import open_recording
from pqmon.recordings.arrays.memory import ArrayRecording
from tests.offline.command import analyze
from tests.offline.test_inference import inputs, planned
from tests.recordings.made import analog, comtrade_parts, mains, read_all, save_comtrade
from tests.support import recording

RATE = 2000


def said(*arguments, status=0):
    return analyze(*arguments, status=status).output


@pytest.mark.parametrize(
    ("heading", "waves", "expected"),
    [
        ("1-VGERA,2-VGERB,3-VGERC,4-VN", "uvwh", "U1=1 U2=2 U3=3"),
        ("VN,Red,Yellow,Blue", "muvw", "U1=2 U2=3 U3=4"),
        ("V0,V1,V2", "uvw", "U1=1 U2=2 U3=3"),
        ("V1,V2,V3,V4", "huvw", "U1=2 U2=3 U3=4"),
        ("Vaux,Bus R,Bus S,Bus T", "xuvw", "U1=2 U2=3 U3=4"),
        ("Vmag1,Vmag2,Vmag3", "uvw", "U1=1 U2=2 U3=3"),
        ("Va,Vb,Vc,Vsync", "uv0w", "U1=1 U2=2 U3=3"),  # a lost phase stays lost
        ("Vgrid,CH2,CH3,CH4", "uijk", "U1=1"),
        ("3U0,Supply", "mu", "U1=2"),
        ("Neutral voltage,Voltage L1-N", "mu", "U1=2"),
        ("V0", "u", "U1=1"),
        (
            "a (volt),b (volt),c (volt),d (Amps),e (Amps),f (Amps),g (Amps)",
            "uvwhijk",
            "U1=1 U2=2 U3=3 I1=5 I2=6 I3=7",
        ),
        ("CH1 (V),CH2 (A),CH3 (A)", "uij", "U1=1 I1=2"),
        ("Ia (V),Ib (V),Ic (V),Vgrid (V)", "uvwx", "U1=4"),  # clamps that give volts
        ("Ipcc,Vpcc", "ui", "U1=2 I1=1"),
        ("VGEN_A,VGEN_B,VGEN_C,IGEN_A,IGEN_B,IGEN_C", "uvwijk", "U1=1 U2=2 U3=3 I1=4 I2=5 I3=6"),
        ("s.Vc,s.Va,s.Vb", "wuv", "U1=2 U2=3 U3=1"),
        ("Volts,Amps", "ui", "U1=1 I1=2"),
        ("Канал 1 (ампер),Канал 2 (вольт)", "iu", "U1=2 I1=1"),
        ("通道1（安）,通道2（千伏）", "iu", "U1=2 I1=1"),
        ("C相电压,A相电压,B相电压,A相电流,B相电流,C相电流", "wuvijk", "U1=2 U2=3 U3=1 I1=4 I2=5 I3=6"),
    ],
)
def test_the_signal_outranks_the_name(tmp_path, heading, waves, expected):
    assert inputs(planned(tmp_path, heading, waves)) == expected


@pytest.mark.parametrize("amperes", [30, 100, 500])
@pytest.mark.parametrize("faulted", [[0], [1, 2], [0, 1, 2]])
@pytest.mark.parametrize("lines", [1, 3])
def test_an_unnamed_current_shows_itself_by_its_surge(amperes, faulted, lines):
    times = np.arange(RATE) / RATE
    volts, currents = mains(times, 3), mains(times - 0.001, 3, amperes)
    volts[800:950, faulted] *= 0.5
    currents[800:950, faulted] *= 12
    columns = faulted[:1] if lines == 1 else [0, 1, 2]
    table = ArrayRecording(np.column_stack([currents[:, columns], volts[:, columns]]), RATE)
    assert inputs(make_plan(table, Config(), Choices())) == ("U1=2" if lines == 1 else "U1=4 U2=5 U3=6")


@pytest.mark.parametrize("fault", [slice(600), slice(200, None), slice(300, 1700)])
def test_unnamed_phases_are_found_although_an_earth_fault_lasts(fault):
    volts = mains(np.arange(RATE) / RATE, 3)
    volts[fault] -= 0.9 * volts[fault, :1]
    assert inputs(make_plan(ArrayRecording(volts, RATE), Config(), Choices())) == "U1=1 U2=2 U3=3"


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("t, мс;Ia, А;Ua, кВ", "cp1251"), ("t/ms;Ia/A;Ua/кВ", "cp1251"), ("t/ms;Ia/A;Ua/千伏", "gbk")],
)
def test_a_unit_shows_the_code_page(tmp_path, heading, encoding):
    times = np.arange(400) / RATE
    table = np.column_stack([1000 * times, mains(times, rms=9), mains(times, rms=6)])
    np.savetxt(tmp_path / "a.csv", table, "%.5f", ";", header=heading, comments="", encoding=encoding)
    assert read_all(open_recording(tmp_path / "a.csv"))[0][:, 1].std() == pytest.approx(6000)


def test_a_neutral_is_never_the_supply_and_is_questioned_if_given(tmp_path):
    plan = planned(tmp_path, "Va,Vb,Vc,Vn", "uvwh", voltages=["4"])
    assert "If that is the supply, name it with --voltage" in str(plan.warnings)
    with pytest.raises(InputError, match="no voltage channel of a phase"):
        planned(tmp_path, "Vn,Ia", "ui")


def relay(tmp_path, rates, times, data_type="ASCII", unit="V", ratio="1,1,P", extra=b""):
    counts = np.rint(mains(times) / 0.02)
    parts = comtrade_parts(
        counts,
        [analog("Va", unit, ratio=ratio)],
        rates=rates,
        stamps=np.rint(times * 1e6),
        data_type=data_type,
    )
    return save_comtrade(tmp_path, parts[0], parts[1] + extra)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize(
    ("rates", "warning"),
    [
        ([(2000, 300), (1000, 700)], None),
        ([(2000, 300), (1000, 400)], None),  # lengths, which happen to rise
        ([(2000, 300), (1000, 700), (1000, 700), (0, 0)], None),
        ([(2000, 300), (1000, 450)], "700 samples, and not the stated 450"),
    ],
)
def test_all_the_rows_are_read_whatever_the_counts_say(tmp_path, data_type, rates, warning):
    times = np.concatenate([np.arange(300) / 2000, 0.1495 + np.arange(1, 401) / 1000])
    opened = open_recording(relay(tmp_path, rates, times, data_type))
    samples, holes = read_all(opened)
    assert (len(samples), holes) == (pytest.approx(1100, abs=1), [])
    assert samples[:1000] == pytest.approx(mains(np.arange(1000) / 2000), abs=1)
    assert [each for each in opened.warnings if "unevenly" not in each] == [
        f"The data has {warning}. All are read."
    ] * bool(warning)


def test_what_is_left_out_stands_next_to_no_events(tmp_path):
    times = np.arange(1000) / RATE
    assert re.search(r"No events.\n.*holds 1000 of its 4000", said(relay(tmp_path, [(RATE, 4000)], times)))
    stale = b"".join(b"%d,0,5\r\n" % number for number in range(1, 31))
    assert re.search(r"No events.\n.*30 rows", said(relay(tmp_path, [(RATE, 1000)], times, extra=stale)))
    slow = np.concatenate([times, times[-1] + np.arange(1, 101) / 50])
    assert re.search(r"No events.\n.*2 s in all", said(relay(tmp_path, [(RATE, 1000), (50, 1100)], slow)))
    rows = [f"{time:.4f},{volts:.1f}" for time, volts in zip(times, mains(times)[:, 0], strict=True)]
    (tmp_path / "t.csv").write_text("\n".join(["t,U", *rows[:950], *(row[6:] for row in rows[950:])]))
    assert re.search(r"No events.\n.*left out: 50", said(tmp_path / "t.csv"))


@pytest.mark.parametrize(
    ("unit", "ratio"), [("В/кВ", "110,100,S"), ("kV/V", "110,100,S"), ("伏", "110000,100,S")]
)
def test_ratings_in_two_units_give_the_right_scale(tmp_path, unit, ratio):
    opened = open_recording(relay(tmp_path, None, np.arange(400) / 4000, unit=unit, ratio=ratio))
    assert opened.labels[0].primary_ratio == 1100
    assert read_all(opened)[0].max() == pytest.approx(230 * np.sqrt(2), rel=0.01)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tdms", b"TDSm\x0e\0\0\0", "TDMS.*npTDMS"),
        ("a.h5", b"\x89HDF\r\n\x1a\n", "HDF5.*h5py"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("a.mat", b"# Created by Octave 8.4.0", "Octave.*-v7"),
        ("a.pqd", b"\0\1", "PQDIF"),
        ("a.d01", b"\xef\xbb\xbf1,0,5,1\n2,250,9,1\n3,500,7,1\n4,750,2,1\n5,1000,0,1\n", "COMTRADE.*a.cfg"),
        ("a.csv", "v\n" + "".join(f"{230 + n**3 % 101 / 50}\n" for n in range(999)), "log of readings"),
        ("a.bin", bytes.fromhex("4014114a9fe4cf119900505144494600"), "PQDIF.*COMTRADE"),
        ("a.txt", b"FEEDER 1  Date: 01/02/24\r\nFID=SEL-351S-7-R5\r\n1 2 3\r\n", "SEL event report"),
        ("a.dat", b"1,0,5,1\n2,250,9,1\n3,500,7,1\n4,750,2,1\n5,1000,0,1\n", "COMTRADE.*a.cfg"),
        (
            "a.csv",
            "t,v\n" + "".join(f"{5 * n},{230 + n * n % 7}\n" for n in range(99)),
            "0.2 samples .* log of",
        ),
        (
            "a.csv",
            "t,v\n" + "".join(f"{n / 1000},{230 + n**3 % 101 / 50}\n" for n in range(999)),
            "log of readings",
        ),
        (
            "a.csv",
            "t,v\n" + "".join(f"{n / 8000},{np.sin(np.pi * n / 10)}\n" for n in range(999)),
            "wave of 400 Hz",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_refusal_names_the_real_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert re.search(cause, said(tmp_path / name, status=2))


def test_a_heading_of_channel_numbers_is_no_sample(tmp_path):
    assert len(read_all(open_recording(planned(tmp_path, "1,2,3", "uvw").config.source.path))[0]) == 2000


def test_a_workbook_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "export", "w") as book:
        book.writestr("xl/workbook.xml", "")
    assert "workbook; save the sheet" in said(tmp_path / "export", status=2)


@pytest.mark.parametrize(
    ("name", "status", "expected"),
    [
        ("neutral_real.csv", 0, r"Voltage: input 1 .*, 2 .*, 3 .*nominal 13[1-3]\b.*down to 2[3-7]\."),
        ("neutral.csv", 0, r"nominal 130 V.*down to 2[23]\."),
        ("count_short.cfg", 0, r"1600 samples, and not the stated 500"),
        ("count_short.cfg", 0, r":00\.4[01]\d UTC  Sag .* down to (50\.0|49\.\d)"),
        ("section_counts.cfg", 0, r":00\.8[01]\d UTC  Sag .* down to (50\.0|49\.\d)"),
        ("repeated_last_sample.cfg", 0, r"\A(?!.*cut short).*950 samples"),
        ("loose_markers.cff", 0, r"Sag .* down to (50\.0|49\.\d)"),
        ("lone.dat", 2, r"COMTRADE data, whose .cfg"),
        ("unit_v_kv.cfg", 0, r"--scale 2200 "),
        ("unix_ms_rms_log.csv", 2, r"has 50 samples a second, so it is a log of readings"),
        ("rms_log_2s.csv", 2, r"has 0.5 samples a second, so it is a log of readings"),
        ("sel_event.cev", 2, r"SEL event report"),
        ("nominal_on_blip_real.wav", 0, r"nominal 0\.32(7[5-9]|8[0-4]?) "),
        ("trip_ringdown.cfg", 0, r"U1 +300\.0 kV.*Frequency +60\.000 Hz(?!.*TIHD U1 +[1-9])"),
    ],
)
def test_the_shared_examples(name, status, expected):
    assert re.search(expected, said(recording(f"../failing-inputs/{name}"), status=status), re.DOTALL)
