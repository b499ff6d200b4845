"""`pqmon init`: a starter config."""

import math
from pathlib import Path
from typing import Any, get_args

import click

from pqmon.commissioning.starter import starter_config
from pqmon.config.grid import Wiring
from pqmon.errors import InputError
from pqmon.sources import SOURCES, traits_of


def _volts(_ctx: click.Context, _param: click.Parameter, volts: float) -> float:
    if not 0 < volts < math.inf:
        raise click.BadParameter(f"got {volts:g}; use a number of volts above 0")
    return volts


def _text(_ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
    longest = 200 if param.name == "site" else 4096
    if text is not None and not (0 < len(text) <= longest and text.isprintable()):
        raise click.BadParameter(f"use 1 to {longest} printable characters")
    return text


@click.command(context_settings={"show_default": True})
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--site", default="workshop", callback=_text, help="The name that every record carries.")
@click.option(
    "--source", type=click.Choice(list(SOURCES)), default="soundcard", help="Where samples come from."
)
@click.option("--device", callback=_text, help="The source's card, port, address, chip, path or endpoint.")
@click.option("--wiring", type=click.Choice(get_args(Wiring)), default="single-phase")
@click.option("--currents", is_flag=True, help="Add a current channel for each phase.")
@click.option("--nominal-voltage", default=230.0, callback=_volts, metavar="V")
@click.option("--nominal-frequency", type=click.Choice([50, 60]), default=50)
@click.option("--store", callback=_text, metavar="DIRECTORY", help="Keep events and aggregates there.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(file: Path | None, force: bool, **choices: Any) -> None:
    """Write a commented starter config to FILE, or to standard output."""
    device_key = traits_of(choices["source"]).device_key
    if choices["device"] and not device_key:
        raise click.UsageError(f"the {choices['source']} has no device; leave out --device")
    if choices["store"]:  # in a config, a relative path counts from the file and not from here
        choices["store"] = str(Path(choices["store"]).absolute())
    if device_key == "path" and choices["device"] not in (None, "-"):
        choices["device"] = str(Path(choices["device"]).absolute())
    text = starter_config(**choices)
    if file is None or str(file) == "-":
        click.echo(text, nl=False)
        return
    try:
        with file.open("w" if force else "x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists; choose another name, or replace it with --force") from None
    except OSError as error:
        raise InputError(
            f"{file} cannot be written: {error.strerror}; use a folder that exists and that you may write to"
        ) from None
    click.echo(f"Wrote {file}. Edit it, and then try: pqmon check -c {file} --probe", err=True)
