"""What `pqmon analyze` and `pqmon view` share: their flags, opening the recording, and its progress."""

import math
import sys
import time
from functools import reduce
from pathlib import Path
from typing import Any

import click

from pqmon.cli.options import config_option, set_option
from pqmon.cli.times import Command, time_option
from pqmon.config import Config, load_config
from pqmon.offline.draft import Choices
from pqmon.offline.plan import Plan, make_plan
from pqmon.recordings import Recording, open_recording
from pqmon.wording import duration, printable

_PATIENCE_S = 2.0


def _inputs(_ctx: click.Context, _param: click.Parameter, text: str | None) -> list[str]:
    return [] if text is None else text.split(",")


def _factor(_ctx: click.Context, _param: click.Parameter, value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and value):
        raise click.BadParameter(f"got {value:g}; use a finite number other than 0")
    return value


def _positive(ctx: click.Context, param: click.Parameter, value: float | None) -> float | None:
    if value is not None and not value > 0:
        raise click.BadParameter(f"got {value:g}; use a number above 0")
    return _factor(ctx, param, value)


_OPTIONS = (
    config_option,
    set_option,
    click.option(
        "--voltage",
        metavar="1,2,3",
        callback=_inputs,
        help="The voltage inputs, by number from 1 or by name. A fourth is the neutral.",
    ),
    click.option(
        "--current", metavar="4,5,6", callback=_inputs, help="The current inputs, in the same order."
    ),
    click.option(
        "--scale", type=float, callback=_factor, help="The volts that a value of 1 in the file stands for."
    ),
    click.option(
        "--current-scale",
        type=float,
        callback=_factor,
        help="The same in amperes; negative for a reversed clamp.",
    ),
    click.option(
        "--nominal-voltage",
        type=float,
        callback=_positive,
        help="What one voltage input reads when healthy, in volts.",
    ),
    click.option("--nominal-frequency", type=float, metavar="50|60", help="The grid's frequency."),
    click.option(
        "--sample-rate",
        type=float,
        callback=_positive,
        help="Samples a second, for a file that lacks its rate or has it wrong.",
    ),
    time_option("--start-time", "When the first sample was taken"),
)


def recording_options(command: Command) -> Command:
    """For `config_path`, `overrides` and the `flags` of `prepare`."""
    return reduce(lambda decorated, option: option(decorated), reversed(_OPTIONS), command)


def prepare(
    file: Path, config_path: Path | None, overrides: dict[str, Any], flags: dict[str, Any]
) -> tuple[Config, Recording, Plan, "Messages"]:
    """Open the file, and say what is assumed of it. The config is the user's, which the plan completes."""
    grid = {
        f"grid.{key}": flags[key]
        for key in ("nominal_voltage", "nominal_frequency")
        if flags[key] is not None
    }
    config = load_config(config_path, overrides | grid)
    recording = open_recording(file, flags["sample_rate"] or _configured_rate(config))
    messages = Messages(recording)
    messages.say(describe(recording))
    choices = Choices(
        flags["voltage"],
        flags["current"],
        flags["scale"],
        flags["current_scale"],
        flags["start_time"],
        _only_adjusts_channels(config, overrides),
    )
    try:
        plan = make_plan(recording, config, choices)
    finally:
        messages.warn(recording.warnings)
    for note in plan.notes:
        messages.say(note)
    messages.warn(plan.warnings)
    return config, recording, plan, messages


def _only_adjusts_channels(config: Config, overrides: dict[str, Any]) -> bool:
    by_flag = {key.split(".")[1] for key in overrides if key.startswith("channels.")}
    return bool(by_flag) and all(role in by_flag and not each.input for role, each in config.channels.items())


def _configured_rate(config: Config) -> float | None:
    """A file source's rate is the file's. A live source's says nothing about this recording."""
    return config.source.sample_rate if config.source.type == "file" else None


def describe(recording: Recording) -> str:
    rate, inputs = recording.info.sample_rate, len(recording.labels)
    parts = [recording.kind, f"{inputs} input{'s' * (inputs > 1)} at {rate:.7g} samples a second"]
    if recording.station:
        parts.insert(1, f"station {recording.station}")
    if recording.frames:
        parts.append(f"{recording.frames} samples ({duration(recording.frames / rate)})")
    return f"{Path(recording.name).name}: {', '.join(parts)}."


class Messages:
    """Results on standard output; notes, warnings and progress on standard error."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._warned: set[str] = set()
        self._on_terminal = sys.stderr.isatty()
        self._every_s = 0.25 if self._on_terminal else 5.0
        self._due: float | None = None
        self._line_open = False

    def say(self, text: str) -> None:
        self.end_progress()
        click.echo(printable(text), err=True)

    def warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self.say(f"Warning: {warning}")

    def show(self, lines: list[str]) -> None:
        if lines:
            self.end_progress()
            click.echo("\n".join(lines))
        if self._due is None:  # the first block has loaded the kernels, which says nothing of the rest
            self._due = time.monotonic() + _PATIENCE_S
        if time.monotonic() >= self._due and 0 < self._recording.progress < 1:
            self._due = time.monotonic() + self._every_s
            text = f"Analysed {self._recording.progress * 100:.0f} % of the file"
            click.echo(f"\r{text}" if self._on_terminal else text, err=True, nl=not self._on_terminal)
            self._line_open = self._on_terminal

    def end_progress(self) -> None:
        if self._line_open:
            click.echo("\r\x1b[K", err=True, nl=False)
            self._line_open = False
