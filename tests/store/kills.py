"""Kills a real daemon in a storm of events, and holds its store against what it had published."""

import os
import socket
import sqlite3
import subprocess
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress

import comtrade
import msgpack
import zmq

from pqmon.store import StoreReader
from pqmon.store.format import DATABASE_NAME, connect_read_only
from tests.support import PQMON, of_topic

PATIENCE_S = 240  # the first start may have to compile the kernels on a loaded machine
STORM = """
[source]
sample_rate = 3200
repeat_s = 0.9
disturbances = [
    { kind = "sag", start_s = 0.2, duration_s = 0.3, phases = ["U1"] },
    { kind = "swell", start_s = 0.35, duration_s = 0.25, phases = ["U2"] },
]
[grid]
wiring = "wye"
[store]
directory = "store"
"""


def lasting_port():
    """A free port below those that the system hands out, so that nothing takes it during a restart."""
    for port in range(20_000 + os.getpid() % 2000, 22_500):
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port
    raise AssertionError("no port is free")


def write_config(folder, endpoint):
    path = folder / "pqmon.toml"
    path.write_text(f'{STORM}[publish]\nendpoint = "{endpoint}"\n')
    return path


@contextmanager
def daemon(config):
    """Ends with SIGKILL."""
    with (
        (config.parent / "log").open("a") as log,
        subprocess.Popen([*PQMON, "run", "-c", config], stdout=subprocess.DEVNULL, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


class Witness:
    """A plain SUB socket that notes when each event came."""

    def __init__(self, endpoint):
        self.seen = []
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.reconnect_ivl = 10
        self._socket.connect(endpoint)
        self._socket.subscribe("event.")

    def listen(self, seconds):
        until = time.monotonic() + seconds
        while self._socket.poll(1000 * max(until - time.monotonic(), 0)):
            self.seen.append((time.monotonic(), msgpack.unpackb(self._socket.recv_multipart()[1])))

    def until_event(self, process):
        deadline = time.monotonic() + PATIENCE_S
        while not self.seen:
            assert process.poll() is None, process.args[-1].with_name("log").read_text()[-2000:]
            assert time.monotonic() < deadline, "no event came"
            self.listen(0.01)

    def close(self):
        self._socket.close(0)


def missing_ages_s(directory, seen, killed_at):
    """For each message that is not stored just as it was published, how long before the kill it came."""
    stored = {each["cursor"]: each for each in StoreReader(directory).records("event.")} if seen else {}
    return [max(killed_at - at, 0) for at, event in seen if stored.get(event["cursor"]) != event]


def database_faults(directory):
    path = directory / DATABASE_NAME
    faults = [f"set aside: {each.name}" for each in directory.glob("*damaged*")]
    if not path.exists():
        return faults
    try:
        with closing(connect_read_only(path)) as connection:
            return faults + [text for (text,) in connection.execute("PRAGMA integrity_check") if text != "ok"]
    except sqlite3.Error as error:
        return [*faults, str(error)]


def history_faults(directory):
    """What is wrong with a store whose last run has stopped in good order."""
    reader = StoreReader(directory)
    records = list(reader.records(["event.", "status."]))
    counts = Counter((each["id"], each["state"]) for each in of_topic(records, "event."))
    faults = [f"doubled: {key}" for key, count in counts.items() if count > 1]
    faults += [f"never ended: {name}" for name, _ in counts if (name, "end") not in counts]
    for run, topic in {(each["run"], each["topic"]) for each in records}:
        numbers = sorted(each["seq"] for each in records if (each["run"], each["topic"]) == (run, topic))
        if numbers != list(range(len(numbers))):
            faults.append(f"{topic} of run {run} has seq {numbers}")
    ends = Counter(each["run"] for each in records if each.get("state") == "stop" or is_downtime(each))
    faults += [
        f"run {run} has {ends[run]} ends" for run in {each["run"] for each in records} if ends[run] != 1
    ]
    for path in (directory / "captures").glob("2*/*.cfg"):
        recording = comtrade.load(str(path), use_numpy_arrays=True)
        if not recording.time[-1] > 0:  # the package leaves zeros where the data file is short
            faults.append(f"cut short: {path.name}")
    return faults


def is_downtime(record):
    return record["topic"] == "status.gap" and record["cause"].startswith("downtime")
