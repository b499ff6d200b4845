"""Endpoints: binding them with clear errors, and deriving one from another."""

import errno
import ipaddress
import socket
from pathlib import Path

import zmq

from pqmon.errors import NOT_UP_YET, ConfigError, PqmonError

Socket = zmq.Socket[bytes]

# Far enough that daemons on neighbouring ports never meet each other's catch-up port.
CATCH_UP_PORT_OFFSET = 10_000
_WILDCARD_HOSTS = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def is_tcp(endpoint: str) -> bool:
    return endpoint.startswith("tcp://")


def host_and_port(endpoint: str) -> tuple[str, str]:
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    return host, port


def is_local(bound_endpoint: str) -> bool:
    """Whether only this machine can reach an endpoint that `bind` returned."""
    if not is_tcp(bound_endpoint):
        return True
    return ipaddress.ip_address(host_and_port(bound_endpoint)[0].strip("[]")).is_loopback


def catch_up_candidates(bound_endpoint: str) -> tuple[str, str]:
    """The usual catch-up endpoint for a publisher, and one that the system picks if that is taken."""
    if not is_tcp(bound_endpoint):
        return f"{bound_endpoint}.catch-up", "ipc://*"
    host, port = host_and_port(bound_endpoint)
    usual = int(port) + CATCH_UP_PORT_OFFSET
    if usual > 65535:
        usual = int(port) - CATCH_UP_PORT_OFFSET
    return f"tcp://{host}:{usual}", f"tcp://{host}:*"


def as_seen_from(endpoint: str, announced: str) -> str:
    """Where a subscriber of `endpoint` reaches a socket that the same daemon bound to `announced`."""
    if is_tcp(endpoint) and is_tcp(announced):
        return f"tcp://{host_and_port(endpoint)[0]}:{host_and_port(announced)[1]}"
    return announced


def connect(client: Socket, endpoint: str) -> None:
    """Connect to an endpoint, which may be written as the daemon binds it."""
    if is_tcp(endpoint):
        host, port = host_and_port(endpoint)
        client.ipv6 = host.startswith("[")
        endpoint = f"tcp://{_WILDCARD_HOSTS.get(host, host)}:{port}"
    client.connect(endpoint)


def bind(server: Socket, endpoint: str, key: str) -> str:
    """Bind the endpoint that config key `key` gave, and return it with wildcards filled in."""
    try:
        if is_tcp(endpoint):
            server.ipv6 = "[" in endpoint
            server.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))  # bind looks up no names
        else:
            _check_ipc_path(endpoint.removeprefix("ipc://"))
            server.bind(endpoint)
    except (zmq.ZMQError, OSError) as error:
        if error.errno == errno.EADDRINUSE:
            raise PqmonError(
                f"{key} is {endpoint!r}, which is already in use, perhaps by another pqmon; "
                f"stop that program or set {key} to another address"
            ) from None
        if error.errno in NOT_UP_YET:
            raise PqmonError(
                f"{key} is {endpoint!r}, which is not an address of this machine, or not yet; "
                "wait for the network, or use * as the host to listen on every address"
            ) from None
        reason = zmq.strerror(error.errno) if error.errno else error
        remedy = "an address of this machine and a port from 1024" if is_tcp(endpoint) else "a short path"
        raise ConfigError(
            f"{key} is {endpoint!r}, where pqmon cannot listen ({reason}); "
            f"use {remedy} that this user may open"
        ) from None
    bound = server.getsockopt_string(zmq.LAST_ENDPOINT)
    if is_tcp(bound) or bound.startswith("ipc://@"):
        return bound
    return f"ipc://{Path(bound.removeprefix('ipc://')).absolute()}"


def _check_ipc_path(name: str) -> None:
    """ZeroMQ deletes whatever lies at the path, be it a user's file or a running daemon's socket."""
    path = Path(name)
    if not path.exists():
        return
    if not path.is_socket():
        raise OSError(errno.EEXIST, name)
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        if probe.connect_ex(name) == 0:
            raise OSError(errno.EADDRINUSE, name)
