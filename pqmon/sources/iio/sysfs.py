"""A Linux IIO device's settings, which are files under /sys/bus/iio/devices."""

import errno
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import structlog

from pqmon.config.faults import choose_from, shown
from pqmon.config.sources import IioSettings
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.iio.scan import ScanType
from pqmon.stream import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

TIMESTAMP = "timestamp"
PERMISSION_REMEDY = "give this user access with the udev rule in docs/sources.md"
_BUFFER_S = 2.0
_WAKE_S = 0.02
_RATE = "sampling_frequency"
# This driver counts its rate in kS/s. From 32 of them on its words have 16 bits, whatever their type says.
_ADS131E08_DRIVER = ("ads131e04", "ads131e06", "ads131e08")
_ADS131E08_SHORT_WORDS_HZ = 32_000


@dataclass(frozen=True)
class Element:
    name: str
    type: ScanType
    offset: float
    scale: float
    """value = (raw + offset) * scale, in volts or amperes at the chip's pin."""


class _RefusedError(SourceError):
    """The driver does not take a value."""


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
        chosen = [name for name in offered if name in wanted or name == TIMESTAMP]
        self._choose(chosen, offered)
        with suppress(SourceError):  # the default clock steps when the time is set
            _write(self.path / "current_timestamp_clock", "monotonic")
        sample_rate = self._set_rate(settings.sample_rate, self._set_trigger(settings.trigger), wanted)
        _write(self._buffer / "length", round(_BUFFER_S * sample_rate))
        with suppress(SourceError):  # without it we are only woken more often
            _write(self._buffer / "watermark", round(_WAKE_S * sample_rate))
        return [self._element(name, sample_rate) for name in chosen], sample_rate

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

    def _choose(self, chosen: list[str], offered: list[str]) -> None:
        """The driver judges the whole set at each write, and some take one element at a time."""
        for name in offered:
            _write(self._scan / f"in_{name}_en", 0)
        for count, name in enumerate(chosen):
            try:
                _write(self._scan / f"in_{name}_en", 1)
            except _RefusedError:
                raise ConfigError(
                    f"{self.name} does not capture {' with '.join(chosen[: count + 1])}; "
                    f"name fewer in source.scan_elements, such as [{shown(chosen[0])}]"
                ) from None

    def _set_trigger(self, name: str | None) -> Path | None:
        """Attach the named trigger, or the chip's own if none is attached. Gives the one in use."""
        current = self.path / "trigger" / "current_trigger"
        triggers = list_triggers(self.path.parent)
        own = f"{self.name}-dev{self.path.name.removeprefix('iio:device')}"
        if not name and not _read(current) and own in triggers:
            name = own
        if name and name not in triggers:  # a timer trigger may be made later in the boot
            found = ", ".join(triggers) or "none"
            raise SourceError(f"there is no IIO trigger named {shown(name)} (triggers found: {found})")
        if name and _read(current) != name:
            _write(current, name)
        return triggers.get(_read(current) or "")

    def _set_rate(self, wanted: float | None, trigger: Path | None, elements: list[str]) -> float:
        groups = [self.path / _RATE], [self._attribute(name, _RATE) for name in elements]
        own = next((list(dict.fromkeys(group)) for group in groups if all(map(Path.exists, group))), [])
        unit = 1000 if self.name in _ADS131E08_DRIVER and own and _number(own[0]) <= 64 else 1
        chip = _RateSetting(own, unit) if own else None
        timer = _RateSetting([trigger / _RATE]) if trigger and (trigger / _RATE).exists() else None
        pace = timer or chip
        rate = pace.set(wanted) if pace else wanted
        if rate is None:
            raise ConfigError(
                f"source.sample_rate is missing, and {self.name} does not tell its rate; add it"
            )
        if not MIN_SAMPLE_RATE <= rate <= MAX_SAMPLE_RATE:
            raise ConfigError(
                f"{self.name} runs at {rate:g} samples a second; set source.sample_rate to a rate that it "
                f"has between {MIN_SAMPLE_RATE:g} and {MAX_SAMPLE_RATE:g}"
            )
        if timer and chip:
            self._keep_up(chip, rate)
        return rate

    def _keep_up(self, chip: "_RateSetting", timer_rate: float) -> None:
        """A timer fetches the chip's latest result, which is fresher the faster the chip converts."""
        fastest = chip.set(max(chip.offered or [timer_rate, chip.set(None)]))
        if fastest < timer_rate:
            raise ConfigError(
                f"source.sample_rate is {timer_rate:g}, but {self.name} converts at most {fastest:g} times "
                "a second; use a lower rate, or a faster chip"
            )
        structlog.get_logger().warning(
            "the timer is not in step with the chip's conversions, which can read as distortion",
            late_by_up_to_ms=round(1000 / fastest, 3),
        )

    def _attribute(self, element: str, name: str) -> Path:
        """The element's own file, or else the one that all of its kind share."""
        kinds = (element, re.sub(r"\d+", "", element), re.sub(r"[\d_-].*", "", element))
        files = [self.path / f"in_{kind}_{name}" for kind in kinds]
        return next(filter(Path.exists, files), files[0])

    def _element(self, name: str, sample_rate: float) -> Element:
        file = self._scan / f"in_{name}_type"
        try:
            scan_type = ScanType.parse(_read(file) or "")
        except ValueError:
            raise SourceError(f"{file} is {shown(_read(file))}, not a type like le:s12/16>>4") from None
        if self.name in _ADS131E08_DRIVER and sample_rate >= _ADS131E08_SHORT_WORDS_HZ:
            scan_type = replace(scan_type, bits=16)
        offset, scale = self._attribute(name, "offset"), self._attribute(name, "scale")
        # The kernel's scale gives millivolts or milliamperes. Without one, the values stay counts.
        return Element(
            name,
            scan_type,
            _number(offset) if offset.exists() else 0.0,
            _number(scale) / 1000 if scale.exists() else 1.0,
        )


