"""Reads recordings as streams, in constant memory. `docs/files.md` describes the formats."""

import re
from os import PathLike
from pathlib import Path

from pqmon.errors import InputError
from pqmon.recordings.arrays.read import ArrayFileRecording
from pqmon.recordings.base import Hole, Recording
from pqmon.recordings.comtrade.read import ComtradeRecording, sibling
from pqmon.recordings.foreign import foreign_format
from pqmon.recordings.lines import guess_encoding
from pqmon.recordings.text.read import TextRecording

__all__ = ["Hole", "Recording", "open_recording"]

_AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM\0", b"caff", b".snd", b"OggS", b"ID3")
_ARRAY_MARKS = {b"\x93NUMPY": "npy", b"MATLAB 5": "mat"}


def open_recording(path: str | PathLike[str], sample_rate: float | None = None) -> Recording:
    """Open audio, COMTRADE, arrays or a table of text. `sample_rate` overrules what the file says.

    A path such as `runs.mat:Va,Vb` chooses among a file's arrays.
    """
    path, arrays = Path(path), list[str]()
    try:
        if not path.exists() and (parts := re.fullmatch(r"(?is)(.*\.(?:mat|npz|npy)):(.+)", str(path))):
            path, arrays = Path(parts[1]), parts[2].split(",")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder, pipe or device; give a file")
        with path.open("rb") as file:
            return _open(path, file.read(65_536), arrays, sample_rate)
    except OSError as error:
        raise InputError(f"{error.filename or path} cannot be read: {error.strerror}") from None


def _open(path: Path, head: bytes, arrays: list[str], sample_rate: float | None) -> Recording:
    suffix = path.suffix.lower()
    if not head:
        raise InputError(f"{path} is empty")
    if suffix in (".cfg", ".cff"):
        return ComtradeRecording(path, sample_rate)
    if suffix in (".dat", ".hdr", ".inf") and (cfg := sibling(path, ".cfg")):
        return ComtradeRecording(cfg, sample_rate)
    kind = next((kind for mark, kind in _ARRAY_MARKS.items() if head.startswith(mark)), None)
    if suffix in (".npy", ".npz") or (suffix == ".mat" and b"\0" in head):  # MATLAB's -ascii gives text
        kind = kind or suffix[1:]
    foreign = foreign_format(path, head)
    if kind and not (foreign and kind == "mat"):  # an .npz is a ZIP archive
        return ArrayFileRecording(path, kind, arrays, sample_rate)
    if foreign:
        raise InputError(f"{path} is {foreign}")
    if head.startswith(_AUDIO_MARKS) or suffix in (".wav", ".flac", ".aif", ".aiff", ".mp3"):
        from pqmon.recordings.audio import AudioRecording  # loads libsndfile

        return AudioRecording(path, sample_rate)
    encoding = guess_encoding(head)
    text = head.decode(encoding, "replace").rstrip("\0")
    if sum(char < " " and char not in "\t\r\n" for char in text) > 0.02 * len(text):
        remedy = (
            f"; if it is COMTRADE data, its .cfg is missing: put {path.stem}.cfg beside it"
            if suffix == ".dat"
            else ""
        )
        raise InputError(f"{path} is not WAV, FLAC, COMTRADE, MATLAB, NumPy or a table of text{remedy}")
    return TextRecording(path, sample_rate, encoding)
