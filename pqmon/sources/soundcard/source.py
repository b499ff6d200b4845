"""A sound card, through sounddevice in a capture process (see `capture.py`)."""

import errno
import json
import os
import re
import select
import subprocess
import sys
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.config.sources import SoundcardSettings
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.base import DENIED_BY_UNIT, READ_TIMEOUT_S, Loss, Source, Traits
from pqmon.sources.soundcard import capture
from pqmon.stream import Input, StreamInfo

ANSWER_TIMEOUT_S = 8.0
CLIP_LEVEL = 0.999
"""Just inside full scale, which is 32767/32768 on a 16-bit card."""
SILENCE_S = 0.005
SILENCE = Loss(None, "the sound card gives exact zeros: it is muted, or nothing feeds it")
OVERFLOW = Loss(None, "the sound card's driver overflowed")

Samples = NDArray[np.float32]
SOUND_NODES = Path("/dev/snd")
_HW_ADDRESS = re.compile(r" \(hw:\d+,(\d+)\)$")


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    inputs: int
    sample_rate: float
    """The rate that the device prefers; most take others too."""
    default: bool


def list_devices() -> list[Device]:
    """The devices that can record. Raises ConfigError without PortAudio, and SourceError if it fails."""
    with closing(_CaptureProcess()) as process:
        return process.devices()


class SoundcardSource(Source):
    traits = Traits(
        starter="device = {device}  # any part of its name in `pqmon devices`\nsample_rate = 48000",
        device_key="device",
        example_device="USB Audio",
        has_default_device=True,
        clocked=True,
    )
    live = True

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, SoundcardSettings)
        self._settings = config.source
        self._inputs = self._columns = _inputs_needed(config)
        self._zeros_are_gaps = config.acquisition.digital_silence == "gap"
        self._process: _CaptureProcess | None = None
        self._gate: SilenceGate | None = None
        self._ready: deque[Samples | Loss] = deque()

    def open(self) -> StreamInfo:
        self._process = _CaptureProcess()
        try:
            device = pick_device(self._process.devices(), self._settings.device)
            self._columns = _columns_to_open(device, self._inputs)
            sample_rate = self._process.start(device, self._columns, self._settings.sample_rate)
        except BaseException:
            self.close()
            raise
        self.slack_s = 0.0 if "(hw:" in device.name else capture.PERIOD_S
        self._gate = SilenceGate(round(SILENCE_S * sample_rate)) if self._zeros_are_gaps else None
        return StreamInfo(sample_rate, (Input(clip_levels=(-CLIP_LEVEL, CLIP_LEVEL)),) * self._inputs)

    def read(self) -> Samples | Loss | None:
        assert self._process
        if not self._ready and (message := self._process.receive(READ_TIMEOUT_S)):
            kind, payload = message
            if kind == capture.OVERFLOW:
                return OVERFLOW
            block = np.frombuffer(payload, np.float32).reshape(-1, self._columns)[:, : self._inputs]
            self._ready.extend(self._gate.split(block) if self._gate else [block])
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        process, self._process = self._process, None
        self._ready.clear()
        if process:
            process.close()


class SilenceGate:
    """Turns long runs of exact zeros on all inputs into losses.

    A converter is noisy even with no voltage on it, so such zeros were made up by a mixer or a server.
    """

    def __init__(self, min_frames: int) -> None:
        self._min_frames = max(min_frames, 16)
        self._zeros = 0  # held back until it is known how long their run is

    def split(self, block: Samples) -> list[Samples | Loss]:
        if not self._zeros and block[:, 0].all():
            return [block]
        was_silent = self._zeros >= self._min_frames
        held = min(self._zeros, self._min_frames)
        block = np.concatenate([np.zeros((held, block.shape[1]), block.dtype), block])
        sounding = np.flatnonzero(block.any(axis=1))
        self._zeros = len(block) - 1 - (sounding[-1] if len(sounding) else -1)
        pieces: list[Samples | Loss] = []
        if len(sounding):
            for run in np.split(sounding, np.flatnonzero(np.diff(sounding) > self._min_frames) + 1):
                if run[0] < self._min_frames:
                    pieces.append(block[: run[-1] + 1])
                    continue
                if pieces or not was_silent:
                    pieces.append(SILENCE)
                pieces.append(block[run[0] : run[-1] + 1])
        return [*pieces, SILENCE] if self._zeros >= self._min_frames else pieces


def lasting_name(device: Device, devices: list[Device]) -> str:
    """Its shortest name that no other device has. Only two cards of one make need their card number."""
    others = {name.casefold() for each in devices if each != device for name in _names(each)}
    return next((name for name in _names(device) if name.casefold() not in others), device.name)


def _names(device: Device) -> list[str]:
    """The card's number in `(hw:1,0)` changes with the order in which cards are found."""
    return [_HW_ADDRESS.sub("", device.name), _HW_ADDRESS.sub(r" (hw:*,\1)", device.name), device.name]


