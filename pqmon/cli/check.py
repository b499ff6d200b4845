"""`pqmon check`: is the config sound, and with --probe, is the wiring?"""

import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from pqmon.bus.keys import read_server_keys
from pqmon.cli.options import config_option, set_option
from pqmon.commissioning.probe import Level, Probe, probe
from pqmon.commissioning.wiring import Installation, angle_deg
from pqmon.config import Config, load_config
from pqmon.config.channel_map import COUNTER, map_channels
from pqmon.config.faults import printable
from pqmon.config.grid import unit_of, wiring_of
from pqmon.service.logs import configure_logging
from pqmon.sources import build_source, traits_of
from pqmon.sources.base import EndOfStream
from pqmon.store.rolling.budget import describe_budget

_TRIAL_S = 4.0
_ROW = "{:<8}{:<14}{:>12}{:>12}{:>9}{:>7}  {}"


@click.command()
@config_option
@set_option
@click.option(
    "--probe",
    "probing",
    is_flag=True,
    help="Read two seconds, and report levels, frequency, clipping, phase rotation and reversed clamps.",
)
def command(config_path: Path | None, overrides: dict[str, Any], probing: bool) -> None:
    """Check a config and list all its faults. No device is touched without --probe.

    Exits with 2 for a faulty config, and with 1 if the probe finds what would make measurements wrong.
    """
    if config_path is None and not overrides:
        raise click.UsageError("name the config with -c FILE; `pqmon init` writes one")
    config = load_config(config_path, overrides)
    configure_logging(config.log.level)
    read_server_keys(config.publish)
    roles = _channels(config)
    warnings = build_source(config).warnings()
    click.echo(f"{config_path or 'The config'} is valid.")
    for name, text in _summary(config, roles):
        click.echo(f"  {name:<10}{printable(text, 300)}")
    for warning in warnings:
        click.echo(f"Warning: {warning}.")
    if probing and not _report(config, probe(config)):
        sys.exit(1)


def _channels(config: Config) -> list[str]:
    """The channels' names, as far as they are known without a device."""
    with closing(build_source(config)) as source:
        if source.traits.replayed:
            return list(map_channels(config, source.open()))
    return list(config.channels)


def _summary(config: Config, roles: list[str]) -> Iterator[tuple[str, str]]:
    grid, source = config.grid, config.source
    traits = traits_of(source.type)
    place = getattr(source, traits.device_key) if traits.device_key else None
    yield "site", config.site
    yield "grid", f"{grid.nominal_voltage:g} V, {grid.nominal_frequency} Hz, {wiring_of(grid, roles)}"
    simulated = "not real measurements" if traits.simulated else None
    yield "source", ", ".join(filter(None, [source.type, place, simulated]))
    yield "channels", " ".join(roles) or "the inputs that are named after a role, or else the first as U1"
    yield "publish", config.publish.endpoint + (", encrypted" if config.publish.secret_key_file else "")
    yield "store", config.store.directory or "none: set store.directory to keep events and aggregates"
    if config.store.waveform_mb:
        yield "waveform", describe_budget(config, len(roles) or 1, *_trial(config))


def _trial(config: Config) -> tuple[float | None, NDArray[Any] | None]:
    """The sample rate, and the channels' first seconds, as far as they are known without a device."""
    if not traits_of(config.source.type).replayed:
        return getattr(config.source, "sample_rate", None), None
    unpaced = config.model_copy(update={"source": config.source.model_copy(update={"speed": 0.0})})
    blocks: list[NDArray[Any]] = []
    with closing(build_source(unpaced)) as source, suppress(EndOfStream):
        stream = source.open()
        columns = [column for column, _ in map_channels(config, stream).values()]
        while sum(map(len, blocks)) < _TRIAL_S * stream.sample_rate and isinstance(
            block := source.read(), np.ndarray
        ):
            blocks.append(block[:, columns])
    return stream.sample_rate, np.concatenate(blocks) if blocks else None


def _report(config: Config, seen: Probe) -> bool:
    """Print what the probe saw. Returns whether it is fit to measure with."""
    installation = Installation(config, seen)
    click.echo(f"\nRead {seen.duration_s:.2g} s at {seen.stream.sample_rate:g} samples a second.\n")
    click.echo(_ROW.format("channel", "input", "AC RMS", "DC", "angle", "range", "clipping"))
    reference = next((level.phasor for level in seen.levels.values() if level.phasor), None)
    for role, level in seen.levels.items():
        click.echo(_row(role, seen, seen.channels[role][0], level, reference))
    used = {column for column, _ in seen.channels.values()}
    for column, level in enumerate(seen.inputs):
        if column not in used and seen.stream.inputs[column].name != COUNTER:
            click.echo(_row("", seen, column, level, reference))
    click.echo(f"\nFrequency: {f'{seen.frequency_hz:.3f} Hz' if seen.frequency_hz else 'no mains found'}")
    if installation.rotation:
        click.echo(f"Phase rotation: {installation.rotation}")
    findings = installation.findings()
    for finding in findings:
        click.echo(f"{'Fault' if finding.is_fault else 'Check'}: {finding.text}.")
    if not findings:
        click.echo("Nothing is amiss.")
    return not any(finding.is_fault for finding in findings)


def _row(role: str, seen: Probe, column: int, level: Level, reference: complex | None) -> str:
    unit = unit_of(role) if role else "raw"
    dc = level.dc if abs(level.dc) > 1e-4 * level.rms else 0.0
    return _ROW.format(
        role or "unused",
        f"{column + 1} {printable(seen.stream.inputs[column].name, 10)}",
        f"{level.rms:.5g} {unit}",
        f"{dc:.4g} {unit}",
        f"{round(angle_deg(level.phasor, reference), 1) + 0.0}°" if level.phasor and reference else "-",
        "-" if level.range_pct is None else f"{level.range_pct:.0f} %",
        "yes" if level.clipped_pct else "no" if seen.stream.inputs[column].clip_levels else "unknown",
    )
