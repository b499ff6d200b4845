"""A daemon's outputs without its analysis, so that a test decides what is published and when."""

import select
import socket
import threading
from contextlib import ExitStack, suppress

import msgpack
import zmq

from pqmon.bus import CatchUpServer, Publisher
from pqmon.bus.endpoints import host_and_port
from pqmon.store import Recorder
from tests.store.made import T0, Run, add, store_config, wait_until


class Station(ExitStack):
    def __init__(self, directory, start_time=T0, **overrides):
        super().__init__()
        self.config = store_config(directory, **overrides)
        self.run = Run(start_time)
        self.publisher = self.enter_context(Publisher(self.config.publish))
        self.recorder = self.enter_context(Recorder(self.config))
        self.catch_up = self.enter_context(CatchUpServer(self.publisher, self.recorder)).endpoint
        self.endpoint = self.publisher.endpoint

    def send(self, records):
        for record in records:
            add(self.recorder, record)
            self.publisher.send(record)
        return records

    def events(self, count, from_s=0):
        return self.send([self.run.event(from_s + n)[1] for n in range(count)])

    def beat(self):
        self.send([self.run.record("status.heartbeat", 0, store=self.recorder.status())])

    def greet(self, subscription):
        """Beat until the subscription is connected. It must not want heartbeats."""
        wait_until(lambda: self.beat() or subscription.receive(0.01) or subscription.heard)

    def take(self, subscription, count):
        """The next records of a subscription, with heartbeats while it waits."""
        return [
            subscription.receive(0) or wait_until(lambda: self.beat() or subscription.receive(0.01))
            for _ in range(count)
        ]

    def ask(self, *frames):
        """Send frames, or maps as msgpack, as a plain REQ client."""
        with plain_socket(zmq.REQ) as client:
            client.connect(self.catch_up)
            client.send_multipart(
                [each if isinstance(each, bytes) else msgpack.packb(each) for each in frames]
            )
            return msgpack.unpackb(client.recv())


def plain_socket(socket_type):
    client = zmq.Context.instance().socket(socket_type)
    client.linger, client.rcvtimeo = 0, 60_000
    return client


class Link(ExitStack):
    """A TCP relay to an endpoint. `cut` makes its present connections swallow all, as a dead router does."""

    def __init__(self, target):
        super().__init__()
        self._target = "127.0.0.1", int(host_and_port(target)[1])
        self._listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._peers, self._sockets, self._stop = {}, ExitStack(), threading.Event()
        thread = threading.Thread(target=self._relay)
        thread.start()
        self.enter_context(self._sockets)
        self.callback(thread.join)
        self.callback(self._stop.set)

    def cut(self):
        self._peers = {}

    def _relay(self):
        while not self._stop.is_set():
            for ready in select.select([self._listener, *self._peers], [], [], 0.01)[0]:
                if ready is self._listener:
                    near = self._sockets.enter_context(ready.accept()[0])
                    far = self._sockets.enter_context(socket.create_connection(self._target))
                    self._peers |= {near: far, far: near}
                    continue
                with suppress(OSError, KeyError):
                    if data := ready.recv(65536):
                        self._peers[ready].sendall(data)
                        continue
                self._peers.pop(ready, None)
