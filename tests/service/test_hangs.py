"""A source that hangs, on real threads. The clock is moved by hand, a heartbeat at a time."""

import socket
import threading
import time
import uuid
from contextlib import closing, suppress

import numpy as np
import pytest

from pqmon.config import load_config
from pqmon.errors import PqmonError, SourceError
from pqmon.service.daemon import Daemon
from pqmon.service.notify import Notifier
from pqmon.service.outputs import Outputs
from pqmon.stream import Input, StreamInfo
from tests.acquisition.deliveries import FakeClock
from tests.support import of_topic


class Driver:
    """Its first read fails. `hangs_in` is the call that never returns."""

    def __init__(self, hangs_in, live=True):
        self.live, self.plugged_in = live, True
        self.hung, self.released, self.reopened = threading.Event(), threading.Event(), threading.Event()
        self._hangs_in = hangs_in
        self.slack_s = self.delay_s = 0.0

    def open(self):
        self._enter("open")
        if not self.plugged_in:
            raise SourceError("no such device")
        if self.hung.is_set():
            self.reopened.set()
        return StreamInfo(1000.0, (Input(),))

    def read(self):
        self._enter("read")
        if not self.hung.is_set():
            raise SourceError("unplugged")
        time.sleep(0.001)
        return np.ones((1, 1))

    def close(self):
        self._enter("close")

    def _enter(self, call):
        if call == self._hangs_in and not self.hung.is_set():
            self.hung.set()
            self.released.wait()


class Bench:
    def __init__(self, driver, systemd):
        config = load_config(None, {"publish.endpoint": "tcp://127.0.0.1:*"})
        self.records, self._clock, self._driver, self._systemd = [], FakeClock(), driver, systemd
        self._outputs = Outputs(config, lambda record, _wait: self.records.append(record))
        self.daemon = Daemon(
            config, self._outputs, Notifier(), clock=self._clock, make_source=lambda _: driver
        )
        self.daemon.acquisition.start()

    def second(self):
        """Let a second pass. Returns whether the watchdog was fed in it."""
        self._clock.time_s += 1
        self.daemon.step(0.002)
        while self.daemon.step(0):
            pass
        notes = []
        with suppress(BlockingIOError):
            while True:
                notes.append(self._systemd.recv(4096, socket.MSG_DONTWAIT))
        return b"WATCHDOG=1" in notes

    @property
    def source(self):
        return of_topic(self.records, "status.heartbeat")[-1]["source"]

    def close(self):
        self.daemon.acquisition.stop()
        self._driver.released.set()
        self._outputs.close()


@pytest.fixture
def systemd(monkeypatch):
    name = f"pqmon-test-{uuid.uuid4()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")  # the abstract kind
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server:
        server.bind(f"\0{name}")
        yield server


@pytest.mark.parametrize("call", ["open", "read", "close"])
def test_a_hung_source_is_reported_and_reopened_on_a_new_thread(call, systemd):
    driver = Driver(call)
    with closing(Bench(driver, systemd)) as bench:
        assert driver.hung.wait(60)
        for _ in range(20_000):
            bench.second()
            if driver.reopened.is_set() and bench.source["state"] == "running":
                break
        assert bench.source["state"] == "running"
        assert bench.second()
    errors = [beat["source"]["error"] or "" for beat in of_topic(bench.records, "status.heartbeat")]
    assert driver.reopened.is_set()
    assert call == "close" or any(f"hung in {call}" in error for error in errors)


def test_an_unplugged_source_feeds_the_watchdog(systemd):
    driver = Driver(None)
    driver.plugged_in = False
    with closing(Bench(driver, systemd)) as bench:
        while not bench.records or bench.source["state"] != "lost":
            bench.second()
        assert all(bench.second() for _ in range(15))


def test_a_hung_thread_that_keeps_the_device_busy_starves_the_watchdog(systemd):
    driver = Driver("read")
    with closing(Bench(driver, systemd)) as bench:
        assert driver.hung.wait(60)
        driver.plugged_in = False
        fed = [bench.second() for _ in range(20)]
    assert fed[0] and not any(fed[6:])


def test_a_file_that_hangs_ends_the_run_and_is_not_played_again(systemd):
    driver = Driver("read", live=False)
    with closing(Bench(driver, systemd)) as bench:
        assert driver.hung.wait(60)
        for _ in range(605):
            bench.second()
        assert bench.daemon.done and not driver.reopened.is_set()
        with pytest.raises(PqmonError, match="hung in read"):
            bench.daemon.finish()
