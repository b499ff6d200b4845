"""The text of the config that `pqmon init` writes."""

import tomlkit

from pqmon.config.channel_map import usual_roles
from pqmon.config.grid import ROLES, Wiring

# For each source type: (the key that names the device, its example and comment, the other lines)
_SOURCES = {
    "soundcard": (
        "device",
        "USB Audio",
        "any part of its name in `pqmon devices`",
        "sample_rate = 48000",
    ),
    "serial": (
        "port",
        "/dev/ttyACM0",
        "prefer the /dev/serial/by-id/ name in `pqmon devices`",
        "baudrate = 921600\n"
        "sample_rate = 4000  # what the board really sends, for each input\n"
        'framing = "text"  # a line of numbers for each sample; or binary, daqopen',
    ),
    "iio": (
        "device",
        "iio:device0",
        "prefer its name in `pqmon devices`",
        "# sample_rate = 8000  # by default the rate it is set to\n"
        '# trigger = "pqmon"  # if it has none of its own',
    ),
    "pipe": (
        "path",
        "-",
        'a FIFO, or "-" for standard input',
        'sample_rate = 48000\nsample_format = "s16le"\ninputs = {inputs}',
    ),
    "daqopen": ("endpoint", "tcp://127.0.0.1:50001", "where the DaqOpen server publishes", ""),
    "file": (
        "path",
        "recording.wav",
        "WAV, FLAC, COMTRADE or CSV",
        "speed = 1  # 1 is real time\nloop = false",
    ),
    "simulator": (
        "",
        "",
        "",
        "harmonics_pct = {{ 5 = 2.4, 7 = 1.5 }}\nnoise_pct = 0.03\nrepeat_s = 30\n"
        'disturbances = [{{ kind = "sag", start_s = 2, duration_s = 0.2, magnitude_pct = 60 }}]',
    ),
}
SOURCE_TYPES = tuple(_SOURCES)

_TEMPLATE = """\
# Settings for pqmon. Every key is in docs/config.md.
# Never connect a computer or a converter to the mains directly: read docs/raspberry-pi.md first.
#
#   pqmon check -c THIS_FILE --probe              shows what the inputs carry
#   pqmon calibrate -c THIS_FILE U1=VOLTS --write sets the scale from a multimeter reading
#   pqmon run -c THIS_FILE

site = {site}

[grid]
nominal_voltage = {nominal_voltage:.10g}  # what a voltage channel reads when healthy
nominal_frequency = {nominal_frequency}
wiring = "{wiring}"

[source]
{source}

{channels}

[events]  # in % of nominal_voltage
sag_pct = 90
swell_pct = 110
interruption_pct = 10

[publish]
endpoint = "tcp://127.0.0.1:5556"  # only this machine can connect

[store]  # without a directory, nothing is kept for `pqmon export` and `pqmon report`
{store}
"""


def starter_config(
    *,
    site: str,
    source: str,
    device: str | None,
    wiring: Wiring,
    currents: bool,
    nominal_voltage: float,
    nominal_frequency: int,
    store: str | None,
) -> str:
    roles = usual_roles(wiring, currents)
    return _TEMPLATE.format(
        site=quoted(site),
        nominal_voltage=nominal_voltage,
        nominal_frequency=nominal_frequency,
        wiring=wiring,
        source=_source_lines(source, device, len(roles)),
        channels="\n\n".join(_channel_lines(role, n, source) for n, role in enumerate(roles, start=1)),
        store=f"directory = {quoted(store)}" if store else '# directory = "/var/lib/pqmon"',
    )


def _source_lines(source: str, device: str | None, inputs: int) -> str:
    key, example, comment, others = _SOURCES[source]
    lines = [f'type = "{source}"']
    if key:
        # Without a device the system's default sound input is taken, which is a better guess than ours.
        unset = "# " if source == "soundcard" and not device else ""
        lines.append(f"{unset}{key} = {quoted(device or example)}  # {comment}")
    return "\n".join([*lines, others.format(inputs=inputs)]).strip()


def _channel_lines(role: str, number: int, source: str) -> str:
    # DaqOpen's inputs are named by its server, and a serial line may begin with a counter.
    unset = "# " if source in ("daqopen", "serial") else ""
    if number > 1:
        return f"[channels.{role}]\n{unset}input = {number}\nscale = 1.0"
    return (
        f"[channels.{role}]  # the name is the role: {' '.join(ROLES)}\n"
        f"{unset}input = 1  # counted from 1, or the input's name\n"
        "scale = 1.0  # volts or amperes = (raw - offset) * scale"
    )


def quoted(text: str) -> str:
    return tomlkit.string(text).as_string()
