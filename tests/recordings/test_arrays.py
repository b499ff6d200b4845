"""MATLAB and NumPy files, as researchers save them."""

import os
import pickle

import numpy as np
import pytest
from scipy.io import savemat

from pqmon import InputError
from pqmon.recordings import open_recording
from pqmon.recordings.arrays import variables
from tests.recordings.made import mains, read_all

RATE = 4000
T = np.arange(800) / RATE
U = mains(T, 3)
ABC = dict(zip(("Va", "Vb", "Vc"), U.T, strict=True))
UNIX_S = 1_700_000_000


def saved(folder, suffix, content):
    path = folder / f"data.{suffix}"
    if suffix == "mat":
        savemat(path, content, do_compression=True)
    elif suffix == "npz":
        np.savez(path, **content)
    else:
        np.save(path, content)
    return path


@pytest.mark.parametrize("suffix", ["mat", "npz"])
@pytest.mark.parametrize(
    ("content", "names"),
    [
        ({**ABC, "fs": RATE}, "Va Vb Vc"),
        ({**ABC, "t": T[:, None], "note": "a fault"}, "Va Vb Vc"),
        ({**ABC, "time_ms": 1000 * T + 5}, "Va Vb Vc"),
        ({**ABC, "n": np.arange(800), "Ts": np.float32(1 / RATE)}, "Va Vb Vc"),
        ({**ABC, "dt_us": 250}, "Va Vb Vc"),
        ({**ABC, "rate": 0.5, "fs_kHz": 4}, "Va Vb Vc"),
        ({"bus": U, "fs": RATE, "spectrum_magnitude": np.cos(np.arange(64.0))}, "bus:1 bus:2 bus:3"),
        ({"Vabc": U, "tout": T}, "Vabc:1 Vabc:2 Vabc:3"),
        ({"u_kV": U.T / 1000, "sampling_rate": np.int16(RATE), "f0": 50}, "u_kV:1 u_kV:2 u_kV:3"),
        ({"ans": np.vstack([T, U.T])}, "ans:1 ans:2 ans:3"),
        ({**ABC, "Fs": RATE, "spectrum": np.cos(np.arange(64.0))}, "Va Vb Vc"),
    ],
)
def test_samples_names_and_rate_are_found(tmp_path, suffix, content, names):
    recording = open_recording(saved(tmp_path, suffix, content))
    assert " ".join(each.name for each in recording.info.inputs) == names
    assert recording.info.sample_rate == pytest.approx(RATE, rel=1e-6)
    assert read_all(recording)[0] == pytest.approx(U)
    assert ("spectrum" in str(recording.left_out)) == ("spectrum" in str(list(content)))


def test_simulinks_structure_with_time(tmp_path):
    scope = {"time": T, "signals": {"values": U, "dimensions": 3, "label": "bus"}, "blockName": "Scope"}
    recording = open_recording(saved(tmp_path, "mat", {"ScopeData": scope}))
    assert recording.info.sample_rate == RATE
    assert read_all(recording)[0] == pytest.approx(U)


