"""The daemon's PUB socket, and the access rules that all its sockets share."""

from typing import Self

import msgpack
import structlog
import zmq

from pqmon.bus.endpoints import Socket, bind, is_local
from pqmon.bus.keys import read_server_keys
from pqmon.config.outputs import PublishSettings
from pqmon.records import Record

_QUEUE_RECORDS = 2000  # for each subscriber: about two minutes
_LINGER_MS = 300  # lets the run's last records out, but no stalled subscriber hold up a stop
_MAX_SUBSCRIPTION_BYTES = 4096

log = structlog.get_logger()


class Publisher:
    """Publishes records. Use it from one thread at a time.

    Raises PqmonError if the endpoint is in use, and ConfigError if it or a key cannot work.
    """

    def __init__(self, settings: PublishSettings) -> None:
        self.settings = settings
        self.catch_up_endpoint: str | None = None
        """Set by a CatchUpServer, and announced in each heartbeat."""
        self._keys = read_server_keys(settings)
        self._context: zmq.Context[Socket] = zmq.Context()
        self._doorman = _Doorman(self._context, self._keys[1]) if self._keys else None
        self._socket = self.new_socket(zmq.PUB)
        self._socket.sndhwm = _QUEUE_RECORDS
        self._socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        try:
            self.endpoint = self.listen(self._socket, settings.endpoint, "publish.endpoint")
        except BaseException:
            self.close()
            raise

    def send(self, record: Record) -> None:
        """Never blocks: a subscriber whose queue is full misses the record, and sees that in `seq`."""
        if record["topic"] == "status.heartbeat":
            record = {**record, "catch_up": self.catch_up_endpoint}
        self._socket.send_multipart([record["topic"].encode(), msgpack.packb(record)])

    def new_socket(self, socket_type: int) -> Socket:
        """A server socket that admits the same clients as the publisher. Close it before the publisher."""
        server = self._context.socket(socket_type)
        server.linger = _LINGER_MS
        server.tcp_keepalive = 1
        if self._keys:
            server.curve_secretkey = self._keys[0]
            server.curve_server = True
        return server

    def listen(self, server: Socket, endpoint: str, key: str) -> str:
        bound = bind(server, endpoint, key)
        if not self._keys and not is_local(bound):
            log.warning(
                "listening beyond loopback without encryption: anyone on the network can read the records",
                endpoint=bound,
                remedy="make CURVE keys with `pqmon keys` and set publish.secret_key_file",
            )
        return bound

    def close(self) -> None:
        if self._context.closed:
            return
        self._socket.close()
        if self._doorman:
            self._doorman.stop()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Doorman:
    """Answers ZeroMQ's question whether a client's key may connect."""

    def __init__(self, context: zmq.Context[Socket], allowed: set[bytes]) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # brings asyncio with it

        self._allowed = allowed
        self._last_refused = b""
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.configure_curve_callback(credentials_provider=self)
        self._authenticator.start()

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._allowed and key != self._last_refused:
            self._last_refused = key
            log.warning("refused a client that is not in publish.allowed_clients", public_key=key.decode())
        return key in self._allowed

    def stop(self) -> None:
        self._authenticator.stop()
