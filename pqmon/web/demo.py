"""`make demo`: the simulated three-phase grid with a store and the page. It leaves nothing behind."""

import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress

import click

from pqmon.config import load_config
from pqmon.errors import PqmonError
from pqmon.web.server import interrupt_once, listen_on, serve


@click.command()
@click.option("--port", type=int, metavar="N", help="The page's port, 8556 by default.")
def main(port: int | None) -> None:
    """Show a simulated grid on the page, until Ctrl-C."""
    interrupt_once()
    try:
        with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="pqmon-demo-") as folder:
            _run(folder, port)
    except PqmonError as error:
        raise click.ClickException(str(error)) from None


def _run(folder: str, port: int | None) -> None:
    # Its own socket, so that it cannot meet a real monitor on this machine.
    shared = {"publish.endpoint": f"ipc://{folder}/bus", "store.directory": f"{folder}/store"}
    config = load_config(None, shared | ({} if port is None else {"web.port": port}))
    listener = listen_on(config.web)
    own = {"log.level": "error", "store.waveform_mb": 200}
    settings = [f"--set={key}={value}" for key, value in (shared | own).items()]
    click.echo(
        "Starting a simulated grid. The first start compiles the analysis, which takes a while.", err=True
    )
    daemon = subprocess.Popen([sys.executable, "-m", "pqmon", "run", *settings], stdout=subprocess.DEVNULL)
    try:
        threading.Thread(target=_stop_after, args=(daemon,), daemon=True).start()
        serve(config, listener)
        failed = (daemon.poll() or 0) > 0
    finally:
        daemon.terminate()
        daemon.wait()
    if failed:
        raise PqmonError("the simulated grid has stopped; its message is above")


def _stop_after(daemon: subprocess.Popen[bytes]) -> None:
    daemon.wait()
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    main()
