"""Feeds the meter from the daemon and serves its registers, all on one thread."""

import asyncio
import errno
import os
import socket
import threading
import time

import structlog

from pqmon.bus import Subscription, subscribe
from pqmon.config import Config
from pqmon.config.grid import wiring_of
from pqmon.errors import PqmonError
from pqmon.modbus import quality, sunspec
from pqmon.modbus.meter import LIVE_TOPICS, PAST_TOPICS, Meter
from pqmon.modbus.server import RegisterServer

_POLL_S = 0.05
_TURN_S = 0.01  # the longest that records may keep clients waiting

log = structlog.get_logger()


def serve(config: Config, stop: threading.Event) -> None:
    """Run until `stop` is set."""
    # Two subscriptions, so that readings do not wait while years of events are counted.
    with subscribe(config, LIVE_TOPICS) as live, subscribe(config, PAST_TOPICS, cursor=0) as past:
        asyncio.run(_run(config, live, past, stop))


def registers(meter: Meter, config: Config) -> bytes:
    models = sunspec.models(meter, config.site, meter.wiring or wiring_of(config.grid, config.channels))
    return models.ljust(2 * (quality.ADDRESS - sunspec.FIRST_ADDRESS), b"\0") + quality.block(meter)


async def _run(config: Config, live: Subscription, past: Subscription, stop: threading.Event) -> None:
    meter = Meter()
    server = RegisterServer(sunspec.FIRST_ADDRESS, lambda: registers(meter, config))
    listener = await _listen(server, config.modbus.host, config.modbus.port)
    log.info("serving", host=config.modbus.host, port=listener.sockets[0].getsockname()[1])
    while not stop.is_set():
        _drain(live, meter)
        idle = _drain(past, meter)
        meter.note_cursor(past.cursor)
        await asyncio.sleep(_POLL_S if idle else 0)
    listener.close()
    server.close()
    await asyncio.sleep(_POLL_S)  # the conversations end
    log.info("stopped")


def _drain(records: Subscription, meter: Meter) -> bool:
    """Whether nothing is left."""
    until_s = time.monotonic() + _TURN_S
    while record := records.receive(0):
        meter.take(record)
        if time.monotonic() > until_s:
            return False
    return True


async def _listen(server: RegisterServer, host: str, port: int) -> asyncio.Server:
    try:
        return await asyncio.start_server(server.converse, host, port)
    except OSError as error:
        remedy = {
            errno.EACCES: "a port under 1024 needs the systemd unit, or choose another such as --port 5020",
            errno.EADDRINUSE: "stop what listens there, or set modbus.port",
        }.get(error.errno or 0, "set modbus.host to an address of this machine")
        cause = os.strerror(error.errno) if error.errno and not isinstance(error, socket.gaierror) else error
        raise PqmonError(f"cannot listen on {host} port {port} ({cause}); {remedy}") from None
