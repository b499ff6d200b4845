"""systemd's notify protocol (see sd_notify(3)). Without NOTIFY_SOCKET it does nothing."""

import os
import socket
import time
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._feed_every_s = min(1.0, int(watchdog_us) / 4e6) if watchdog_us.isdecimal() else 1.0
        self._feed_due_s = 0.0

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def still_starting(self, status: str) -> None:
        """Puts off the unit's TimeoutStartSec for a minute."""
        self._send(f"EXTEND_TIMEOUT_USEC=60000000\nSTATUS={status}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        self._send("STATUS=" + " ".join(text.split()))  # a new line would begin another command

    def feed_watchdog(self, now_s: float) -> None:
        if now_s >= self._feed_due_s:
            self._feed_due_s = now_s + self._feed_every_s
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
