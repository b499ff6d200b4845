"""The bridge between a Station and a Mosquitto, on a thread or as `pqmon mqtt`."""

import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from pqmon import load_config
from pqmon.mqtt.bridge import forward
from tests.store.made import wait_until
from tests.support import PQMON

EVENTS = "pqmon/test/event/"


def settings(station, broker, site="test", **mqtt):
    return {
        "site": site,
        "store.directory": station.config.store.directory,
        "publish.endpoint": station.endpoint,
        **{f"mqtt.{key}": value for key, value in {"host": "127.0.0.1", "port": broker.port, **mqtt}.items()},
    }


@contextmanager
def bridging(station, broker, since=None, **changes):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(forward, load_config(None, settings(station, broker, **changes)), stop, since)
        try:
            yield
        finally:
            stop.set()
            done.result()


@contextmanager
def command(station, broker, env=None, **changes):
    pairs = settings(station, broker, **changes).items()
    arguments = [f"--set={key}={json.dumps(value, default=str)}" for key, value in pairs]
    arguments.append("--set=log.level=debug")
    with subprocess.Popen(
        [*PQMON, "mqtt", *arguments], stderr=subprocess.PIPE, text=True, env=env
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def until(station, condition):
    """With heartbeats, as a daemon sends them."""
    return wait_until(lambda: condition() or station.beat())


def received_through(station, consumer, last, prefix=EVENTS):
    """The records under a prefix, once `last` is among them."""
    mark = f'"cursor":{last["cursor"]}'.encode()
    until(station, lambda: any(mark in message.payload for message in consumer.under(prefix)))
    return consumer.json(prefix)


def without_repeats(records):
    return list({record["cursor"]: record for record in records}.values())
