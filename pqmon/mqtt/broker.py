"""One connection to the broker, without threads. Whatever goes wrong with it raises BrokerError."""

import hashlib
import ipaddress
import socket
import ssl
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import structlog
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from pqmon.config.mqtt import MqttSettings
from pqmon.errors import PqmonError
from pqmon.mqtt.login import read_password, tls_context
from pqmon.mqtt.messages import Message

KEEP_ALIVE_S = 30
ANSWER_S = 60.0
_IN_FLIGHT = 20
_PROTOCOLS = {"5": MQTTProtocolVersion.MQTTv5, "3.1.1": MQTTProtocolVersion.MQTTv311}
_LOGIN_REMEDY = "check mqtt.username and the password"
_REMEDIES = {
    "Not authorized": _LOGIN_REMEDY,
    "Bad user name or password": _LOGIN_REMEDY,
    "Unsupported protocol version": 'set mqtt.protocol = "3.1.1"',
    "Client identifier not valid": "set mqtt.client_id",
}

log = structlog.get_logger()


class BrokerError(PqmonError):
    """The connection failed or has ended. Another may do better."""


class Answer(NamedTuple):
    message: Message
    refusal: str | None
    """Why the broker did not take it."""


class Broker:
    """How to reach the broker. Raises ConfigError for a password or certificate that cannot be read."""

    def __init__(self, settings: MqttSettings, will: Message) -> None:
        self.settings, self.will = settings, will
        self.port = settings.port or (8883 if settings.tls else 1883)
        self._password = read_password(settings)
        self._tls = tls_context(settings)
        if self._password and not self._tls and not _is_loopback(settings.host):
            log.warning("the password crosses the network unencrypted", remedy="set mqtt.tls = true")

    def new_client(self) -> Client:
        # The same id at each start, so that the broker ends a dead connection before its will can come late.
        name = self.settings.client_id or "pqmon" + hashlib.sha256(self.will.topic.encode()).hexdigest()[:18]
        protocol = _PROTOCOLS[self.settings.protocol]
        client = Client(CallbackAPIVersion.VERSION2, name, protocol=protocol, reconnect_on_failure=False)
        client.will_set(*self.will)
        client.username_pw_set(self.settings.username, self._password)  # type: ignore[arg-type]
        if self._tls:
            client.tls_set_context(self._tls)
        return client


class Connection:
    """`send` only queues; `exchange` does the work. Send no more while it is `full`."""

    def __init__(self, broker: Broker) -> None:
        self.accepted = False
        self._will = broker.will
        self._queue: deque[Message] = deque()
        self._in_flight: dict[int, Message] = {}
        self._answers: list[Answer] = []
        self._window = _IN_FLIGHT
        self._fault: str | None = None
        self._client = broker.new_client()
        self._client.on_connect = self._on_connect
        self._client.on_disconnect = self._on_disconnect
        self._client.on_publish = self._on_publish
        try:
            self._client.connect(broker.settings.host, broker.port, KEEP_ALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(
                f"the broker's certificate is not trusted ({error.verify_message}); "
                "check mqtt.ca_file, that mqtt.host is the name in the certificate, and the system clock"
            ) from None
        except OSError as error:
            raise BrokerError(
                f"cannot reach the broker ({error.strerror or error}); "
                "check mqtt.host, mqtt.port and mqtt.tls"
            ) from None
        if isinstance(link := self._client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # no event waits for an earlier packet
        self._answered_at = time.monotonic()

    @property
    def full(self) -> bool:
        return not self.accepted or bool(self._queue) or self._client.want_write()

    @property
    def idle(self) -> bool:
        return not self.full and not self._in_flight

    def send(self, message: Message) -> None:
        self._queue.append(message)

    def exchange(self, timeout_s: float) -> list[Answer]:
        """Write, and wait this long for the broker. Returns its answers to messages of QoS 1."""
        if self.accepted and not self._in_flight:
            self._answered_at = time.monotonic()
        self._write()
        try:
            if self._client.loop(timeout_s):
                self._fault = self._fault or self._hang_up_cause()
        except Exception as error:  # paho raises all sorts for a reply that it cannot parse
            self._fault = f"the broker's reply is not understood ({error!r}); check mqtt.port and mqtt.tls"
        if time.monotonic() - self._answered_at > ANSWER_S:
            self._fault = self._fault or f"the broker has confirmed nothing for {ANSWER_S:.0f} s"
        answers, self._answers = self._answers, []
        if self._fault and not answers:
            raise BrokerError(self._fault)
        self._write()
        return answers

    def close(self) -> None:
        """A broker sends the will only for a connection that breaks, so a proper end sends it itself."""
        if self.accepted and len(self._in_flight) < self._window:
            self._client.publish(*self._will)
            self._client.disconnect()
        if link := self._client.socket():
            link.close()

    def _write(self) -> None:
        while self.accepted and self._queue and len(self._in_flight) < self._window:
            message = self._queue.popleft()
            number = self._client.publish(*message).mid
            if message.qos:
                self._in_flight[number] = message

    def _hang_up_cause(self) -> str:
        if self.accepted:
            return (
                "lost the broker; if that repeats, see its log: "
                "a record may be too large for it, or another box may have the same site"
            )
        return "the broker hung up; check mqtt.tls, mqtt.certificate_file and mqtt.protocol, and see its log"

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, terms: Any) -> None:
        if reason.is_failure:
            self._fault = f"the broker refuses us ({reason}); {_REMEDIES.get(str(reason), 'see its log')}"
        else:
            self.accepted = True
            self._window = min(self._window, getattr(terms, "ReceiveMaximum", self._window))

    def _on_disconnect(
        self, _client: Client, _data: Any, flags: Any, reason: ReasonCode, _terms: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._fault = self._fault or f"the broker ended the connection ({reason}); see its log"

    def _on_publish(self, _client: Client, _data: Any, number: int, reason: ReasonCode, _terms: Any) -> None:
        if message := self._in_flight.pop(number, None):
            self._answered_at = time.monotonic()
            self._answers.append(Answer(message, str(reason) if reason.is_failure else None))


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
