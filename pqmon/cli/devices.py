"""`pqmon devices`: the inputs of this machine, each with the key that chooses it."""

from collections.abc import Callable, Iterator
from pathlib import Path

import click
from serial.tools.list_ports import comports

from pqmon.commissioning.starter import quoted
from pqmon.config.faults import printable
from pqmon.config.sources import IIO_SYSFS_DIRECTORY
from pqmon.errors import PqmonError
from pqmon.sources.iio import sysfs
from pqmon.sources.soundcard import source as soundcard

SERIAL_LINKS = Path("/dev/serial/by-id")
_ARDUINO_DUE = (0x2341, 0x003E)  # the USB identity of its native port

Entries = Iterator[tuple[str, str, str]]
"""The key, its value and a remark."""


@click.command()
def command() -> None:
    """List sound cards, serial ports and IIO converters, as lines to put under [source]."""
    _show("Sound cards", "soundcard", _sound_cards)
    _show("Serial ports", "serial", _serial_ports)
    _show("IIO converters", "iio", _iio_converters)


def _show(title: str, source_type: str, find: Callable[[], Entries]) -> None:
    click.echo(f'{title} (type = "{source_type}")')
    try:
        lines = [
            f"{key} = {quoted(printable(value, 300))}  # {printable(remark, 300)}"
            for key, value, remark in find()
        ]
    except PqmonError as error:
        lines = [f"cannot be listed: {error}"]
    for line in lines or ["none found"]:
        click.echo(f"  {line}")


def _sound_cards() -> Entries:
    cards = soundcard.list_devices()
    for each in cards:
        name = soundcard.lasting_name(each, cards)
        remarks = [f"{each.inputs} inputs", f"prefers {each.sample_rate:g} samples a second"]
        if each.default:
            remarks.append("the default")
        if name != each.name:
            remarks.append(f"now {each.name.rpartition(' ')[2].strip('()')}")
        elif "(hw:" in name:
            remarks.append("its twin may take its number; fix the numbers with the module's index= option")
        yield "device", name, ", ".join(remarks)


def _serial_ports() -> Entries:
    lasting_names = {str(link.resolve()): str(link) for link in SERIAL_LINKS.glob("*")}
    for port in sorted(comports()):
        remarks = [port.description if port.description != "n/a" else "serial port"]
        if port.device in lasting_names:
            remarks.append(f"now {port.device}")
        if (port.vid, port.pid) == _ARDUINO_DUE:
            remarks.append('with DaqOpen\'s firmware, use framing = "daqopen"')
        yield "port", lasting_names.get(port.device, port.device), ", ".join(remarks)


def _iio_converters() -> Entries:
    for each in sysfs.list_devices(IIO_SYSFS_DIRECTORY):
        elements = [name for name in each.scan_elements() if name != sysfs.TIMESTAMP]
        offer = f"inputs {', '.join(elements)}" if elements else "no buffered capture, so pqmon cannot use it"
        yield "device", each.name, f"now {each.path.name}, {offer}"
    for name in sysfs.list_triggers(Path(IIO_SYSFS_DIRECTORY)):
        yield "trigger", name, "a trigger"
