"""`pqmon run` as a process, watched as a user's program would: through a plain SUB socket."""

import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import msgpack
import zmq

from tests.support import PQMON, free_port, of_topic

PATIENCE_S = 240  # the first start may have to compile the kernels on a loaded machine


class Running:
    """Also plays systemd's side of the notify protocol."""

    def __init__(self, *arguments, command=PQMON, env=None, **options):
        self.records, self.notes = [], []
        self._folder = tempfile.TemporaryDirectory(prefix="pqmon")  # tmp_path is too long for a socket
        self._log = Path(self._folder.name, "log")
        self._systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._systemd.bind(f"{self._folder.name}/notify")
        self.endpoint = f"tcp://127.0.0.1:{free_port()}"
        self._subscriber = zmq.Context.instance().socket(zmq.SUB)
        self._subscriber.reconnect_ivl = 10
        self._subscriber.connect(self.endpoint)
        self._subscriber.subscribe("")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "run", "--set", f"publish.endpoint={self.endpoint}", *map(str, arguments)],
                env={**(env or os.environ), "NOTIFY_SOCKET": self._systemd.getsockname()},
                **{"stdout": subprocess.DEVNULL, "stderr": log, **options},
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._subscriber.close(0)
        self._systemd.close()
        self._folder.cleanup()

    @property
    def log_text(self):
        return self._log.read_text()

    @property
    def log(self):
        return [json.loads(line) for line in self.log_text.splitlines() if not line.startswith("Error:")]

    def of(self, prefix):
        return of_topic(self.records, prefix)

    def next(self, prefix, accept=lambda record: True):
        """Wait for the next record of this kind."""
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            ended = self.process.poll() is not None
            record = self._receive(100)
            if record and record["topic"].startswith(prefix) and accept(record):
                return record
            assert record or not ended, f"the daemon has ended: {self.log_text}"
        raise AssertionError(f"no such {prefix} came: {self.log_text}")

    def until_source_is(self, state):
        return self.next("status.heartbeat", lambda beat: beat["source"]["state"] == state)

    def until_notified(self, note):
        while note not in self.notes:
            assert self.process.poll() is None, self.log_text
            self._receive(20)

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        while self._receive(100):
            pass
        return status

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def _receive(self, timeout_ms):
        arrived = self._subscriber.poll(timeout_ms)
        while zmq.select([self._systemd], [], [], 0)[0]:
            self.notes.append(self._systemd.recv(4096).decode())
        if not arrived:
            return None
        topic, payload = self._subscriber.recv_multipart()
        self.records.append(msgpack.unpackb(payload))
        assert topic.decode() == self.records[-1]["topic"]
        return self.records[-1]
