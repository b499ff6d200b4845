"""The `pqmon` command. Each subcommand is `command` in the module of its name."""

import os
import sys
from importlib import import_module
from pathlib import Path

import click
from click.shell_completion import CompletionItem

from pqmon.errors import PqmonError
from pqmon.version import __version__

# The summaries stand here so that `pqmon --help` and the Tab key import none of the commands.
COMMANDS = {
    "run": "Run the monitor; without a config, on a simulated grid.",
    "analyze": "Analyse a recording.",
    "view": "Show a recording's waves and incidents in a browser.",
    "watch": "Show what a running monitor publishes.",
    "init": "Write a starter config.",
    "check": "Check a config, and with --probe the wiring too.",
    "devices": "List sound cards, serial ports and IIO converters.",
    "calibrate": "Find a channel's scale from a multimeter reading.",
    "keys": "Make a key pair for encrypted connections.",
    "verify": "Run the accuracy test points through the analyzer.",
    "export": "Give stored records as CSV or JSON lines, or samples as COMTRADE.",
    "report": "Judge a stored period against EN 50160 or IEEE 519.",
    "web": "Serve the live page and Prometheus metrics.",
    "mqtt": "Forward records to an MQTT broker.",
    "alert": "Tell people of incidents, by e-mail, ntfy, Telegram and more.",
    "modbus": "Serve the readings as a SunSpec meter on Modbus TCP.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"pqmon.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [name for name in COMMANDS if name.startswith(incomplete)]
        options = click.Command.shell_complete(self, ctx, incomplete)
        return [*(CompletionItem(name, help=COMMANDS[name]) for name in names), *options]

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except PqmonError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(error.exit_status)
        except BrokenPipeError:
            raise  # click ends quietly, as `| head` expects
        except OSError as error:
            click.echo(f"Error: {error.filename or 'input or output'}: {error.strerror or error}", err=True)
            sys.stdout = None  # or Python would try a failed write again as it exits
            sys.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pqmon")
def main() -> None:
    """Measure the quality of mains power, live or from a recording."""
    # Our matrices are small: more BLAS threads only spin. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # started with `>&-`
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115 - it lasts as long as the process
