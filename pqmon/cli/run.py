"""`pqmon run`: the daemon."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import click
import structlog

from pqmon.cli.options import config_option, format_option, set_option, topics_option
from pqmon.cli.terminal.display_thread import DisplayThread
from pqmon.config import Config, load_config
from pqmon.service.logs import configure_logging
from pqmon.service.supervisor import Control, Supervisor
from pqmon.sources import traits_of
from pqmon.sources.pipe import room as pipe_room

log = structlog.get_logger()


def _positive(_ctx: click.Context, _param: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and not seconds > 0:
        raise click.BadParameter(f"got {seconds:g}; use a number of seconds above 0")
    return seconds


@click.command()
@config_option
@set_option
@click.option(
    "--duration",
    "duration_s",
    type=float,
    callback=_positive,
    metavar="S",
    help="Stop after this many seconds: of signal for a file or the simulator, else by the clock.",
)
@format_option
@topics_option
def command(
    config_path: Path | None,
    overrides: dict[str, Any],
    duration_s: float | None,
    output_format: str,
    topics: tuple[str, ...],
) -> None:
    """Run the monitor until Ctrl-C or SIGTERM; without a config, on a simulated grid.

    SIGHUP reloads the event thresholds. --format and --topics choose only what is printed.
    """
    pipe_room.widen(0)
    supervisor = Supervisor()
    load = partial(_load, config_path, overrides)

    def work(control: Control) -> None:
        config = load()
        configure_logging(config.log.level)
        if traits_of(config.source.type).simulated:
            log.warning("this grid is simulated; to measure a real one, begin with `pqmon init`")

        from pqmon.service.serve import serve  # loads numba, during which signals are already answered

        with closing(DisplayThread(output_format, topics, control.stop)) as display:
            serve(config, load, display.show, control, duration_s)

    configure_logging("info")
    supervisor.run(work)


def _load(path: Path | None, overrides: dict[str, Any]) -> Config:
    simulated = overrides.get("source.type", "simulator") == "simulator" and "source" not in overrides
    if path is None and simulated:
        from pqmon.sources.simulator import DEMO_OVERRIDES

        overrides = DEMO_OVERRIDES | overrides
    return load_config(path, overrides)
