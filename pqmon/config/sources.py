"""[source]: one section for each `type`."""

import re
from ipaddress import ip_address
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from pqmon.config.base import SampleRate, Section
from pqmon.config.simulator import SimulatorSettings

MAX_INPUTS = 64
MAX_FRAME_BYTES = 65_536
IIO_SYSFS_DIRECTORY = "/sys/bus/iio/devices"
_HOST = r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|\[[\da-fA-F:]{2,39}(?:%\w{1,15})?\]"
_ADDRESS = re.compile(rf"(udp|tcp)://({_HOST}):(\d{{1,5}})", re.ASCII)

Name = Annotated[str, Field(min_length=1)]
InputCount = Annotated[int, Field(ge=1, le=MAX_INPUTS)]
SampleFormat = Literal[
    "u8", "s8", "u16le", "u16be", "s16le", "s16be", "s24le", "s24be",
    "u32le", "u32be", "s32le", "s32be", "f32le", "f32be", "f64le", "f64be",
]  # fmt: skip
DuePin = Literal["A0", "A1", "A2", "A3", "A4", "A5", "A6", "A7", "A8", "A9", "A10", "A11"]


def _low_then_high(levels: tuple[float, float]) -> tuple[float, float]:
    if levels[0] >= levels[1]:
        raise ValueError("give the lowest raw value and then the highest, such as [0, 4095]")
    return levels


ClipLevels = Annotated[tuple[float, float], AfterValidator(_low_then_high)]


class SoundcardSettings(Section):
    type: Literal["soundcard"]
    device: str | None = None
    sample_rate: SampleRate = 48_000.0


class FileSettings(Section):
    type: Literal["file"]
    path: Name
    speed: Annotated[float, Field(ge=0)] = 1.0
    """1 is real time; 0 is as fast as the analysis goes."""
    loop: bool = False
    sample_rate: SampleRate | None = None


_FRAMING_KEYS = {
    "text": {"inputs", "number_format", "hex_bits", "counter_column", "counter_modulus"},
    "binary": {
        "inputs", "sync", "sample_format", "samples_per_frame", "counter_format", "counter_modulus",
        "crc", "crc_order", "crc_covers_sync",
    },
    "daqopen": {"pins", "differential", "gain", "offset_enabled"},
}  # fmt: skip


class FramingSettings(Section):
    """How a board lays out its samples, whatever carries the bytes."""

    type: str
    sample_rate: SampleRate
    framing: str
    inputs: InputCount | None = None
    clip_levels: ClipLevels | None = None
    counter_modulus: Annotated[int, Field(ge=4, le=2**32)] | None = None

    number_format: Literal["auto", "decimal", "hex"] = "auto"
    hex_bits: Annotated[int, Field(ge=4, le=32)] | None = None
    counter_column: Annotated[int, Field(ge=0, le=MAX_INPUTS)] | None = None
    """Counted from 1; 0 for none. Unless given, the lines are searched for one."""

    sync: str = "a55a"
    sample_format: SampleFormat = "s16le"
    samples_per_frame: Annotated[int, Field(ge=1)] = 1
    counter_format: Literal["u8", "u16le", "u16be", "u32le", "u32be"] | None = None
    crc: Literal["crc8", "crc16-ccitt", "crc16-xmodem", "crc16-modbus", "crc32"] | None = None
    crc_order: Literal["little", "big"] = "little"
    crc_covers_sync: bool = False

    @property
    def origin(self) -> str:
        """What messages call the board."""
        return "the board"

    @property
    def modulus(self) -> int | None:
        """The count at which the counter wraps; None if that has to be learned."""
        bits = re.search(r"\d+", self.counter_format or "")
        return self.counter_modulus or (2 ** int(bits[0]) if bits else None)

    @field_validator("sync")
    @classmethod
    def _hex_bytes(cls, text: str) -> str:
        try:
            sync = bytes.fromhex(text.lower().replace("0x", "").replace(",", " "))
        except ValueError:
            sync = b""
        if not 1 <= len(sync) <= 8:
            raise ValueError('use 1 to 8 bytes in hex, in the order they are sent, such as "a5 5a"')
        return sync.hex()

    @model_validator(mode="after")
    def _fits_the_framing(self) -> Self:
        foreign = set().union(*_FRAMING_KEYS.values()) - _FRAMING_KEYS[self.framing]
        faults = [
            f'{key} does nothing with framing = "{self.framing}"; remove it, or change the framing'
            for key in sorted(foreign & self.model_fields_set)
            if getattr(self, key) != type(self).model_fields[key].default
        ]
        if self.framing == "binary" and self.inputs is None:
            faults.append("inputs is missing; give the number of inputs that a binary frame carries")
        faults += self._own_faults()
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def _own_faults(self) -> list[str]:
        return []


