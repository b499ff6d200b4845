"""The ZeroMQ stream of a DaqOpen server: a JSON frame that describes the block, then its raw counts."""

import time
from collections import deque
from typing import Annotated, Any

import numpy as np
import structlog
import zmq
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from pqmon.config import Config
from pqmon.config.base import SampleRate
from pqmon.config.faults import printable, shown
from pqmon.config.sources import DaqopenSettings, InputCount
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.base import READ_TIMEOUT_S, Source, Traits
from pqmon.sources.framing.counter import Piece, counted_loss
from pqmon.stream import Input, StreamInfo

START_TIMEOUT_S = 3.0
_MAX_MESSAGE_BYTES = 16 * 2**20
_QUEUED_MESSAGES = 200  # 10 s of the Due's blocks
_UNAPPLIED = (
    "the DaqOpen server's freq_response and phase_gain are not applied, so harmonics and power may differ "
    "from its own clients'; a fixed angle can be corrected with channels.NAME.phase_deg"
)


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)  # unknown keys are ignored, as versions differ


class _Gain(_Part):
    gain: float = 1.0
    offset: float = 0.0
    delay: Annotated[int, Field(ge=-10_000, le=10_000)] = 0
    unit: str = "V"
    ai_pin: str = ""
    sensor: str = ""
    freq_response: list[Any] = []
    phase_gain: float = 0.0

    def through(self, sensor: "_Gain") -> "_Gain":
        return _Gain.model_construct(
            gain=self.gain * sensor.gain,
            offset=self.offset * sensor.gain + sensor.offset,
            delay=self.delay + sensor.delay,
            unit=sensor.unit,
            freq_response=self.freq_response or sensor.freq_response,
            phase_gain=self.phase_gain + sensor.phase_gain,
        )


class _Board(_Part):
    samplerate: SampleRate
    differential: bool = False
    adc_range: tuple[float, float] | None = None


class _Setup(_Part):
    board: _Board
    channel: dict[str, _Gain] = {}
    sensor: dict[str, _Gain] = {}


class _Header(_Part):
    dtype: Annotated[str, Field(pattern=r"^(u?int(8|16|32|64)|float(32|64)|[<>][iuf][248])$")]
    shape: tuple[Annotated[int, Field(ge=1)], InputCount] | tuple[Annotated[int, Field(ge=1)]]
    daq_info: _Setup
    data_columns: dict[str, Annotated[int, Field(ge=0)]]
    packet_num: int


class DaqopenSource(Source):
    traits = Traits(
        starter="endpoint = {device}  # where the DaqOpen server publishes",
        device_key="endpoint",
        example_device="tcp://127.0.0.1:50001",
        numbered_inputs=False,  # its server names them
    )
    live = True

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, DaqopenSettings)
        self._endpoint = config.source.endpoint
        self._socket: zmq.Socket[bytes] | None = None
        self._ready: deque[Piece] = deque()

    def open(self) -> StreamInfo:
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        try:
            return self._start(self._socket)
        except BaseException:
            self.close()
            raise

    def read(self) -> Piece | None:
        assert self._socket
        arrived = not self._ready and self._socket.poll(int(1000 * READ_TIMEOUT_S))
        # A message that cannot be read leaves a hole in the packet numbers, which the next one shows.
        if arrived and (packet := parse_packet(self._socket.recv_multipart())):
            self._take(*packet)
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        socket, self._socket = self._socket, None
        self._ready.clear()
        if socket:
            socket.close(linger=0)

    def _start(self, socket: zmq.Socket[bytes]) -> StreamInfo:
        socket.rcvhwm, socket.maxmsgsize = _QUEUED_MESSAGES, _MAX_MESSAGE_BYTES
        socket.subscribe(b"")
        try:
            socket.connect(self._endpoint)
        except zmq.ZMQError:
            raise ConfigError(
                f'source.endpoint is {shown(self._endpoint)}; use an address such as "tcp://127.0.0.1:50001"'
            ) from None
        trouble = "nothing comes from there; start the DaqOpen server"
        deadline = time.monotonic() + START_TIMEOUT_S
        while time.monotonic() < deadline:
            if not socket.poll(int(1000 * READ_TIMEOUT_S)):
                continue
            if packet := parse_packet(socket.recv_multipart()):
                self._first, self._next_number = packet[0], packet[0].packet_num
                self._scaler = _Scaler(*packet)
                self._take(*packet)
                if self._scaler.unapplied:
                    structlog.get_logger().warning(_UNAPPLIED, keys=self._scaler.unapplied)
                return StreamInfo(self._first.daq_info.board.samplerate, self._scaler.inputs)
            trouble = "its messages are not DaqOpen's, or their sample rate is out of range; check the port"
        raise SourceError(f"source.endpoint is {shown(self._endpoint)}, but {trouble}")

    def _take(self, header: _Header, counts: NDArray[Any]) -> None:
        first = self._first
        if any(getattr(header, key) != getattr(first, key) for key in ("daq_info", "data_columns")) or (
            header.shape[1:] != first.shape[1:]
        ):
            raise SourceError("the DaqOpen server has changed its settings")
        if missing := header.packet_num - self._next_number:
            rate = first.daq_info.board.samplerate
            self._ready.append(counted_loss(missing * len(counts), rate, "DaqOpen packets were lost"))
            self._scaler.restart()
        self._next_number = header.packet_num + 1
        if len(block := self._scaler.scale(counts)):
            self._ready.append(block)


