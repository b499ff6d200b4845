"""Opens the port and runs the HTTP server beside the feed."""

import errno
import ipaddress
import logging
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import closing

import waitress
from flask import Flask

from pqmon.config import Config
from pqmon.config.web import WebSettings
from pqmon.errors import NOT_UP_YET, ConfigError, PqmonError
from pqmon.web.app import create_app
from pqmon.web.feed import Feed
from pqmon.web.history import Past
from pqmon.web.live import Live

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_THREADS = 4
_MAX_BODY_BYTES = 1024  # no route takes a body


def listen_on(settings: WebSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server(
            (settings.host, settings.port), family=family, dualstack_ipv6=settings.host == "::"
        )
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise PqmonError(
                f"web.port is {settings.port}, which is already in use; "
                "stop that program or choose another port with --port"
            ) from None
        kind = PqmonError if getattr(error, "errno", None) in NOT_UP_YET else ConfigError
        raise kind(
            f"web.host and web.port are {settings.host} and {settings.port}, where pqmon cannot listen "
            f"({getattr(error, 'strerror', error)}); use an address of this machine and a port from 1024"
        ) from None


def serve(config: Config, listener: socket.socket) -> None:
    """Answer requests about a monitor until KeyboardInterrupt."""
    live, history = Live(), Past(config)
    with listener, closing(Feed(config, live, history)):
        run, _url = open_page(create_app(config, live, history), listener, config.web)
        run()


def open_page(app: Flask, listener: socket.socket, settings: WebSettings) -> tuple[Callable[[], None], str]:
    """Say where the page is. Gives what serves it for ever, and its address."""
    logging.basicConfig(format="%(levelname)s: %(message)s")
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a page load always queues a few requests
    server = waitress.create_server(
        app,
        sockets=[listener],
        threads=_THREADS,
        ident="pqmon",
        max_request_body_size=_MAX_BODY_BYTES,
        channel_timeout=30,
    )
    return server.run, _announce(listener, settings)


def interrupt_once() -> None:
    """Make the first stop signal a KeyboardInterrupt. A second must not cut the tidying up short."""

    def stop(_number: int, _frame: object) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)


def _announce(listener: socket.socket, settings: WebSettings) -> str:
    host, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(host)
    name = "localhost" if address.is_unspecified else f"[{host}]" if address.version == 6 else host
    if not (address.is_loopback or settings.password_file):
        logging.getLogger("pqmon").warning(
            "the page has no password, and web.host is %s: anyone who can reach this port can see when "
            "each load is switched; set web.password_file",
            settings.host,
        )
    url = f"http://{name}:{port}/"
    print(f"The page is at {url} (Ctrl-C stops it)", file=sys.stderr, flush=True)
    return url