class SerialSettings(FramingSettings):
    type: Literal["serial"]
    port: Name
    baudrate: Annotated[int, Field(ge=300, le=100_000_000)] = 115_200
    framing: Literal["text", "binary", "daqopen"] = "text"

    pins: Annotated[tuple[DuePin, ...], Field(min_length=1)] = ("A7", "A5", "A3", "A1", "A8", "A10")
    differential: bool = True
    gain: float = 1.0
    offset_enabled: bool = False

    @property
    def origin(self) -> str:
        return self.port

    def _own_faults(self) -> list[str]:
        if self.framing != "daqopen":
            return []
        faults = []
        gains = (0.5, 1, 2) if self.differential else (1, 2, 4)
        if self.gain not in gains:
            faults.append(
                f"gain is {self.gain:g}; use one of {', '.join(map(str, gains))} "
                f"with differential = {str(self.differential).lower()}"
            )
        if len(set(self.pins)) < len(self.pins):
            faults.append("pins names a pin twice; name each once")
        if self.baudrate == 1200:
            faults.append("baudrate is 1200, which makes an Arduino Due erase its program; remove it")
        return faults


def split_address(address: str) -> tuple[str, str, int]:
    """The scheme, the host and the port."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match[3]) < 65_536:
        raise ValueError(
            'use "udp://HOST:PORT" to listen, such as "udp://0.0.0.0:5005", or "tcp://HOST:PORT" to connect'
        )
    return match[1], match[2].strip("[]"), int(match[3])


class NetworkSettings(FramingSettings):
    type: Literal["network"]
    address: str
    sender: str | None = None
    """The only IP address whose datagrams are taken. Unless given, the first sender is kept to."""
    framing: Literal["text", "binary"] = "text"

    @field_validator("address")
    @classmethod
    def _udp_or_tcp(cls, address: str) -> str:
        split_address(address)
        return address

    @field_validator("sender")
    @classmethod
    def _an_ip_address(cls, sender: str | None) -> str | None:
        try:
            return None if sender is None else str(ip_address(sender))
        except ValueError:
            raise ValueError('use the IP address of the board, such as "192.168.1.40"') from None

    def _own_faults(self) -> list[str]:
        if self.sender and self.address.startswith("tcp"):
            return ["sender does nothing with a tcp:// address, which names the board; remove it"]
        return []


class IioSettings(Section):
    type: Literal["iio"]
    device: Name
    sample_rate: SampleRate | None = None
    trigger: Name | None = None
    scan_elements: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_INPUTS)] | None = None
    sysfs_directory: Name = IIO_SYSFS_DIRECTORY
    dev_directory: Name = "/dev"


class PipeSettings(Section):
    type: Literal["pipe"]
    path: Name = "-"
    sample_rate: SampleRate
    sample_format: SampleFormat = "s16le"
    inputs: InputCount = 1
    clip_levels: ClipLevels | None = None
    live: bool | None = None
    """Whether a device sets the pace. Unless given, it is judged by how fast the first samples come."""


class DaqopenSettings(Section):
    type: Literal["daqopen"]
    endpoint: Name = "tcp://127.0.0.1:50001"


SourceSettings = Annotated[
    SimulatorSettings
    | SoundcardSettings
    | FileSettings
    | SerialSettings
    | NetworkSettings
    | IioSettings
    | PipeSettings
    | DaqopenSettings,
    Field(discriminator="type"),
]
