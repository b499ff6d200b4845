"""`pqmon web` on real sockets, fed by a made-up daemon. Its clock moves only when a test moves it."""

import time
from contextlib import ExitStack, closing

from pqmon.records import Stamper
from pqmon.web.app import create_app
from pqmon.web.feed import Feed
from pqmon.web.history import Past
from pqmon.web.live import Live
from tests.bus.station import Station
from tests.store.made import store_config, wait_until
from tests.web.recorded import served


class Rig(ExitStack):
    """`remote` hides the store's files, as on another machine."""

    def __init__(self, directory, site="test", remote=False, **overrides):
        super().__init__()
        self.station = self.enter_context(Station(directory / "store", time.time() - 1000))
        self.run, self.clock_s = self.station.run, 0.0
        self.run.stamper = Stamper(site)
        folder = directory / ("elsewhere" if remote else "store")
        self.config = store_config(folder, publish__endpoint=self.station.endpoint, **overrides)
        self.live, self.history = Live(lambda: self.clock_s), Past(self.config)
        self.app = create_app(self.config, self.live, self.history)
        self.get = self.app.test_client().get

    def connect(self):
        self.enter_context(closing(Feed(self.config, self.live, self.history)))
        self.beat_until(lambda: self.live.snapshot().heartbeat)
        return self

    def beat_until(self, condition):
        """Each new subscription needs a heartbeat, which names the catch-up socket."""
        return wait_until(lambda: self._send_beat() and condition())

    def serve(self):
        return self.enter_context(served(self.app))

    def send(self, *records, **source):
        """Returns once the heartbeat that follows the records has arrived."""
        self.station.send(records)
        seq = self._send_beat(**source)["seq"]
        wait_until(lambda: self.live.snapshot().heartbeat["seq"] == seq)

    def window(self, volts=230.0, flags=(), **fields):
        lines = [0.0, volts, 0.0, 0.0, 0.0, 0.03 * volts] + [0.0] * 44 + [None]
        channel = {"rms": volts, "thd_pct": 3.0, "harmonics_rms": lines, "angle_deg": 0.0}
        body = {"frequency_hz": 50.0, "unbalance": None, "power": None, "channels": {"U1": channel}}
        return self.run.record("measurement.window", 1000, 0.2, flags, **body | fields)

    def segment(self, tihd_pct, flags=()):
        channel = {"rms": 230.0, "thd_pct": 3.0, "tihd_pct": tihd_pct}
        return self.run.record(
            "measurement.segment", 997, 3, flags, frequency_hz=50.0, channels={"U1": channel}
        )

    def summary(self, event, text, **fields):
        grounds = {"reason": "The current rose as the voltage fell.", "figures": {"current_ratio": 6.25}}
        levels = {"before_rms": 230.0, "lowest_rms": 76.7, "highest_rms": 231.0, "after_rms": None}
        body = {
            **dict.fromkeys(("cause", "sag_type", "phase_jump_deg", "load_change_pct")),
            "incident": event["incident"],
            "events": [event["id"]],
            "ongoing": False,
            "severity": "warning",
            "direction": "downstream",
            "evidence": {"direction": grounds, "cause": {"reason": "No rule fits.", "figures": {}}},
            "channels": {"U1": levels},
            "text": text,
        }
        return self.run.record("incident.summary", event["elapsed_s"], event["duration_s"], **body | fields)

    def _send_beat(self, **source):
        healthy = {"type": "pipe", "state": "running", "error": None, "sample_rate": 6400, "simulated": False}
        beat = self.run.record(
            "status.heartbeat",
            1000,
            version="1.0",
            uptime_s=1000,
            source=healthy | source,
            grid={"nominal_voltage": 230, "nominal_frequency": 50, "wiring": "single-phase"},
            limits={"sag_pct": 90, "swell_pct": 110, "thd_pct": 8, "tihd_pct": 2},
            load_pct=2.0,
            ring_fill_pct=1.0,
            losses={"gaps": 0, "samples": 0},
            clock={"synced": True, "ppm": 20.0, "steps": 0},
            store=self.station.recorder.status(),
            catch_up=self.station.catch_up,
            reload_error=None,
        )
        return self.station.send([beat])[0]