@pytest.mark.parametrize("array", [U, U.T, np.asfortranarray(U), U.astype(">f4"), U[:, 0], U[None]])
def test_an_npy_is_read_either_way_round_and_beyond_the_limit(tmp_path, monkeypatch, array):
    monkeypatch.setattr(variables, "MOST_LOADED_BYTES", 1000)
    samples, _ = read_all(open_recording(saved(tmp_path, "npy", array), RATE))
    assert samples == pytest.approx(U[:, : array.size // 800], rel=1e-6)


@pytest.mark.parametrize("kind", ["M8[ns]", "i8"])
def test_a_table_with_dates_has_its_start_and_its_hole(tmp_path, kind):
    table = np.zeros(800, [("stamp", kind), ("U1", "f8")])
    table["stamp"], table["U1"] = UNIX_S * 10**9 + 250_000 * np.arange(800), U[:, 0]
    recording = open_recording(saved(tmp_path, "npy", np.delete(table, slice(300, 340))))
    assert (recording.info.sample_rate, recording.info.start_time) == (RATE, pytest.approx(UNIX_S, abs=1e-3))
    assert read_all(recording)[1] == [(300, 40)]


def test_times_as_numpys_spans_and_as_matlabs_days(tmp_path):
    spans = (250 * np.arange(800)).astype("m8[us]")
    assert open_recording(saved(tmp_path, "npz", {"t": spans, "u": U})).info.sample_rate == RATE
    days = 719_529 + (UNIX_S + T) / 86_400  # datenum(1970, 1, 1) is 719,529
    info = open_recording(saved(tmp_path, "mat", {"t": days, "u": U})).info
    assert info.sample_rate == pytest.approx(RATE, rel=1e-4)
    assert info.start_time == pytest.approx(UNIX_S, abs=1e-3)


def test_each_struct_keeps_its_own_rate(tmp_path):
    path = saved(tmp_path, "mat", {"a": {"u": U, "fs": RATE}, "b": {"u": U, "fs": 2 * RATE}})
    with pytest.raises(InputError, match="different lengths or rates"):
        open_recording(path)
    assert [open_recording(f"{path}:{each}.u").info.sample_rate for each in "ab"] == [RATE, 2 * RATE]


def test_matlabs_ascii_is_read_as_text(tmp_path):
    np.savetxt(tmp_path / "a.mat", np.column_stack([T, U]), "%16.7e")
    assert read_all(open_recording(tmp_path / "a.mat"))[0] == pytest.approx(U, rel=1e-6)


def test_several_recordings_are_listed_and_can_be_chosen(tmp_path):
    path = saved(tmp_path, "mat", {"run1": U[:500], "run2": U, "fs": RATE})
    with pytest.raises(InputError, match=r"run1 \(500 × 3\), run2 \(800 × 3\).*data.mat:run1"):
        open_recording(path)
    assert read_all(open_recording(f"{path}:run2"))[0] == pytest.approx(U)
    with pytest.raises(InputError, match=r"no array 'run3'.*run1"):
        open_recording(f"{path}:run3")


@pytest.mark.parametrize(
    ("suffix", "content", "cause"),
    [
        ("npy", U, "--sample-rate"),
        ("npy", np.zeros((500, 640)), r"\(500 × 640\)"),
        ("npy", U.astype(complex), "no array that can be a recording"),
        ("npy", 230 + np.random.default_rng(1).normal(size=800), "log of readings"),
        ("npz", {"t": T}, "no samples"),
        ("npz", {"u": np.zeros(200_000), "fs": RATE}, "limit is 1 MB"),
        ("mat", {"u": np.zeros(200_000), "fs": RATE}, "limit is 1 MB"),
        (
            "mat",
            {"t": 2.0 * np.arange(800), "v": 230 + np.random.default_rng(1).normal(size=800)},
            "0.5 .* log of",
        ),
    ],
)
def test_refusals_name_the_cause(tmp_path, monkeypatch, suffix, content, cause):
    monkeypatch.setattr(variables, "MOST_LOADED_BYTES", 1_000_000)
    with pytest.raises(InputError, match=cause):
        open_recording(saved(tmp_path, suffix, content))


def test_nothing_is_unpickled(tmp_path):
    class Marks:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    objects = np.array([Marks()] * 20)
    with pytest.raises(InputError, match="pickled"):
        open_recording(saved(tmp_path, "npy", objects), RATE)
    with pytest.raises(InputError, match="pickled"):
        open_recording(saved(tmp_path, "npz", {"u": objects, "fs": RATE}))
    beside = open_recording(saved(tmp_path, "npz", {"u": U, "meta": objects}), RATE)
    assert (beside.frames, beside.left_out) == (800, ["Pickled Python objects are left out: meta."])
    for name in ("data.npy", "data.npz", "data.pkl"):
        (tmp_path / name).write_bytes(pickle.dumps(Marks()))
        with pytest.raises(InputError, match="pickle"):
            open_recording(tmp_path / name, RATE)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("suffix", ["mat", "npz", "npy"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    path = saved(tmp_path, suffix, U.T.copy() if suffix == "npy" else {"u": U})
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="damaged"):
        open_recording(path, RATE)


@pytest.mark.parametrize("array", [U, U.T, U[:, 0]])
def test_an_npy_that_is_cut_short_gives_the_samples_that_all_channels_have(tmp_path, array):
    path = saved(tmp_path, "npy", array)
    os.truncate(path, path.stat().st_size - array.nbytes // 4 + 3)
    recording = open_recording(path, RATE)
    assert read_all(recording)[0] == pytest.approx(U[:600, : array.size // 800])
    assert "600 of its 800" in str(recording.left_out)


def test_an_array_that_was_appended_to_an_npy_is_told(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, U)
        np.save(file, U)
    assert "follow the file's one array" in str(open_recording(tmp_path / "a.npy", RATE).left_out)
