"""`pqmon mqtt`: forward records to an MQTT broker."""

from pathlib import Path
from typing import Any

import click

from pqmon.cli.extras import require
from pqmon.cli.options import config_option, set_option
from pqmon.cli.stopping import stop_on_signals
from pqmon.cli.times import time_option
from pqmon.config import load_config
from pqmon.service.logs import configure_logging


@click.command()
@config_option
@set_option
@time_option("--since", "Send the stored records from this time on, whatever was sent before")
def command(config_path: Path | None, overrides: dict[str, Any], since: float | None) -> None:
    """Forward a monitor's records to an MQTT broker as JSON, until Ctrl-C.

    Give it the config of `pqmon run`, with the broker under [mqtt]. The password comes from
    mqtt.password_file, or else from the environment variable PQMON_MQTT_PASSWORD.
    """
    require("mqtt", "paho.mqtt")
    config = load_config(config_path, overrides)
    configure_logging(config.log.level)

    from pqmon.mqtt.bridge import forward

    forward(config, stop_on_signals(), since)
