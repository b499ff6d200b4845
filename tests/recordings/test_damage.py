"""No bytes crash or hang a reader: a file is read, or refused in words."""

import io
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from pqmon.config import Config
from pqmon.errors import PqmonError
from pqmon.offline.draft import Choices
from pqmon.offline.plan import make_plan
from pqmon.recordings import open_recording
from tests.recordings.made import analog, comtrade_parts, mains, read_all

TIMES = np.arange(240) / 4000
WAVES = mains(TIMES, 2)
TOKENS = [
    *(bytes([each]) for each in b',;\t \n\r"-.:0\0\xff'),
    *(
        b"1e308",
        b"1e-300",
        b"nan",
        b"-inf",
        b"9" * 25,
        b"0x1f",
        b"12:00:00",
        b"31/02/2024",
        b"5 kV",
        b"\n0\n",
    ),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 300) | st.integers(0, 10_000),
        st.sampled_from([0, 1, 3, 40, 10_000]),
        st.sampled_from(TOKENS) | st.binary(max_size=8),
    ),
    max_size=6,
)


def table(head, row):
    rows = (row.format(n=n, t=t, u=u, v=v) for n, (t, (u, v)) in enumerate(zip(TIMES, WAVES, strict=True)))
    return {"a.csv": (head + "\n".join(rows)).encode()}


def comtrade(times=TIMES, **options):
    text, data = comtrade_parts(np.rint(mains(times, 2) * 50), [analog("Ua"), analog("Ub")], **options)
    return {"a.cfg": text.encode(), "a.dat": data}


def audio(kind):
    soundfile.write(file := io.BytesIO(), WAVES / 650, 4000, format=kind)
    return {f"a.{kind}": file.getvalue()}


FILES = {
    "seconds": table("t,Ua (V),Ub (V)\n", "{t:.5f},{u:.1f},{v:.1f}"),
    "dates": table("", "25.03.2024;10:00:0{t:.5f};{u:.1f}"),
    "row numbers": table("Sample rate: 4 kHz\n", "{n} {u:.1f} {v:.1f}"),
    "ascii": comtrade(),
    "stamps": comtrade(data_type="FLOAT32", rates=[(0, 240)], stamps=np.arange(240) * 250),
    "two rates": comtrade(
        np.maximum(TIMES, 2 * TIMES - TIMES[119]), data_type="BINARY", rates=[(4000, 120), (2000, 240)]
    ),
    "wav": audio("wav"),
    "flac": audio("flac"),
}


@pytest.mark.parametrize("kind", FILES)
@given(edits=EDITS, which=st.integers(0, 1))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, kind, edits, which):
    folder, files = (
        tmp_path_factory.getbasetemp(),
        {name: bytearray(data) for name, data in FILES[kind].items()},
    )
    damaged = list(files.values())[which % len(files)]
    for at, length, text in edits:
        at %= len(damaged) + 1
        damaged[at : at + length] = text
    for name, data in files.items():
        (folder / name).write_bytes(data)
    with suppress(PqmonError if edits else ()):
        recording = open_recording(folder / next(iter(files)))
        assert read_all(recording)[0].shape[1] == len(recording.info.inputs)
        assert 0 < make_plan(recording, Config(), Choices()).config.grid.nominal_voltage < np.inf
