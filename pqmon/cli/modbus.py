"""`pqmon modbus`: a SunSpec meter for SCADA and building systems."""

from pathlib import Path
from typing import Any

import click

from pqmon.cli.options import config_option, set_option
from pqmon.cli.stopping import stop_on_signals
from pqmon.config import load_config
from pqmon.modbus.run import serve
from pqmon.service.logs import configure_logging


@click.command()
@config_option
@set_option
@click.option(
    "--host", metavar="ADDRESS", help="Where to listen (modbus.host); 0.0.0.0 opens it to the network."
)
@click.option("--port", type=int, metavar="N", help="The port (modbus.port), 502 by default.")
def command(config_path: Path | None, overrides: dict[str, Any], **flags: str | int | None) -> None:
    """Serve a monitor's readings as a read-only SunSpec meter on Modbus TCP, unit 1, until Ctrl-C.

    Give it the config of `pqmon run`. Without one, it shows the monitor at tcp://127.0.0.1:5556.
    """
    given = {f"modbus.{key}": value for key, value in flags.items() if value is not None}
    config = load_config(config_path, overrides | given)
    configure_logging(config.log.level)
    serve(config, stop_on_signals())
