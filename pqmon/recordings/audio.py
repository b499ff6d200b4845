"""WAV, FLAC and the other formats of libsndfile."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from pqmon.errors import InputError
from pqmon.recordings.base import Label, Piece, Recording, block_frames, check_inputs, checked_rate
from pqmon.stream import Input, StreamInfo

# The highest value of each integer encoding. Wider ones get the 16-bit level: many converters stop
# a few counts short of their range.
_CLIP_LEVELS = {"PCM_S8": 127 / 128, "PCM_U8": 127 / 128} | dict.fromkeys(
    ("PCM_16", "PCM_24", "PCM_32"), 32767 / 32768
)
_LOSSLESS = ("PCM", "FLOAT", "DOUBLE", "ALAC")


class AudioRecording(Recording):
    in_full_scale = True

    def __init__(self, path: Path, sample_rate: float | None) -> None:
        super().__init__(str(path))
        self._path = path
        try:
            with path.open("rb") as file, soundfile.SoundFile(file) as sound:
                self._format = {
                    "samplerate": sound.samplerate,
                    "channels": sound.channels,
                    "subtype": sound.subtype,
                }
                self.kind = {"WAVEX": "WAV"}.get(sound.format, sound.format)
                # libsndfile gives a huge count for a FLAC stream that does not state its length.
                self.frames = sound.frames if 0 < sound.frames < 1 << 60 else None
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path} cannot be read as audio: {error.error_string}") from None
        subtype, inputs = self._format["subtype"], self._format["channels"]
        check_inputs(self.name, inputs)
        if not subtype.startswith(_LOSSLESS):
            self.warn("lossy", f"The encoding {subtype} loses detail, so distortion figures are in doubt.")
        self._raw_offset = self._check_wav_length()
        level = _CLIP_LEVELS.get(subtype)
        rate = checked_rate(self.name, sample_rate or self._format["samplerate"])
        self.info = StreamInfo(rate, (Input(clip_levels=(-level, level) if level else None),) * inputs)
        self.labels = (Label(),) * inputs

    def blocks(self) -> Iterator[Piece]:
        frames, done = block_frames(len(self.labels)), 0
        with _Tail(self._path, self._raw_offset or 0) as file, self._open(file) as sound:
            while True:
                block = _read(sound, frames)
                done += len(block)
                self.progress = done / (self.frames or np.inf)
                if len(block):
                    yield block
                if len(block) < frames:
                    break
        if done < (self.frames or 0):
            self.leave_out(
                "length", f"The file is cut short or damaged after {done} of {self.frames} samples."
            )

    def _open(self, file: "_Tail") -> Any:
        if self._raw_offset is None:
            # By descriptor: through a Python file, libsndfile calls back for each 8 kB.
            return _Sequential(file.fileno(), closefd=False)
        return _Sequential(file, format="RAW", endian="LITTLE", **self._format)

    def _check_wav_length(self) -> int | None:
        """Warn of a WAV header that states the wrong length; give the samples' offset if it states too few.

        A recorder that loses power leaves the length at 0, or where it last wrote it.
        """
        found = _find_wav_data(self._path)
        if found is None:
            return None
        offset, stated, frame_bytes = found
        held = self._path.stat().st_size - offset
        if stated > held:
            promised = (
                "more" if stated >= 0x7FFF_0000 else stated // frame_bytes
            )  # a stream's header has no count
            self.leave_out(
                "length",
                f"The file is cut short or was never closed: it holds {held // frame_bytes} samples, "
                f"and its header promises {promised}.",
            )
        elif held - stated > max(8, frame_bytes) and not _chunk_starts(self._path, offset + stated):
            self.warn("length", "The file was never closed: it holds more than its header says. All is read.")
            self.frames = held // frame_bytes
            return offset
        return None


def _read(sound: Any, frames: int) -> NDArray[np.float32]:
    """Fewer frames at the end of the file, or where it is damaged."""
    if sound.subtype == "PCM_16" and sound.format != "FLAC":
        # numpy converts several times as fast as libsndfile.
        return sound.read(frames, "int16", always_2d=True) * np.float32(2**-15)
    # A decoder that fails does not say how far it came; the NaN that it left do.
    block = np.full((frames, sound.channels), np.nan, np.float32)
    try:
        return sound.read(out=block)
    except soundfile.LibsndfileError:
        return block[: min(int(np.isfinite(block[:, -1]).sum()), frames - 1)]


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read if it may. That is slow in FLAC, and makes an MP3 decoder stumble."""

    def seekable(self) -> bool:
        return False


class _Tail(io.FileIO):
    """A file that seems to begin at `offset`."""

    def __init__(self, path: Path, offset: int) -> None:
        super().__init__(path)
        self._offset = offset
        self.seek(0)

    def seek(self, position: int, whence: int = io.SEEK_SET, /) -> int:
        return super().seek(position + (self._offset if whence == io.SEEK_SET else 0), whence) - self._offset

    def tell(self) -> int:
        return super().tell() - self._offset


def _find_wav_data(path: Path) -> tuple[int, int, int] | None:
    """The samples' offset, their stated size and the size of a frame, all in bytes."""
    long_size = frame_bytes = None
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return None
        while len(header := file.read(8)) == 8:
            name, size = struct.unpack("<4sI", header)
            start, body = file.tell(), file.read(16)
            if name == b"data":
                return (start, size if long_size is None else long_size, frame_bytes) if frame_bytes else None
            if name == b"ds64":
                long_size = int.from_bytes(body[8:16], "little")
            elif name == b"fmt ":
                frame_bytes = int.from_bytes(body[12:14], "little")
            file.seek(start + size + size % 2)
    return None


def _chunk_starts(path: Path, offset: int) -> bool:
    """Whether tags, and not more samples, stand at `offset` or after a pad byte."""
    with path.open("rb") as file:
        file.seek(offset)
        header = file.read(9).removeprefix(b"\0" * (offset % 2))
    fits = int.from_bytes(header[4:8], "little") <= path.stat().st_size - offset
    return header.startswith((b"ID3", b"TAG")) or (fits and all(32 <= byte < 127 for byte in header[:4]))
