"""Destinations on loopback, which can be stopped and started on the same port."""

import email
import email.policy
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support import free_port

SECRET = "s3cr3t"


class Server:
    def __init__(self):
        self.port, self.letters, self._stop = free_port(), [], None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        stop, self._stop = self._stop, None
        if stop:
            stop()

    @property
    def titles(self):
        return [title for title, _ in self.letters]


class Mail(Server):
    recipients, refused, refusals = f"{SECRET}@example.org", (), 0

    @property
    def url(self):
        return f"mailto://127.0.0.1:{self.port}?from=pqmon@example.org&to={self.recipients}"

    def start(self):
        controller = Controller(self, hostname="127.0.0.1", port=self.port, ready_timeout=60)
        controller.start()
        self._stop = controller.stop

    async def handle_DATA(self, _server, _session, envelope):
        if envelope.rcpt_tos[0] in self.refused:
            self.refusals += 1
            return "550 no such user"
        self.last = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.letters.append((self.last["subject"], self.last.get_body(("plain",)).get_content()))
        return "250 OK"


class Webhook(Server):
    status, delay_s = 200, 0

    @property
    def url(self):
        return f"json://user:{SECRET}@127.0.0.1:{self.port}/{SECRET}"

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                letter = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if hook.status == 200:
                    hook.letters.append((letter["title"], letter["message"]))
                time.sleep(hook.delay_s)
                self.send_error(hook.status, explain=self.path)  # as some services do, it repeats the secret

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        self._stop = lambda: (server.shutdown(), server.server_close())
