"""A daemon's life: open the outputs, warm the kernels, measure until told to stop."""

import gc
import sys
from collections.abc import Callable
from contextlib import closing

import structlog

from pqmon.config import Config
from pqmon.service.daemon import Daemon
from pqmon.service.kernels import load_kernels, release_compiler
from pqmon.service.logs import configure_logging
from pqmon.service.notify import Notifier
from pqmon.service.outputs import Outputs, Show
from pqmon.service.supervisor import Control
from pqmon.version import __version__

IDLE_S = 0.1
"""How soon a stop or a reload is noticed while no samples come."""
CLOSE_SOURCE_S = 0.3

log = structlog.get_logger()


def serve(
    config: Config,
    reload_config: Callable[[], Config],
    show: Show,
    control: Control,
    duration_s: float | None = None,
) -> None:
    notifier = Notifier()
    with closing(Outputs(config, show)) as outputs:  # first, so that a port in use is refused at once
        log.info("starting", version=__version__)
        release_compiler()  # what importing it touched, which lowers the peak
        load_kernels(config)
        release_compiler()
        gc.freeze()  # or a full collection would walk all of numba, in the middle of a sag
        sys.setswitchinterval(0.001)  # no other thread keeps the loop from a block for longer
        daemon = Daemon(config, outputs, notifier, duration_s)
        control.measuring.set()
        daemon.acquisition.start()  # only now: a device would overrun the ring while kernels compile
        notifier.ready()
        log.info("ready", site=config.site, source=config.source.type, endpoint=outputs.endpoint)
        try:
            while not (daemon.done or control.stop.is_set()):
                daemon.step(IDLE_S)
                if control.reload.is_set():
                    control.reload.clear()
                    notifier.reloading()
                    daemon.reload(reload_config)
                    configure_logging(daemon.config.log.level)
                    notifier.ready()
            notifier.stopping()
            daemon.finish()
        finally:
            daemon.acquisition.stop()
    daemon.acquisition.join(CLOSE_SOURCE_S)
    log.info("stopped")
