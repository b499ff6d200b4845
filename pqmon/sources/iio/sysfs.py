"""A Linux IIO device's settings, which are files under /sys/bus/iio/devices."""

import errno
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pqmon.config.faults import choose_from, shown
from pqmon.config.sources import IioSettings
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.iio.scan import ScanType
from pqmon.stream import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

TIMESTAMP = "timestamp"
PERMISSION_REMEDY = "give this user access with the udev rule in docs/sources.md"
_BUFFER_S = 2.0
_WAKE_S = 0.02


@dataclass(frozen=True)
class Element:
    name: str
    type: ScanType
    offset: float
    scale: float
    """value = (raw + offset) * scale, in volts or amperes at the chip's pin."""


class IioDevice:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = _read(path / "name") or path.name
        merged = (path / "buffer0").is_dir()  # the layout since Linux 5.11
        self._scan = path / ("buffer0" if merged else "scan_elements")
        self._buffer = path / ("buffer0" if merged else "buffer")

    def scan_elements(self) -> list[str]:
        """Their names, such as voltage0, in the order of their indices."""
        names = [each.name.removeprefix("in_").removesuffix("_en") for each in self._scan.glob("in_*_en")]
        return sorted(names, key=lambda name: _number(self._scan / f"in_{name}_index"))

    def configure(self, settings: IioSettings) -> tuple[list[Element], float]:
        """Set up a capture. Gives the enabled elements in the order of a scan, and the sample rate."""
        offered = self.scan_elements()
        wanted = self._wanted(settings, [name for name in offered if name != TIMESTAMP])
        _write(self._buffer / "enable", 0)  # a crash leaves it on, and then nothing can be set
        for name in offered:
            _write(self._scan / f"in_{name}_en", int(name in wanted or name == TIMESTAMP))
        with suppress(SourceError):  # the default clock steps when the time is set
            _write(self.path / "current_timestamp_clock", "monotonic")
        sample_rate = self._set_rate(settings.sample_rate, self._set_trigger(settings.trigger), wanted)
        _write(self._buffer / "length", round(_BUFFER_S * sample_rate))
        with suppress(SourceError):  # without it we are only woken more often
            _write(self._buffer / "watermark", round(_WAKE_S * sample_rate))
        return [self._element(name) for name in offered if name in wanted or name == TIMESTAMP], sample_rate

    def enable(self, on: bool) -> None:
        _write(self._buffer / "enable", int(on), "check source.trigger, or choose fewer source.scan_elements")

    def _wanted(self, settings: IioSettings, offered: list[str]) -> list[str]:
        wanted = settings.scan_elements or [name for name in offered if re.match("voltage|current", name)]
        if not offered or not wanted:
            raise ConfigError(
                f"source.device is {shown(settings.device)}, which has no buffered voltage or current "
                "inputs; use a converter whose driver supports buffered capture"
            )
        faults = [
            f"source.scan_elements has {shown(name)}; {choose_from(name, offered)}"
            for name in wanted
            if name not in offered
        ]
        if faults:
            raise ConfigError("\n".join(faults))
        return list(wanted)

    def _set_trigger(self, name: str | None) -> Path | None:
        """Attach the trigger if one is named. Gives the directory of the one in use."""
        current = self.path / "trigger" / "current_trigger"
        triggers = list_triggers(self.path.parent)
        if name and name not in triggers:  # a timer trigger may be made later in the boot
            found = ", ".join(triggers) or "none"
            raise SourceError(f"there is no IIO trigger named {shown(name)} (triggers found: {found})")
        if name and _read(current) != name:
            _write(current, name)
        return triggers.get(_read(current) or "")

    def _set_rate(self, wanted: float | None, trigger: Path | None, elements: list[str]) -> float:
        groups = [
            [trigger / "sampling_frequency"] if trigger else [],
            [self.path / "sampling_frequency"],
            [self._attribute(name, "sampling_frequency") for name in elements],
        ]
        files = next((group for group in groups if group and all(map(Path.exists, group))), [])
        for file in dict.fromkeys(files):
            if wanted and _number(file) != wanted:
                offered = _read(file.with_name(file.name + "_available"))
                _write(file, f"{wanted:.10g}", f"set source.sample_rate to one of: {offered or 'its rates'}")
        rate = _number(files[0]) if files else wanted  # a driver takes the nearest rate it has
        if rate is None:
            raise ConfigError(
                f"source.sample_rate is missing, and {self.name} does not tell its rate; add it"
            )
        if not MIN_SAMPLE_RATE <= rate <= MAX_SAMPLE_RATE:
            raise ConfigError(
                f"{self.name} runs at {rate:g} samples a second; set source.sample_rate to a rate that it "
                f"has between {MIN_SAMPLE_RATE:g} and {MAX_SAMPLE_RATE:g}"
            )
        return rate

    def _attribute(self, element: str, name: str) -> Path:
        """The element's own file, or else the one that all of its kind share."""
        kinds = (element, re.sub(r"\d+", "", element), re.sub(r"[\d_-].*", "", element))
        files = [self.path / f"in_{kind}_{name}" for kind in kinds]
        return next(filter(Path.exists, files), files[0])

    def _element(self, name: str) -> Element:
        file = self._scan / f"in_{name}_type"
        try:
            scan_type = ScanType.parse(_read(file) or "")
        except ValueError:
            raise SourceError(f"{file} is {shown(_read(file))}, not a type like le:s12/16>>4") from None
        offset, scale = self._attribute(name, "offset"), self._attribute(name, "scale")
        # The kernel's scale gives millivolts or milliamperes. Without one, the values stay counts.
        return Element(
            name,
            scan_type,
            _number(offset) if offset.exists() else 0.0,
            _number(scale) / 1000 if scale.exists() else 1.0,
        )


def list_devices(directory: str) -> list[IioDevice]:
    return [IioDevice(path) for path in sorted(Path(directory).glob("iio:device*"))]


def list_triggers(directory: Path) -> dict[str, Path]:
    return {_read(path / "name") or path.name: path for path in sorted(directory.glob("trigger*"))}


def find_device(settings: IioSettings) -> IioDevice:
    """By name, since a device's number can change at each boot."""
    devices = list_devices(settings.sysfs_directory)
    matches = [each for each in devices if settings.device in (each.name, each.path.name)]
    if len(matches) > 1:
        raise ConfigError(
            f"source.device is {shown(settings.device)}, the name of several devices; "
            f"use one of {', '.join(each.path.name for each in matches)}"
        )
    if not matches:
        found = ", ".join(each.name for each in devices) or "none; is the driver's overlay loaded?"
        raise SourceError(f"there is no IIO device named {shown(settings.device)} (devices found: {found})")
    return matches[0]


def _read(file: Path) -> str | None:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return None


def _number(file: Path) -> float:
    text = _read(file)
    with suppress(ValueError):
        if math.isfinite(number := float(text or "")):
            return number
    raise SourceError(f"{file} {'cannot be read' if text is None else f'is {shown(text)}, not a number'}")


def _write(file: Path, value: int | str, remedy: str = "the driver does not take that value") -> None:
    try:
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_TRUNC), "wb", buffering=0) as attribute:
            attribute.write(f"{value}\n".encode())
    except OSError as error:
        remedies = {errno.EACCES: PERMISSION_REMEDY, errno.EINVAL: remedy}
        advice = remedies.get(error.errno or 0, "the device is gone, in use, or lacks this setting")
        raise SourceError(f"{file} cannot be set to {value}: {error.strerror}; {advice}") from None
