"""Runs a display on a thread of its own, so that a slow terminal or a full pipe cannot hold up measuring."""

import errno
import queue
import threading
from collections.abc import Sequence
from contextlib import suppress

import structlog

from pqmon.cli.terminal.display import open_display
from pqmon.records import Record

QUEUE_RECORDS = 500
_WAIT_S = 0.1
_LAST_LINES_S = 0.5

log = structlog.get_logger()


class DisplayThread:
    def __init__(self, output_format: str, topics: Sequence[str], stop: threading.Event) -> None:
        """`stop` ends any waiting, and is set when standard output is closed at the other end."""
        self._output_format = output_format
        self._topics = tuple(topics)
        self._stop = stop
        self._records: queue.Queue[Record | None] = queue.Queue(QUEUE_RECORDS)
        self._thread = threading.Thread(target=self._print, name="display", daemon=True)
        self._started = False
        self._dropped = 0

    def show(self, record: Record, wait: bool) -> None:
        if self._topics and not record["topic"].startswith(self._topics):
            return
        if not self._started:  # not sooner: a stop while kernels compile would leave the panel open
            self._started = True
            self._thread.start()
        if not self._put(record, wait):
            self._dropped += 1
            if self._dropped == 1:
                log.warning("standard output is not being read; records are left out of it")

    def close(self) -> None:
        if self._started and self._put(None, wait=True):
            while self._thread.is_alive() and not self._stop.is_set():
                self._thread.join(_WAIT_S)
            self._thread.join(_LAST_LINES_S)
        if self._dropped:
            log.warning("records were left out of standard output", records=self._dropped)

    def _put(self, record: Record | None, wait: bool) -> bool:
        while True:
            with suppress(queue.Full):
                self._records.put(record, block=wait, timeout=_WAIT_S)
                return True
            if not wait or self._stop.is_set():
                return False

    def _print(self) -> None:
        records = iter(self._records.get, None)
        try:
            with open_display(self._output_format, self._topics) as display:
                for record in records:
                    display.show(record)
        except OSError as error:
            if error.errno in (errno.EPIPE, errno.EIO):  # `| head` has had enough, or the terminal closed
                self._stop.set()
            else:
                log.error("cannot write to standard output; measuring goes on", error=str(error))
            for _ in records:
                pass
