"""A subscriber that fills what it missed from the daemon's store.

Within a run, stored records have consecutive cursors, and each heartbeat gives the newest. So a live
record that follows the last one is passed on at once, and any other step means: ask the catch-up socket.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable
from typing import Any, Self, cast

import zmq

from pqmon.bus.client import Request, download_capture, open_client, unpack_map
from pqmon.bus.endpoints import Socket, as_seen_from
from pqmon.bus.keys import ClientKeys
from pqmon.errors import PqmonError
from pqmon.records import HeartbeatRecord, Record
from pqmon.records.topics import STORED_PREFIXES

SILENCE_S = 5.0  # five heartbeats: the connection may be dead without TCP knowing it
_HISTORY_FIRST_S = 1.0  # how long live records wait for a page of older ones
_RETRY_S = 1.0
_POLL_S = 0.1
_FAILURES_BEFORE_SKIPPING = 3
_HELD_RECORDS = 1000

# Not structlog, which prints to the standard output of a program that has not set it up.
log = logging.getLogger("pqmon")


class Subscription:
    """An iterator over a daemon's records, made by `subscribe`. Use it from one thread at a time."""

    def __init__(
        self,
        endpoint: str,
        topics: Iterable[str],
        *,
        since: float | None,
        cursor: int | None,
        timeout: float | None,
        keys: ClientKeys | None,
        catch_up: str | None,
    ) -> None:
        self.endpoint = endpoint
        self.heard = False
        """Whether anything has come from the daemon yet, of whatever topic."""
        self._topics = tuple(topics) or ("",)
        self._timeout = timeout
        self._keys = keys
        self._given_catch_up = self._catch_up = catch_up
        self._since = since if cursor is None else None
        self._wants_history = since is not None or cursor is not None
        self._behind = self._wants_history
        self._position = cursor  # every stored record up to here is delivered, in `_ready`, or not wanted
        self._delivered = cursor
        self._ready: deque[Record] = deque()
        self._held: deque[Record] = deque(maxlen=_HELD_RECORDS)  # live ones that came after a hole
        self._run: str | None = None
        self._request: Request | None = None
        self._retry_at = 0.0
        self._failures = 0
        self._live = self._open_live()

    @property
    def cursor(self) -> int | None:
        """Save this once you have dealt with a record; `subscribe(cursor=...)` goes on right after it."""
        return self._delivered if self._ready else self._position

    def receive(self, timeout: float | None = None) -> Record | None:
        """The next record, or None if there is none within `timeout` seconds. 0 does not wait."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._ready:
            left_s = deadline - time.monotonic()
            if not self._advance(min(max(left_s, 0), _POLL_S)) and left_s <= 0:
                return None
        record = self._ready.popleft()
        self._delivered = record.get("cursor", self._delivered)
        return record

    def fetch_capture(self, name: str) -> dict[str, bytes]:
        """The files of the capture that an event names, by file name. Raises PqmonError if there is none."""
        deadline = time.monotonic() + SILENCE_S
        while self._run is None and self._catch_up is None and time.monotonic() < deadline:
            self._read_live(_POLL_S)
        if self._catch_up is None:
            raise PqmonError(f"no daemon with a store was heard at {self.endpoint}, so there are no captures")
        return download_capture(self._catch_up, self._keys, name)

    def close(self) -> None:
        self._drop_request()
        self._live.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Record:
        record = None if self._live.closed else self.receive(self._timeout)
        if record is None:
            raise StopIteration
        return record

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_live(self) -> Socket:
        live = open_client(zmq.SUB, self.endpoint, self._keys)
        # Holes show only among all stored records, so the unwanted ones are dropped here, not by the daemon.
        for prefix in (*self._topics, *STORED_PREFIXES, "status.heartbeat"):
            live.subscribe(prefix)
        self._heard_at = time.monotonic()
        return live

    def _advance(self, wait_s: float) -> bool:
        """Take in one reply or live message. False if none came."""
        if self._behind and self._catch_up and not self._request and time.monotonic() >= self._retry_at:
            wanted = {"after": self._position, "since": self._since, "topics": self._topics}
            self._request = Request(self._catch_up, self._keys, {"request": "records", **wanted})
        if self._request:
            history_first = not self._failures and time.monotonic() - self._request.sent_at < _HISTORY_FIRST_S
            if self._read_reply(self._request, wait_s if history_first else 0):
                return True
            if history_first:
                return False
        return self._read_live(wait_s)

    def _read_reply(self, request: Request, wait_s: float) -> bool:
        try:
            page = request.reply(wait_s)
        except PqmonError as error:
            self._note_failure(error)
            return True
        if page is not None:
            self._take_page(page)
        return page is not None

    def _take_page(self, page: dict[str, Any]) -> None:
        self._drop_request()
        self._failures = 0
        self._ready.extend(page["records"])
        self._position = page["cursor"]
        if not page["more"]:
            self._behind, self._since = False, None
            held = list(self._held)
            self._held.clear()
            for record in held:
                self._take_stored(record)

    def _note_failure(self, error: PqmonError) -> None:
        self._drop_request()
        self._retry_at = time.monotonic() + _RETRY_S
        if not self._held:  # the daemon may just be away
            return
        self._failures += 1
        if self._failures == 1:
            log.warning("%s", error)
        if self._failures >= _FAILURES_BEFORE_SKIPPING and not self._wants_history:
            # Whoever asked only for live records is better served by a hole than by none at all.
            log.warning("going on without the records that were missed")
            wanted = [record for record in self._held if record["topic"].startswith(self._topics)]
            self._take_page({"records": wanted, "cursor": self._held[-1]["cursor"], "more": False})

    def _drop_request(self) -> None:
        if self._request:
            self._request.close()
            self._request = None

    def _read_live(self, wait_s: float) -> bool:
        if not self._live.poll(round(1000 * wait_s)):
            if time.monotonic() - self._heard_at > SILENCE_S:
                self._live.close()
                self._live = self._open_live()
            return False
        message = unpack_map(self._live.recv_multipart()[-1])
        if message is None or not isinstance(message.get("topic"), str):
            return True
        record = cast(Record, message)
        self.heard, self._heard_at = True, time.monotonic()
        if record["topic"] == "status.heartbeat":
            self._note_heartbeat(record)
        if "cursor" in record:
            self._take_stored(record)
        elif record["topic"].startswith(self._topics):
            self._ready.append(record)
        return True

    def _note_heartbeat(self, heartbeat: HeartbeatRecord) -> None:
        announced = heartbeat.get("catch_up")
        store = heartbeat.get("store")
        newest = store["cursor"] if store else None
        if heartbeat["run"] != self._run:
            self._run = heartbeat["run"]
            self._drop_request()  # it may have gone to the run before
            self._catch_up = self._given_catch_up or (announced and as_seen_from(self.endpoint, announced))
            self._behind |= self._position is not None and newest != self._position
            if self._wants_history and not self._catch_up:
                log.warning("the daemon at %s has no store, so there are only live records", self.endpoint)
        if newest is None or self._behind:
            return
        if self._position is None:
            self._position = self._delivered = newest
        self._behind = newest > self._position

    def _take_stored(self, record: Record) -> None:
        if self._position is None and not self._behind:
            self._position = self._delivered = record["cursor"] - 1
        if self._position is not None and record["cursor"] <= self._position:
            return
        if self._behind or record["cursor"] - 1 != self._position:
            self._behind = True
            self._held.append(record)
            return
        self._position = record["cursor"]
        if record["topic"].startswith(self._topics):
            self._ready.append(record)
