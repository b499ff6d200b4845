"""Options that several commands share."""

import tomllib
from pathlib import Path
from typing import Any

import click

from pqmon.records import TOPICS


def _overrides(_ctx: click.Context, _param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or not key.strip():
            raise click.BadParameter(f"got {pair!r}; use KEY=VALUE, such as events.sag_pct=85")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text  # text needs no quotes on a command line
    return overrides


def _prefixes(_ctx: click.Context, _param: click.Parameter, text: str | None) -> tuple[str, ...]:
    prefixes = tuple(filter(None, (part.strip() for part in (text or "").split(","))))
    for prefix in prefixes:
        if not any(topic.startswith(prefix) for topic in TOPICS):
            raise click.BadParameter(f"no topic starts with {prefix!r}; the topics are {', '.join(TOPICS)}")
    return prefixes


config_option = click.option(
    "-c", "--config", "config_path", type=click.Path(path_type=Path), metavar="FILE", help="The config file."
)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_overrides,
    help="Override one config key, such as events.sag_pct=85. May be repeated.",
)
topics_option = click.option(
    "--topics",
    metavar="PREFIX,...",
    callback=_prefixes,
    help="Only the topics that start with one of these, such as event,aggregate.10min.",
)
format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["text", "jsonl"]),
    default="text",
    show_default=True,
    help="Text for people, or one line of JSON for each record.",
)
