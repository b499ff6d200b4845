"""The text of the config that `pqmon init` writes."""

import tomlkit

from pqmon.config.channel_map import usual_roles
from pqmon.config.grid import ROLES, Wiring
from pqmon.sources import traits_of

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
    traits = traits_of(source)
    # Without a device the system's default is taken, which is a better guess than ours.
    unset = "# " if traits.has_default_device and not device else ""
    lines = traits.starter.format(device=quoted(device or traits.example_device), inputs=inputs)
    return f'type = "{source}"\n{unset}{lines}'


def _channel_lines(role: str, number: int, source: str) -> str:
    unset = "" if traits_of(source).numbered_inputs else "# "
    if number > 1:
        return f"[channels.{role}]\n{unset}input = {number}\nscale = 1.0"
    return (
        f"[channels.{role}]  # the name is the role: {' '.join(ROLES)}\n"
        f"{unset}input = 1  # counted from 1, or the input's name\n"
        "scale = 1.0  # volts or amperes = (raw - offset) * scale"
    )


def quoted(text: str) -> str:
    return tomlkit.string(text).as_string()
