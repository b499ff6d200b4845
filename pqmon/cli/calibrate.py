"""`pqmon calibrate`: a channel's scale from a multimeter reading."""

import re
from pathlib import Path
from typing import Any, cast

import click

from pqmon.cli.options import config_option, set_option
from pqmon.commissioning.calibration import calibrate
from pqmon.commissioning.probe import probe
from pqmon.commissioning.wiring import PHASE_CURRENTS
from pqmon.config import load_config
from pqmon.config.edit import set_keys
from pqmon.config.grid import ROLES, Role, unit_of
from pqmon.service.logs import configure_logging

# A comma before exactly three digits may part thousands, so that one is not taken for a decimal point.
_READING = re.compile(r"(?:(\w+) *= *)?(\d{1,9}(?:\.\d*|,(?!\d{3}(?!\d))\d+)?|\.\d+) *([VA]?)", re.ASCII)


def _readings(_ctx: click.Context, _param: click.Parameter, texts: tuple[str, ...]) -> dict[Role, float]:
    readings: dict[Role, float] = {}
    for text in texts:
        match = _READING.fullmatch(text.strip().upper())
        if not match or not (value := float(match[2].replace(",", "."))):
            raise click.BadParameter(f"got {text!r}; use a channel and a reading above 0, such as U1=231.4")
        role = cast(Role, match[1] or ("I1" if match[3] == "A" else "U1"))
        if role not in ROLES or role in readings:
            raise click.BadParameter(f"got {text!r}; name each channel once, from {', '.join(ROLES)}")
        if match[3] not in ("", unit_of(role)):
            raise click.BadParameter(f"got {text!r}; {role} is measured in {unit_of(role)}")
        readings[role] = value
    return readings


@click.command()
@click.argument("readings", nargs=-1, required=True, metavar="CHANNEL=READING...", callback=_readings)
@config_option
@set_option
@click.option(
    "--resistive",
    is_flag=True,
    help="The only load is a heater or a kettle: find each current's direction and phase_deg too.",
)
@click.option("--write", is_flag=True, help="Put the values into the config file. Its comments stay.")
def command(
    readings: dict[Role, float],
    config_path: Path | None,
    overrides: dict[str, Any],
    resistive: bool,
    write: bool,
) -> None:
    """Read two seconds, and find the scale at which each channel agrees with a multimeter.

    Give what the meter shows now, in RMS volts or amperes:

        pqmon calibrate -c pqmon.toml U1=231.4 I1=8.62 --write
    """
    if config_path is None:
        raise click.UsageError("name the config with -c FILE; `pqmon init` writes one")
    if resistive and readings.keys().isdisjoint(PHASE_CURRENTS):
        raise click.UsageError("--resistive is for currents; give a reading such as I1=8.62")
    config = load_config(config_path, overrides)
    configure_logging(config.log.level)
    seen = probe(config)
    found = calibrate(config, seen, readings, resistive)
    for role, keys in found.items():
        click.echo(f"[channels.{role}]  # read {seen.levels[role].rms:.5g} {unit_of(role)} before")
        for key, value in keys.items():
            click.echo(f"{key} = {value!r}")
    if not write:
        click.echo(f"Put these into {config_path}, or run this again with --write.", err=True)
        return
    values: dict[str, float] = {}
    if not config.channels:  # once one channel is named, only the named ones are measured
        values = {f"channels.{role}.input": column + 1 for role, (column, _) in seen.channels.items()}
    values |= {f"channels.{role}.{key}": value for role, keys in found.items() for key, value in keys.items()}
    set_keys(config_path, values)
    click.echo(f"Wrote {config_path}. A running monitor needs a restart to use it.", err=True)
