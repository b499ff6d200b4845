"""`pqmon web`: the live page and the Prometheus metrics."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from pqmon.cli.extras import require
from pqmon.cli.options import config_option, set_option
from pqmon.config import load_config


@click.command()
@config_option
@set_option
@click.option(
    "--host", metavar="ADDRESS", help="Where to listen (web.host); 0.0.0.0 opens it to the network."
)
@click.option("--port", type=int, metavar="N", help="The port (web.port), 8556 by default.")
def command(config_path: Path | None, overrides: dict[str, Any], **listen: str | int | None) -> None:
    """Serve the live page and /metrics of a monitor, until Ctrl-C.

    Give it the config of `pqmon run`. Without one, it shows the monitor at tcp://127.0.0.1:5556.
    """
    require("web", "flask", "plotly", "prometheus_client", "waitress")
    given = {f"web.{key}": value for key, value in listen.items() if value is not None}
    config = load_config(config_path, overrides | given)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from pqmon.web.server import listen_on, serve

        serve(config, listen_on(config.web))
