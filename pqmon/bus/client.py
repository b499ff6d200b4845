"""The client's end of the daemon's sockets."""

import time
from contextlib import suppress
from typing import Any

import msgpack
import zmq

from pqmon.bus.endpoints import Socket, connect
from pqmon.bus.keys import ClientKeys
from pqmon.errors import PqmonError

REPLY_TIMEOUT_S = 10.0


def open_client(socket_type: int, endpoint: str, keys: ClientKeys | None) -> Socket:
    client: Socket = zmq.Context.instance().socket(socket_type)
    client.linger = 0
    if keys:
        client.curve_serverkey = keys.server
        client.curve_publickey = keys.public
        client.curve_secretkey = keys.secret
    try:
        connect(client, endpoint)
    except zmq.ZMQError:
        client.close()
        raise
    return client


def unpack_map(payload: bytes) -> dict[str, Any] | None:
    """None for what is no msgpack map: some other program may be listening at the endpoint."""
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError, msgpack.UnpackException):
        return None
    return message if isinstance(message, dict) else None


class Request:
    """One request to a catch-up socket. Each has its own connection, so a late reply can answer no other."""

    def __init__(self, endpoint: str, keys: ClientKeys | None, request: dict[str, Any]) -> None:
        self.endpoint = endpoint
        self.sent_at = time.monotonic()
        self.socket = open_client(zmq.REQ, endpoint, keys)
        with suppress(zmq.Again):  # a daemon that refuses our key may have hung up already
            self.socket.send(msgpack.packb(request), zmq.NOBLOCK)

    def reply(self, timeout_s: float) -> dict[str, Any] | None:
        """The reply, or None if it may still come. Raises PqmonError if it is an error or overdue."""
        if self.socket.poll(round(1000 * timeout_s)):
            reply = unpack_map(self.socket.recv()) or {"error": "the reply is not from pqmon"}
            if "error" in reply:
                raise PqmonError(f"catch-up at {self.endpoint} failed: {reply['error']}")
            return reply
        if time.monotonic() - self.sent_at >= REPLY_TIMEOUT_S:
            raise PqmonError(f"catch-up at {self.endpoint} does not answer; check that its port is open")
        return None

    def close(self) -> None:
        self.socket.close()


def download_capture(endpoint: str, keys: ClientKeys | None, name: str) -> dict[str, bytes]:
    def ask(**fields: Any) -> dict[str, Any]:
        request = Request(endpoint, keys, {"request": "capture", "name": name, **fields})
        with request.socket:
            while (reply := request.reply(1.0)) is None:
                pass
            return reply

    files = {}
    for file_name in ask()["files"]:
        data, more = bytearray(), True
        while more:
            reply = ask(file=file_name, offset=len(data))
            data += reply["data"]
            more = reply["more"]
        files[file_name] = bytes(data)
    return files
