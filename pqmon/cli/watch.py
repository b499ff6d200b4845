"""`pqmon watch`: a subscriber for people and for pipes."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from pqmon.bus import Subscription, subscribe
from pqmon.cli.options import config_option, format_option, set_option, topics_option
from pqmon.cli.terminal.display import Display, open_display
from pqmon.cli.times import time_option
from pqmon.config import Config, load_config
from pqmon.records import TOPICS

_PATIENCE_S = 3.0
# Text leaves these two out, and a week of them would take a minute to fetch.
_READABLE = tuple(topic for topic in TOPICS if topic not in ("aggregate.3s", "measurement.frequency"))


@click.command()
@click.argument("endpoint", required=False)
@config_option
@set_option
@format_option
@topics_option
@time_option("--since", "Begin with the stored records from this time on")
@click.option(
    "--cursor",
    type=click.IntRange(min=0),
    metavar="N",
    help="Begin after the stored record with this cursor.",
)
@click.option("--catch-up", metavar="ENDPOINT", help="The catch-up socket, if a tunnel changes its port.")
@click.option("--server-key", metavar="KEY", help="An encrypted daemon's public key, or its .key file.")
@click.option("--secret-key-file", metavar="FILE", help="This client's .key_secret file, from `pqmon keys`.")
def command(
    endpoint: str | None,
    config_path: Path | None,
    overrides: dict[str, Any],
    output_format: str,
    topics: tuple[str, ...],
    **options: Any,
) -> None:
    """Show what a running monitor publishes, until Ctrl-C.

    ENDPOINT is the monitor's publish.endpoint: tcp://127.0.0.1:5556 unless the config says otherwise.
    """
    daemon: str | Config | None = endpoint
    if config_path or overrides:  # even beside ENDPOINT, the config gives the keys
        daemon = load_config(config_path, overrides | ({"publish.endpoint": endpoint} if endpoint else {}))
    wanted = topics or (_READABLE if output_format == "text" else ())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        subscribe(daemon, wanted, **options) as records,
        open_display(output_format, topics) as display,
    ):
        _follow(records, display)


def _follow(records: Subscription, display: Display) -> None:
    first = records.receive(_PATIENCE_S)
    if first is not None:
        display.show(first)
    elif not records.heard:
        click.echo(
            f"Nothing from {records.endpoint} yet; still waiting. Check that `pqmon run` is running, "
            "and that the keys are right if it is encrypted.",
            err=True,
        )
    for record in records:
        display.show(record)
