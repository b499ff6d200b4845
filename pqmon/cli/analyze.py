"""`pqmon analyze`: the daemon's analysis of a recording, at full speed."""

import shlex
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import click
import tomlkit

from pqmon.cli.options import format_option, topics_option
from pqmon.cli.recording import Messages, prepare, recording_options
from pqmon.cli.terminal.lines import IncidentLines, describe_record
from pqmon.cli.terminal.summary import summary_lines
from pqmon.config import Config
from pqmon.offline.summary import Summary
from pqmon.records import Record, to_json


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@format_option
@topics_option
@recording_options
def command(
    file: Path,
    output_format: str,
    topics: tuple[str, ...],
    config_path: Path | None,
    overrides: dict[str, Any],
    **flags: Any,
) -> None:
    """Analyse a WAV, FLAC, COMTRADE (.cfg, .cff), CSV, MATLAB or NumPy recording.

    Channels, nominal voltage and nominal frequency are inferred unless flags or a config give them, and
    standard error says what was assumed. With --set store.directory=DIR the results also fill a store.
    """
    config, recording, plan, messages = prepare(file, config_path, overrides, flags)

    from pqmon.analysis import Analyzer  # a refusal need not wait for numba
    from pqmon.offline.run import feed, feed_store

    analyzer = Analyzer(plan.config, plan.stream)
    storing = _may_store(config, overrides, recording.is_capture, messages)
    batches = feed_store(recording, analyzer, plan) if storing else feed(recording, analyzer)
    summary, incidents = Summary(recording, plan), IncidentLines()
    with closing(batches):
        for records in batches:
            if output_format == "jsonl":
                lines = [to_json(each) for each in records if not topics or each["topic"].startswith(topics)]
            else:
                lines = list(_text_lines(records, topics, summary, incidents))
            messages.show(lines)
    messages.warn(recording.warnings)
    if output_format == "text":
        messages.show([*incidents.rest(), "", *summary_lines(summary, analyzer.elapsed_s)])
        messages.say(f"To see the waves: {_view_command(file, config_path, overrides, flags)}")
    messages.end_progress()


def _view_command(
    file: Path, config_path: Path | None, overrides: dict[str, Any], flags: dict[str, Any]
) -> str:
    """With the flags that say how to read the file."""
    words = ["pqmon", "view", str(file), *(["-c", str(config_path)] if config_path else [])]
    for key, value in overrides.items():
        if not key.startswith("store."):
            listed = tomlkit.array()  # in which a table is written on one line
            listed.append(value)
            words += ["--set", f"{key}={listed.as_string()[1:-1]}"]
    for key, value in flags.items():
        if value not in (None, []):
            text = ",".join(value) if isinstance(value, list) else f"{value:.16g}"
            words += [f"--{key.replace('_', '-')}", text]
    return shlex.join(words)


def _may_store(config: Config, overrides: dict[str, Any], is_ours: bool, messages: Messages) -> bool:
    if not config.store.directory:
        return False
    has_device = "source" in config.model_fields_set and config.source.type != "file"
    is_its_own_past = is_ours and config.store.waveform_mb
    if (has_device or is_its_own_past) and "store.directory" not in overrides:
        messages.say(
            f"Nothing is stored: {config.store.directory} belongs to the config's live monitor. "
            "To keep these results, add --set store.directory=DIR."
        )
        return False
    messages.say(f"Storing the results in {config.store.directory}.")
    return True


def _text_lines(
    records: list[Record], topics: tuple[str, ...], summary: Summary, incidents: IncidentLines
) -> Iterator[str]:
    """The chosen topics, or else each gap and incident."""
    for record in records:
        summary.add(record)
        if not topics:
            yield from incidents.lines(record)
        elif record["topic"].startswith(topics):
            yield describe_record(record)