def parse_packet(frames: list[bytes]) -> tuple[_Header, NDArray[Any]] | None:
    try:
        text, data = frames
        header = _Header.model_validate_json(text)
        counts = np.frombuffer(data, header.dtype).reshape(header.shape)
    except (ValueError, OverflowError):
        return None
    return header, counts.reshape(len(counts), -1)


class _Scaler:
    """Applies the server's own calibration: value = count * gain - offset, and each channel's delay."""

    def __init__(self, header: _Header, counts: NDArray[Any]) -> None:
        setup = header.daq_info
        channels = []
        for name, each in (setup.channel or dict.fromkeys(header.data_columns, _Gain(unit=""))).items():
            column = header.data_columns.get(each.ai_pin or name)
            if column is None:  # a server's config may describe more pins than it samples
                continue
            if column >= counts.shape[1] or (each.sensor and each.sensor not in setup.sensor):
                raise SourceError(
                    f"the DaqOpen channel {shown(name)} has a column or sensor that is not sent"
                )
            channels.append((column, name, each.through(setup.sensor[each.sensor]) if each.sensor else each))
        if not channels:
            raise SourceError("the DaqOpen server names no channels; add them to its config")
        self._columns, names, gains = map(list, zip(*sorted(channels, key=lambda each: each[0]), strict=True))
        self.unapplied = [
            f"{printable(name)}.{key}"
            for name, each in zip(names, gains, strict=True)
            for key in ("freq_response", "phase_gain")
            if getattr(each, key)
        ]
        self._gain = np.array([each.gain for each in gains])
        self._offset = np.array([each.offset for each in gains])
        delays = np.array([each.delay for each in gains])
        self._skips = delays - delays.min()
        self.restart()

        levels: list[Any] = [None] * len(names)
        limits = setup.board.adc_range
        if limits and setup.board.differential and limits[0] >= 0:  # the default, which fits no signed counts
            limits = None
        # The range is free text in the server's config, so believe it only if the counts keep to it.
        if limits and limits[0] <= counts.min() and counts.max() <= limits[1]:
            scaled = np.array(limits)[:, None] * self._gain - self._offset
            levels = list(map(tuple, np.sort(scaled, axis=0).T.tolist()))
        self.inputs = tuple(
            Input(name, each.unit if each.unit in ("V", "A") else None, level)
            for name, each, level in zip(names, gains, levels, strict=True)
        )

    def restart(self) -> None:
        self._held = np.empty((0, len(self._columns)))

    def scale(self, counts: NDArray[Any]) -> NDArray[np.float64]:
        values = counts[:, self._columns] * self._gain - self._offset
        if not self._skips.any():
            return values
        values = np.concatenate([self._held, values])
        frames = max(len(values) - self._skips.max(), 0)
        self._held = values[frames:]
        return np.column_stack([values[skip : skip + frames, n] for n, skip in enumerate(self._skips)])
