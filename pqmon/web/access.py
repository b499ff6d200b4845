"""Who is answered. The checks run before the route is looked up, so they cover every one."""

import hmac
import socket

from flask import Flask, Response, abort, request

from pqmon.config.web import WebSettings, is_address


def guard(app: Flask, settings: WebSettings) -> None:
    """Raises ConfigError if `web.password_file` cannot be used."""
    app.before_request(lambda: _check_host(settings))
    if password := settings.read_password():
        app.before_request(lambda: _check_password(password))


def _check_host(settings: WebSettings) -> None:
    """Another site could point its name at this address, and read the page through a visitor's browser."""
    host = request.host.lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].rstrip(".")
    own = socket.gethostname()
    known = ("localhost", own, f"{own}.local", settings.host, *settings.allowed_hosts)
    if not (is_address(name) or "*" in known or name in map(str.lower, known)):
        abort(403, f"pqmon web does not answer to the name {name!r}; add it to web.allowed_hosts")


def _check_password(password: bytes) -> Response | None:
    """HTTP basic authentication, which browsers, Prometheus and curl all speak. Any user name will do."""
    login = request.authorization
    if login and login.type == "basic" and hmac.compare_digest((login.password or "").encode(), password):
        return None
    return Response(
        "This needs the password in web.password_file, under any user name.\n",
        401,
        {"WWW-Authenticate": 'Basic realm="pqmon", charset="UTF-8"'},
        mimetype="text/plain",
    )
