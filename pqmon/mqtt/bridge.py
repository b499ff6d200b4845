"""Forwards records for as long as it runs. The daemon's store is its only queue.

Each connection subscribes afresh from the bookmark, which moves only past what the broker has confirmed.
"""

import math
import random
import threading
import time
from contextlib import closing, suppress

import structlog

from pqmon.bus import Subscription, subscribe
from pqmon.bus.bookmark import Bookmark
from pqmon.config import Config
from pqmon.mqtt.broker import Broker, BrokerError, Connection
from pqmon.mqtt.home_assistant import NEEDED_TOPICS, HomeAssistant
from pqmon.mqtt.messages import Message, SiteTopics
from pqmon.records import HeartbeatRecord

SILENCE_S = 5.0  # five heartbeats
FIRST_START_S = 3600.0  # covers a bridge that starts after its daemon, without sending a whole store
FIRST_RETRY_S = 1.0
_LAST_RETRY_S = 30.0
_STOP_S = 2.0  # how long a stop waits for the last confirmations
_IDLE_S = 0.2
_BUSY_S = 0.02

log = structlog.get_logger()


def forward(config: Config, stop: threading.Event, since: float | None = None) -> None:
    """Run until `stop` is set. `since` replaces the saved cursor."""
    topics = SiteTopics(config)
    broker = Broker(config.mqtt, will=topics.presence(False))
    subscribe(config).close()  # a bad key is refused now, and not when the broker first answers
    first_since = time.time() - FIRST_START_S
    bookmark = Bookmark(config, "mqtt", config.mqtt.cursor_file, first_since=first_since, since=since)
    with closing(bookmark):
        log.info("forwarding", host=config.mqtt.host, port=broker.port, to=topics.root, **bookmark.place)
        retry_s, last_fault = FIRST_RETRY_S, ""
        while not stop.is_set():
            began = time.monotonic()
            try:
                with closing(Connection(broker)) as connection:
                    _Session(config, topics, connection, bookmark).run(stop)
            except BrokerError as error:
                if time.monotonic() - began > 2 * _LAST_RETRY_S:
                    retry_s = FIRST_RETRY_S
                if str(error) != last_fault or retry_s == FIRST_RETRY_S:
                    log.warning(str(error), action="trying again")
                last_fault = str(error)
                bookmark.save()
                _pause(retry_s * random.uniform(0.5, 1), stop)  # so that a fleet does not return at once
                retry_s = min(2 * retry_s, _LAST_RETRY_S)
    log.info("stopped")


def _pause(seconds: float, stop: threading.Event) -> None:
    """Not `stop.wait`, whose lock a signal handler could find taken."""
    until = time.monotonic() + seconds
    while not stop.is_set() and (left_s := until - time.monotonic()) > 0:
        time.sleep(min(left_s, _IDLE_S))


class _Session:
    """The life of one connection."""

    def __init__(
        self, config: Config, topics: SiteTopics, connection: Connection, bookmark: Bookmark
    ) -> None:
        self._config, self._topics, self._connection, self._bookmark = config, topics, connection, bookmark
        self._home = HomeAssistant(config, topics) if config.mqtt.home_assistant else None
        self._unconfirmed: dict[Message, int | None] = {}  # records, in order, with the cursor before each
        self._trusted = False  # whether the broker has taken a record yet
        self._routine = f"{topics.root}/aggregate/", f"{topics.root}/measurement/"
        self._refused_topics: set[str] = set()
        self._heartbeat: HeartbeatRecord | None = None
        self._online: bool | None = None
        self._beat_at = -math.inf
        self._heard_at = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        while not self._connection.accepted:
            self._connection.exchange(_IDLE_S)
            if stop.is_set():
                return
        log.info("connected to the broker")
        wanted = [*self._config.mqtt.topics, "status.heartbeat"]
        if self._home:
            wanted += NEEDED_TOPICS
            for message in self._home.greeting():
                self._connection.send(message)
        with subscribe(self._config, wanted, **self._bookmark.place) as records:
            while not stop.is_set():
                # The first goes alone: if the broker keeps refusing it, no others repeat with each attempt.
                waiting = self._connection.full or (self._unconfirmed and not self._trusted)
                took = not waiting and self._take(records)
                self._exchange(records, 0 if took or self._connection.idle else _BUSY_S)
            deadline = time.monotonic() + _STOP_S
            with suppress(BrokerError):
                while not self._connection.idle and time.monotonic() < deadline:
                    self._exchange(records, _BUSY_S)

    def _take(self, records: Subscription) -> bool:
        before = records.cursor
        record = records.receive(_IDLE_S if self._connection.idle else 0)
        if record is None:
            if time.monotonic() - self._heard_at > SILENCE_S:
                self._set_online(False)
            return False
        self._heard_at = time.monotonic()
        self._set_online(True)
        if record["topic"] == "status.heartbeat":
            self._note_heartbeat(record)
        if record["topic"].startswith(self._config.mqtt.topics):
            self._connection.send(message := self._topics.record(record))
            if message.qos:
                self._unconfirmed[message] = before
        if self._home:
            recent = self._heartbeat if self._heard_at - self._beat_at < SILENCE_S else None
            for message in self._home.messages(record, recent):
                self._connection.send(message)
                if message.qos and not message.retain:  # an event; discovery comes anew with each connection
                    self._unconfirmed[message] = before
        return True

    def _exchange(self, records: Subscription, wait_s: float) -> None:
        urgent, refused = False, None
        for message, refusal in self._connection.exchange(wait_s):
            if refusal and message in self._unconfirmed:
                refused = refused or f"{message.topic} ({refusal})"
                continue
            if refusal and message.topic not in self._refused_topics:
                self._refused_topics.add(message.topic)
                log.warning(f"the broker refuses {message.topic} ({refusal}); change the broker's rules")
            if message in self._unconfirmed:
                del self._unconfirmed[message]
                self._trusted = True
                urgent |= not message.topic.startswith(self._routine)  # a repeat could be an alarm
        # Also after a refusal, or what was confirmed just before it would be repeated with each attempt.
        self._bookmark.move(next(iter(self._unconfirmed.values()), records.cursor), urgent=urgent)
        if refused:
            raise BrokerError(
                f"the broker refuses {refused}, and later records wait for it; "
                "change the broker's rules, or take that topic out of mqtt.topics"
            )

    def _set_online(self, online: bool) -> None:
        if online == self._online:
            return
        self._online = online
        self._connection.send(self._topics.presence(online))
        endpoint = self._config.publish.endpoint
        if online:
            log.info("the daemon is sending", endpoint=endpoint)
        else:
            log.warning("the daemon is silent", endpoint=endpoint, remedy="check that `pqmon run` is running")

    def _note_heartbeat(self, heartbeat: HeartbeatRecord) -> None:
        if self._heartbeat is None and heartbeat["site"] != self._config.site:
            log.warning(
                f"the daemon's site is {heartbeat['site']!r}, but its records go to {self._topics.root}",
                remedy="give `pqmon mqtt` the daemon's config",
            )
        self._heartbeat, self._beat_at = heartbeat, self._heard_at