class _RateSetting:
    """The files that set one rate, in multiples of `unit` samples a second."""

    def __init__(self, files: list[Path], unit: int = 1) -> None:
        self._files, self._unit = files, unit
        names = files[0].name, re.sub(r"\d+", "", files[0].name), _RATE
        listed = next(filter(None, (_read(files[0].with_name(f"{name}_available")) for name in names)), "")
        is_list = re.fullmatch(r"(\d+(\.\d+)?( +|$))+", listed)  # a range is written [lowest step highest]
        self.offered = [unit * float(each) for each in listed.split()] if is_list else []
        self._remedy = f"set source.sample_rate to a rate that it has: {listed or 'see its data sheet'}"

    def set(self, wanted: float | None) -> float:
        """Ask for the nearest rate on offer, since some drivers refuse any other. Gives the rate in force."""
        if wanted:
            nearest = min(self.offered or [wanted], key=lambda rate: abs(rate - wanted)) / self._unit
            for file in self._files:
                if _number(file) != nearest:
                    _write(file, f"{nearest:.10g}", self._remedy)
        return self._unit * _number(self._files[0])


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


def _store(file: Path, text: str) -> None:
    with os.fdopen(os.open(file, os.O_WRONLY | os.O_TRUNC), "wb", buffering=0) as attribute:
        attribute.write(text.encode())


def _write(file: Path, value: int | str, remedy: str = "the driver does not take that value") -> None:
    try:
        _store(file, f"{value}\n")
    except OSError as error:
        remedies = {
            errno.EACCES: PERMISSION_REMEDY,
            errno.EROFS: "remove ProtectKernelTunables= from the service's unit",
            errno.EINVAL: remedy,
        }
        advice = remedies.get(error.errno or 0, "the device is gone, in use, or lacks this setting")
        kind = _RefusedError if error.errno == errno.EINVAL else SourceError
        raise kind(f"{file} cannot be set to {value}: {error.strerror}; {advice}") from None
