"""`pqmon analyze`: the daemon's analysis of a recording, at full speed."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from pqmon.cli.options import config_option, format_option, set_option, topics_option
from pqmon.cli.terminal.lines import describe_record, is_event_or_gap
from pqmon.cli.terminal.summary import summary_lines
from pqmon.cli.times import time_option
from pqmon.config import Config, load_config
from pqmon.offline.draft import Choices
from pqmon.offline.plan import make_plan
from pqmon.offline.summary import Summary
from pqmon.recordings import Recording, open_recording
from pqmon.records import Record, to_json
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


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@format_option
@topics_option
@config_option
@set_option
@click.option(
    "--voltage",
    metavar="1,2,3",
    callback=_inputs,
    help="The voltage inputs, by number from 1 or by name. A fourth is the neutral.",
)
@click.option("--current", metavar="4,5,6", callback=_inputs, help="The current inputs, in the same order.")
@click.option(
    "--scale", type=float, callback=_factor, help="The volts that a value of 1 in the file stands for."
)
@click.option(
    "--current-scale",
    type=float,
    callback=_factor,
    help="The same in amperes; negative for a reversed clamp.",
)
@click.option(
    "--nominal-voltage",
    type=float,
    callback=_positive,
    help="What one voltage input reads when healthy, in volts.",
)
@click.option("--nominal-frequency", type=float, metavar="50|60", help="The grid's frequency.")
@click.option(
    "--sample-rate",
    type=float,
    callback=_positive,
    help="Samples a second, for a file that lacks its rate or has it wrong.",
)
@time_option("--start-time", "When the first sample was taken")
def command(
    file: Path,
    output_format: str,
    topics: tuple[str, ...],
    config_path: Path | None,
    overrides: dict[str, Any],
    **flags: Any,
) -> None:
    """Analyse a WAV, FLAC, COMTRADE (.cfg, .cff) or CSV recording.

    Channels, nominal voltage and nominal frequency are inferred unless flags or a config give them, and
    standard error says what was assumed. With --set store.directory=DIR the results also fill a store.
    """
    grid = {
        f"grid.{key}": flags[key]
        for key in ("nominal_voltage", "nominal_frequency")
        if flags[key] is not None
    }
    config = load_config(config_path, overrides | grid)
    recording = open_recording(file, flags["sample_rate"] or _configured_rate(config))
    messages = _Messages(recording)
    messages.say(_describe(recording))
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

    from pqmon.analysis import Analyzer  # a refusal need not wait for numba
    from pqmon.offline.run import feed, feed_store

    analyzer = Analyzer(plan.config, plan.stream)
    batches = feed(recording, analyzer)
    if _may_store(config, overrides, messages):
        batches = feed_store(batches, analyzer, plan)
    summary = Summary()
    with closing(batches):
        for records in batches:
            if output_format == "jsonl":
                lines = [to_json(each) for each in records if not topics or each["topic"].startswith(topics)]
            else:
                lines = list(_text_lines(records, topics, summary))
            messages.show(lines)
    messages.warn(recording.warnings)
    if output_format == "text":
        messages.show(["", *summary_lines(summary, plan, analyzer.elapsed_s)])
    messages.end_progress()


def _only_adjusts_channels(config: Config, overrides: dict[str, Any]) -> bool:
    by_flag = {key.split(".")[1] for key in overrides if key.startswith("channels.")}
    return bool(by_flag) and all(role in by_flag and not each.input for role, each in config.channels.items())


def _configured_rate(config: Config) -> float | None:
    """A file source's rate is the file's. A live source's says nothing about this recording."""
    return config.source.sample_rate if config.source.type == "file" else None


def _may_store(config: Config, overrides: dict[str, Any], messages: "_Messages") -> bool:
    if not config.store.directory:
        return False
    if (
        "source" in config.model_fields_set
        and config.source.type != "file"
        and "store.directory" not in overrides
    ):
        messages.say(
            f"Nothing is stored: {config.store.directory} belongs to the config's live monitor. "
            "To keep these results, add --set store.directory=DIR."
        )
        return False
    messages.say(f"Storing the results in {config.store.directory}.")
    return True


def _describe(recording: Recording) -> str:
    rate, inputs = recording.info.sample_rate, len(recording.labels)
    parts = [recording.kind, f"{inputs} input{'s' * (inputs > 1)} at {rate:.7g} samples a second"]
    if recording.station:
        parts.insert(1, f"station {recording.station}")
    if recording.frames:
        parts.append(f"{recording.frames} samples ({duration(recording.frames / rate)})")
    return f"{Path(recording.name).name}: {', '.join(parts)}."


def _text_lines(records: list[Record], topics: tuple[str, ...], summary: Summary) -> Iterator[str]:
    """The chosen topics, or else each gap and finished event."""
    for record in records:
        summary.add(record)
        if (
            record["topic"].startswith(topics)
            if topics
            else is_event_or_gap(record) and record.get("state") != "start"
        ):
            yield describe_record(record)


class _Messages:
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
