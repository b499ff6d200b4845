"""The daemon and a real loopback socket, on simulated time: whenever the source waits, the clock moves on."""

import select
import socket
import struct
from collections import deque
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from pqmon.config import load_config
from pqmon.service.daemon import Daemon
from pqmon.service.notify import Notifier
from pqmon.service.outputs import Outputs
from pqmon.sources.framing import source as framed
from pqmon.sources.network import source as network
from tests.acquisition.deliveries import BOOT_S, FakeClock
from tests.support import free_port, of_topic

RATE = 3200
SAMPLES = 48  # in a datagram; no whole number of cycles, so a splice shows
EVERY_S = SAMPLES / RATE
BINARY = {"framing": "binary", "inputs": 1, "samples_per_frame": 16, "counter_format": "u16le"}
TEXT = {"framing": "text"}
HANG_UP = None


class Packet(NamedTuple):
    at_s: float
    data: bytes | None
    sender: str = "board"


def board(keys, duration_s, start_s=0.0, sender="board", first_count=0, level=lambda _: 1.0):
    """What a board sends that is switched on at `start_s`: 230 V at 50.02 Hz, in counts of 0.02 V."""
    time_s = start_s + np.arange(round(duration_s / EVERY_S) * SAMPLES) / RATE
    noise = np.random.default_rng(round(start_s)).normal(0, 3, len(time_s))
    counts = np.round(16_263.5 * level(time_s) * np.sin(2 * np.pi * 50.02 * time_s) + noise).astype("<i2")
    if keys["framing"] == "text":
        parts = [b"%d,%d\n" % (n % 65_536, each) for n, each in enumerate(counts, first_count)]
    else:
        form, modulus = {"u8": ("<B", 256), "u16le": ("<H", 65_536)}[keys["counter_format"]]
        frames = enumerate(counts.reshape(-1, keys["samples_per_frame"]), first_count)
        parts = [b"\xa5\x5a" + struct.pack(form, n % modulus) + each.tobytes() for n, each in frames]
    size = len(parts) * SAMPLES // len(counts)
    return [
        Packet(start_s + (at // size + 1) * EVERY_S, b"".join(parts[at : at + size]), sender)
        for at in range(0, len(parts), size)
    ]


def delayed(packets, delays_s, keep_order=False):
    times_s = np.array([each.at_s for each in packets]) + delays_s
    times_s = np.maximum.accumulate(times_s) if keep_order else times_s
    return [each._replace(at_s=at_s) for each, at_s in zip(packets, times_s.tolist(), strict=True)]


class Air:
    """A sender's name gives it a port of its own, and one that ends in @HOST a loopback address too."""

    def __init__(self, monkeypatch, scheme, keys, packets):
        self.records, self._clock = [], FakeClock()
        self._scheme, self._place = scheme, ("127.0.0.1", free_port())
        self._packets = deque(sorted(packets, key=lambda each: each.at_s))
        self._links = {}
        for module in framed, network:
            monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=self._clock.now_s))
        monkeypatch.setattr(network, "select", SimpleNamespace(select=self._select))
        source = {
            "type": "network",
            "address": "{}://{}:{}".format(scheme, *self._place),
            "sample_rate": RATE,
        }
        settings = {
            "source": source | keys,
            "channels.U1.scale": 0.02,
            "publish.endpoint": "tcp://127.0.0.1:*",
        }
        config, end_s = load_config(None, settings), BOOT_S + self._packets[-1].at_s
        with ExitStack() as self._stack:
            if scheme == "tcp":
                self._server = self._stack.enter_context(socket.create_server(self._place))
            outputs = self._stack.enter_context(
                closing(Outputs(config, lambda each, _: self.records.append(each)))
            )
            daemon = Daemon(config, outputs, Notifier(), clock=self._clock)
            self._stack.callback(daemon.acquisition.reader.source.close)
            while self._clock.time_s < end_s and not daemon.done:
                pause_s = daemon.acquisition.reader.step()
                self._clock.time_s += pause_s
                while daemon.step(0):
                    pass
            daemon.finish()

    def of(self, prefix):
        return of_topic(self.records, prefix)

    def _select(self, readers, _writers, _errors, timeout_s):
        until_s = self._clock.time_s + timeout_s + 1e-9
        sent = False
        while not select.select(readers, [], [], 0.2 * sent)[0]:
            if not self._packets or BOOT_S + self._packets[0].at_s > until_s:
                self._clock.time_s = until_s
                return [], [], []
            packet = self._packets.popleft()
            sent = BOOT_S + packet.at_s >= self._clock.time_s - 0.02 and self._send(
                packet
            )  # else none listened
            self._clock.time_s = max(self._clock.time_s, BOOT_S + packet.at_s)
        return readers, [], []

    def _send(self, packet):
        if self._scheme == "tcp":
            while select.select([self._server], [], [], 0)[0]:
                self._links = {"client": self._stack.enter_context(self._server.accept()[0])}
        elif packet.sender not in self._links:
            self._links[packet.sender] = self._stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            self._links[packet.sender].bind((packet.sender.partition("@")[2] or "127.0.0.1", 0))
        link = self._links.get("client") or self._links[packet.sender]
        with suppress(OSError):
            link.close() if packet.data is HANG_UP else link.sendto(packet.data, self._place)
            return True
        return False
