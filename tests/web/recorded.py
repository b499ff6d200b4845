"""Samples through `pqmon analyze` into a store, and the page on that store with no daemon."""

import threading
from contextlib import contextmanager

import soundfile
from werkzeug.serving import make_server

from pqmon.web.app import create_app
from pqmon.web.history import Past
from pqmon.web.live import Live
from tests.offline.command import analyze
from tests.store.made import T0, store_config


class Recorded:
    def __init__(self, folder):
        self._folder = folder
        config = store_config(folder / "store")
        self.app = create_app(config, Live(), Past(config))

    def add(self, samples, rate, *arguments, start=T0, volts=230, hz=50):
        path = self._folder / "samples.wav"
        soundfile.write(path, samples, rate, "FLOAT")
        grid = ("--scale", 1, "--nominal-voltage", volts, "--nominal-frequency", hz, "--start-time", start)
        analyze(path, *grid, f"--set=store.directory={self._folder / 'store'}", *arguments)
        return self

    def get(self, path, **query):
        answer = self.app.test_client().get(f"/api/{path}", query_string=query)
        assert answer.status_code == 200, answer.text
        return answer.json

    def trend(self, span_s, start=T0):
        return self.get("trend", until=start + span_s, span_s=span_s)

    def incidents(self, **query):
        """Of all pages."""
        page = self.get("incidents", **query)
        found = page["incidents"]
        return found + (self.incidents(**query | {"until": found[-1]["time"]}) if page["more"] else [])


@contextmanager
def served(app):
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.port}/"
    finally:
        server.shutdown()
        server.server_close()
