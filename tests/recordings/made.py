"""Makes recordings whose true contents are known."""

import numpy as np

from pqmon.recordings import Hole


def mains(times, phases=1, rms=230.0, frequency=50.0):
    """Sine waves of shape (len(times), phases), 120° apart."""
    angles = 2 * np.pi * (frequency * np.asarray(times)[:, None] - np.arange(phases) / 3) + 0.3
    return rms * np.sqrt(2) * np.sin(angles)


def read_all(recording):
    """All the samples, and each hole as (samples before it, samples missing)."""
    blocks, holes = [np.empty((0, len(recording.labels)))], []
    for piece in recording.blocks():
        if isinstance(piece, Hole):
            holes.append((sum(map(len, blocks)), piece.samples))
        else:
            blocks.append(piece)
    return np.concatenate(blocks), holes


def comtrade_parts(
    counts,
    channels,
    *,
    revision=1999,
    data_type="ASCII",
    rates=None,
    stamps=None,
    numbers=None,
    digitals=0,
    start="25/03/2024,10:20:30.500000",
    station="Mill",
    ending=("1",),
):
    """The text of a .cfg and the bytes of its .dat. `channels` are the analog lines without their numbers."""
    frames = len(counts)
    rates = rates or [(4000, frames)]
    numbers = np.arange(1, frames + 1) if numbers is None else numbers
    stamps = np.rint((numbers - 1) * 1e6 / rates[0][0]) if stamps is None else stamps
    lines = [
        f"{station},Relay 7" + (f",{revision}" if revision > 1991 else ""),
        f"{len(channels) + digitals},{len(channels)}A,{digitals}D",
        *(f"{number},{line}" for number, line in enumerate(channels, 1)),
        *(f"{number},Trip {number},{',,' * (revision > 1991)}0" for number in range(1, digitals + 1)),
        "50",
        str(len(rates) if rates[0][0] else 0),
        *(f"{rate},{last}" for rate, last in rates),
        start,
        start,
        data_type,
        *(ending if revision > 1991 else ()),
    ]
    if data_type == "ASCII":
        table = np.column_stack([numbers, stamps, counts, np.ones((frames, digitals))]).astype(np.int64)
        data = "".join(",".join(map(str, row)) + "\r\n" for row in table.tolist()).encode()
    else:
        value_type = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}[data_type]
        words = (digitals + 15) // 16
        rows = np.ones(
            frames, [("n", "<u4"), ("t", "<u4"), ("a", value_type, (len(channels),)), ("d", "<u2", (words,))]
        )
        rows["n"], rows["t"], rows["a"] = numbers, stamps, counts
        data = rows.tobytes()
    return "\r\n".join(lines) + "\r\n", data


def save_comtrade(folder, text, data, encoding="utf-8"):
    (folder / "fault.dat").write_bytes(data)
    (folder / "fault.cfg").write_bytes(text.encode(encoding))
    return folder / "fault.cfg"


def analog(name, unit="V", phase="", circuit="", gain=0.02, offset=0, skew=0, ratio="1,1,P"):
    return f"{name},{phase},{circuit},{unit},{gain},{offset},{skew},-32767,32767" + (
        f",{ratio}" if ratio else ""
    )