def pick_device(devices: list[Device], wanted: str | None) -> Device:
    """The device of exactly this name, or the only one whose name contains it; else the default input."""
    if wanted is None:
        matches = [device for device in devices if device.default]
    else:
        name = wanted.casefold()
        matches = (
            [device for device in devices if name == device.name.casefold()][:1]
            or [device for device in devices if name in map(str.casefold, _names(device))]
            or [device for device in devices if name in device.name.casefold()]
        )
    if len(matches) > 1:
        names = ", ".join(repr(lasting_name(device, devices)) for device in matches)
        raise ConfigError(f"source.device is {wanted!r}, which fits several devices; use one of {names}")
    if not matches:
        present = ", ".join(repr(lasting_name(device, devices)) for device in devices) or "none"
        missing = "no default sound input" if wanted is None else f"no sound input named {wanted!r}"
        raise SourceError(f"{missing}; {_why_unlisted()} (inputs found: {present})")
    return matches[0]


def _why_unlisted() -> str:
    """PortAudio leaves out a card that it cannot open, and does not say why."""
    for node in sorted(SOUND_NODES.glob("controlC*")):
        try:
            os.close(os.open(node, os.O_RDONLY | os.O_NONBLOCK))
        except OSError as error:
            if error.errno == errno.EPERM:
                return f"{node} may not be opened: {DENIED_BY_UNIT}"
            if error.errno == errno.EACCES:
                return f"{node} may not be opened by this user; add the user to the group audio"
    return "it is unplugged, in use or not permitted"


def _inputs_needed(config: Config) -> int:
    numbers = [1]
    for position, (role, channel) in enumerate(config.channels.items(), start=1):
        number = str(channel.input or position)
        if not number.isdecimal():
            raise ConfigError(
                f"channels.{role}.input is {number!r}; a sound card's inputs have no names, use 1, 2, ..."
            )
        numbers.append(int(number))
    return max(numbers)


def _columns_to_open(device: Device, inputs: int) -> int:
    if inputs > device.inputs:
        raise ConfigError(
            f"[channels] uses input {inputs}, but {device.name!r} has only {device.inputs}; "
            "all channels must be on one card"
        )
    # Whole pairs: asked for one input of a stereo card, ALSA and audio servers give the mean of both.
    return min(inputs + inputs % 2, device.inputs)


class _CaptureProcess:
    def __init__(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", capture.__file__],  # -P: our serial.py must not hide pyserial
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA complains there about every device that is absent
            bufsize=0,
            start_new_session=True,  # Ctrl-C is for the daemon
        )
        assert self._child.stdin and self._child.stdout
        self._stdin, self._stdout = self._child.stdin, self._child.stdout
        self._poll = select.poll()
        self._poll.register(self._stdout, select.POLLIN)

    def devices(self) -> list[Device]:
        return [
            Device(d["index"], d["name"], d["max_input_channels"], d["default_samplerate"], d["default"])
            for d in json.loads(self._answer())
            if d["max_input_channels"]
        ]

    def start(self, device: Device, inputs: int, sample_rate: float) -> float:
        """Start recording, and return the rate that the device took."""
        settings = {"device": device.index, "channels": inputs, "samplerate": sample_rate}
        with suppress(BrokenPipeError):  # the missing answer reports it
            self._stdin.write(json.dumps(settings).encode() + b"\n")
        try:
            return json.loads(self._answer())
        except SourceError as error:
            if "Invalid sample rate" not in str(error):
                raise
            raise ConfigError(
                f"source.sample_rate is {sample_rate:g}, which {device.name!r} does not offer; "
                f"try {device.sample_rate:g}"
            ) from None

    def receive(self, timeout_s: float) -> capture.Message | None:
        if not self._poll.poll(timeout_s * 1000):
            return None
        kind, size = capture.HEADER.unpack(self._read(capture.HEADER.size))
        payload = self._read(size)
        if kind == capture.NO_LIBRARY:
            raise ConfigError(f"{payload.decode()}; a sound card needs it (Debian package libportaudio2)")
        if kind == capture.FAILED:
            raise SourceError(f"the sound card failed: {payload.decode()}")
        return kind, payload

    def close(self) -> None:
        self._child.kill()
        self._stdin.close()
        self._stdout.close()
        self._child.wait()

    def _answer(self) -> bytes:
        if message := self.receive(ANSWER_TIMEOUT_S):
            return message[1]
        raise SourceError(f"the sound system did not answer within {ANSWER_TIMEOUT_S:g} s")

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            more = self._poll.poll(ANSWER_TIMEOUT_S * 1000) and os.read(
                self._stdout.fileno(), size - len(data)
            )
            if not more:
                raise SourceError("the sound card failed: its capture process ended")
            data += more
        return data
