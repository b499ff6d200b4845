"""`pqmon alert`: tell people of incidents."""

import sys
from pathlib import Path
from typing import Any

import click

from pqmon.cli.extras import require
from pqmon.cli.options import config_option, set_option
from pqmon.cli.stopping import stop_on_signals
from pqmon.config import load_config
from pqmon.service.logs import configure_logging


@click.command()
@config_option
@set_option
@click.option(
    "--test", is_flag=True, help="Send one message to each destination, say which failed, and exit."
)
def command(config_path: Path | None, overrides: dict[str, Any], test: bool) -> None:
    """Send a monitor's incidents by e-mail, ntfy, Telegram, Slack or a webhook, until Ctrl-C.

    Give it the config of `pqmon run`, with Apprise URLs under [alert].
    """
    require("alert", "apprise")
    config = load_config(config_path, overrides)
    configure_logging(config.log.level)

    from pqmon.alert.run import alert, send_tests

    if not test:
        alert(config, stop_on_signals())
        return
    failures = send_tests(config)
    for name, failure in failures.items():
        click.echo(f"{name}: {f'FAILED: {failure}' if failure else 'sent'}.")
    sys.exit(1 if any(failures.values()) else 0)
