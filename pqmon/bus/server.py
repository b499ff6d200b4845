"""The catch-up socket: serves stored records and captures. `docs/catch-up.md` gives the protocol."""

import math
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Protocol, Self

import msgpack
import structlog
import zmq

from pqmon.bus.endpoints import catch_up_candidates
from pqmon.bus.publisher import Publisher
from pqmon.errors import InputError, PqmonError
from pqmon.records import SCHEMA, Record

MAX_REQUEST_BYTES = 4096
MAX_PAGE_RECORDS = 1000
PAGE_BYTES = 500_000
_DISCONNECT_BYTES = 32 * 2**20  # a larger frame is not even received, so it cannot be answered
_STOP_POLL_MS = 100

Message = dict[str, Any]
log = structlog.get_logger()


class Replayable(Protocol):
    """What the server needs of a store. It is called from the server's thread."""

    @property
    def cursor(self) -> int:
        """The newest cursor given out."""

    def replay(
        self, after: int, through: int, topics: Sequence[str], since: float | None
    ) -> Generator[Record, None, None]:
        """The records with after < cursor <= through, in the order of their cursors."""

    def capture_files(self, name: str) -> list[Path]: ...


class CatchUpServer:
    """Serves a Recorder's records on a thread of its own, to the clients that `publisher` admits.

    The publisher's heartbeats announce `endpoint` from now on. Close the server before the publisher.
    """

    def __init__(self, publisher: Publisher, history: Replayable) -> None:
        self._history = history
        self._socket = publisher.new_socket(zmq.ROUTER)
        self._socket.maxmsgsize = _DISCONNECT_BYTES
        self._socket.rcvhwm = 4  # at 1, no request ever arrives over CURVE
        self._socket.sndhwm = 8
        try:
            self.endpoint = publisher.catch_up_endpoint = self._listen(publisher)
        except BaseException:
            self._socket.close()
            raise
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="catch-up", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _listen(self, publisher: Publisher) -> str:
        key = "publish.catch_up_endpoint"
        if publisher.settings.catch_up_endpoint:
            return publisher.listen(self._socket, publisher.settings.catch_up_endpoint, key)
        usual, any_free = catch_up_candidates(publisher.endpoint)
        with suppress(PqmonError):
            return publisher.listen(self._socket, usual, key)
        return publisher.listen(self._socket, any_free, key)

    def _serve(self) -> None:
        with self._socket:
            while not self._stopping.is_set():
                if self._socket.poll(_STOP_POLL_MS):
                    frames = self._socket.recv_multipart(copy=False)
                    # A REQ client's envelope ends with an empty frame; a DEALER may send none.
                    body_at = next((n + 1 for n, frame in enumerate(frames[:3]) if not len(frame)), 1)
                    reply = {"schema": SCHEMA, **self._reply(frames[body_at:])}
                    self._socket.send_multipart([*frames[:body_at], msgpack.packb(reply)])

    def _reply(self, body: list[zmq.Frame]) -> Message:
        try:
            request = _parse(body)
            if request.get("request") == "records":
                return self._records(request)
            if request.get("request") == "capture":
                return self._capture(request)
            raise InputError(f"request is {request.get('request')!r}; use 'records' or 'capture'")
        except (PqmonError, OSError) as error:
            return {"error": str(error)}
        except Exception:  # one request must not end catch-up for everyone
            log.exception("a catch-up request failed")
            return {"error": "the request failed; see the daemon's log"}

    def _records(self, request: Message) -> Message:
        _refuse_other_keys(request, "after", "since", "topics", "limit")
        after = _field(request, "after", 0, _is_count, "a record's cursor")
        since = _field(request, "since", None, _is_time, "Unix seconds")
        topics = _field(request, "topics", [], _is_texts, "a list of topic prefixes")
        limit = _field(request, "limit", MAX_PAGE_RECORDS, lambda n: _is_count(n) and n > 0, "1 or more")
        newest = self._history.cursor
        if after > newest:  # a cursor from another store, so all of this one is new to the client
            after = 0
        page, size = [], 0
        with closing(self._history.replay(after, newest, topics, since)) as records:
            for record in records:
                page.append(record)
                size += len(msgpack.packb(record))
                if len(page) >= min(limit, MAX_PAGE_RECORDS) or size >= PAGE_BYTES:
                    return {"records": page, "cursor": record["cursor"], "more": True}
        return {"records": page, "cursor": newest, "more": False}

    def _capture(self, request: Message) -> Message:
        _refuse_other_keys(request, "name", "file", "offset")
        name = _field(request, "name", "", lambda text: isinstance(text, str), "an event's capture")
        files = {path.name: path for path in self._history.capture_files(name)}
        if not files:
            raise InputError(f"there is no capture {name!r}; it is not written yet, or no longer kept")
        file_name = _field(request, "file", None, list(files).__contains__, f"one of {', '.join(files)}")
        if file_name is None:
            return {"files": {each: path.stat().st_size for each, path in files.items()}}
        size = files[file_name].stat().st_size
        offset = _field(request, "offset", 0, lambda n: _is_count(n) and n <= size, f"0 to {size}")
        with files[file_name].open("rb") as file:
            file.seek(offset)
            data = file.read(PAGE_BYTES)
        return {"data": data, "more": offset + len(data) < size}


def _parse(body: list[zmq.Frame]) -> Message:
    rule = f"send one frame of at most {MAX_REQUEST_BYTES} bytes that holds a msgpack map"
    if len(body) != 1 or len(body[0]) > MAX_REQUEST_BYTES:
        raise InputError(f"the request has {sum(map(len, body))} bytes in {len(body)} frame(s); {rule}")
    try:
        request = msgpack.unpackb(body[0].bytes)
    except (ValueError, TypeError, msgpack.UnpackException):
        request = None
    if not isinstance(request, dict):
        raise InputError(f"the request is no msgpack map; {rule}")
    return request


def _refuse_other_keys(request: Message, *known: str) -> None:
    """A misspelt `after` would otherwise replay the whole store."""
    for key in request:
        if key not in ("request", *known):
            raise InputError(f"the request has the key {key!r}; use {', '.join(known)}")


def _field(request: Message, key: str, default: Any, is_valid: Callable[[Any], bool], rule: str) -> Any:
    value = request.get(key)
    if value is None:
        return default
    if not is_valid(value):
        raise InputError(f"{key} is {value!r}; use {rule}")
    return value


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 0


def _is_time(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)
