"""A real Mosquitto on a free loopback port, and a consumer of it."""

import getpass
import json
import signal
import socket
import subprocess
import threading
from contextlib import ExitStack

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.store.made import wait_until
from tests.support import free_port, program


class Mosquitto(ExitStack):
    """`port` follows `rules`. Consumers come in by another, which is open and can keep their queues."""

    def __init__(self, folder, rules="allow_anonymous true"):
        super().__init__()
        self.port, self.open_port = free_port(), free_port()
        self.log = folder / "mosquitto.log"
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nmax_queued_messages 100000\n"
            f"persistence true\npersistence_location {folder}/\nset_tcp_nodelay true\n"
            f"listener {self.open_port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.port} 127.0.0.1\n{rules}\n"
        )
        self.start()
        self.callback(self.stop, signal.SIGKILL)

    def start(self):
        with self.log.open("a") as log:
            command = [program("mosquitto", "mosquitto"), "-c", self._config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._listens)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        self.process.wait()

    def consumer(self, name="consumer", topic="#"):
        return self.enter_context(Consumer(self.open_port, name, topic))

    def _listens(self):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Consumer:
    """Has a persistent session, as any client needs that must miss nothing."""

    def __init__(self, port, name, topic):
        self.messages = []
        subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _client, _data, message: self.messages.append(message)
        self._client.reconnect_delay_set(0.05, 0.2)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert subscribed.wait(60)

    def under(self, prefix):
        return [message for message in self.messages if message.topic.startswith(prefix)]

    def json(self, prefix):
        return [json.loads(message.payload) for message in self.under(prefix)]

    def availability(self):
        states = [each.payload.decode() for each in self.messages if each.topic.endswith("/availability")]
        return states[-1] if states else None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
