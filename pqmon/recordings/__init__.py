"""Reads recordings as streams, in constant memory. `docs/files.md` describes the formats."""

from os import PathLike
from pathlib import Path

from pqmon.errors import InputError
from pqmon.recordings.base import Hole, Recording
from pqmon.recordings.comtrade.read import ComtradeRecording, sibling
from pqmon.recordings.lines import guess_encoding
from pqmon.recordings.text.read import TextRecording

__all__ = ["Hole", "Recording", "open_recording"]

_AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM\0", b"caff", b".snd", b"OggS", b"ID3")
_FOREIGN_MARKS = {
    b"PK\x03\x04": "a spreadsheet or a ZIP archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
}


def open_recording(path: str | PathLike[str], sample_rate: float | None = None) -> Recording:
    """Open audio, COMTRADE or a table of text. `sample_rate` overrules what the file says."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder, pipe or device; give a file")
        with path.open("rb") as file:
            return _open(path, file.read(65_536), sample_rate)
    except OSError as error:
        raise InputError(f"{error.filename or path} cannot be read: {error.strerror}") from None


def _open(path: Path, head: bytes, sample_rate: float | None) -> Recording:
    suffix = path.suffix.lower()
    if not head:
        raise InputError(f"{path} is empty")
    if suffix in (".cfg", ".cff"):
        return ComtradeRecording(path, sample_rate)
    if suffix in (".dat", ".hdr", ".inf") and (cfg := sibling(path, ".cfg")):
        return ComtradeRecording(cfg, sample_rate)
    if head.startswith(_AUDIO_MARKS) or suffix in (".wav", ".flac", ".aif", ".aiff", ".mp3"):
        from pqmon.recordings.audio import AudioRecording  # loads libsndfile

        return AudioRecording(path, sample_rate)
    for mark, what in _FOREIGN_MARKS.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}")
    encoding = guess_encoding(head)
    text = head.decode(encoding, "replace").rstrip("\0")
    if sum(char < " " and char not in "\t\r\n" for char in text) > 0.02 * len(text):
        remedy = f"; if it is COMTRADE, put {path.stem}.cfg beside it" if suffix == ".dat" else ""
        raise InputError(f"{path} is not WAV, FLAC, COMTRADE or a table of text{remedy}")
    return TextRecording(path, sample_rate, encoding)
