"""Samples through the analyzer into a store, as a daemon would take them but as fast as it goes."""

import numpy as np

from pqmon import Analyzer
from pqmon.config.model import public_settings
from pqmon.store import Recorder
from pqmon.stream import Input, StreamInfo
from pqmon.version import __version__
from tests.store.made import T0, store_config

QUICK = {
    "source": {"type": "pipe", "sample_rate": 8000},
    "store__capture_mb_per_day": 0,
    **{f"{stage}__enabled": False for stage in ("tracker", "segment", "waveform")},
}


def measure(directory, blocks, rate, start_s=0.0, channels=("U1",), **settings):
    """One run. `blocks` are arrays of volts, and `start_s` counts from T0. Gives the config."""
    scales = {f"channels__{name}__scale": 1 for name in channels}
    config = store_config(directory, **(QUICK | scales | settings))
    analyzer = Analyzer(config, StreamInfo(rate, (Input(),) * len(channels), start_time=T0 + start_s))

    def status(state):
        body = {"state": state, "version": __version__, "settings": public_settings(config)}
        body["channels"] = {name: {"unit": "V"} for name in channels}
        at_s = analyzer.elapsed_s
        return analyzer.stamper.stamp(
            "status.run", body, time=T0 + start_s + at_s, elapsed_s=at_s, duration_s=0
        )

    with Recorder(config, lossless=True) as recorder:
        recorder.add(status("start"))
        for block in blocks:
            for record in analyzer.process(block):
                recorder.add(record)
        for record in (*analyzer.finish(), status("stop")):
            recorder.add(record)
    return config


def mains(rate, length_s, envelope=np.ones_like, from_s=0, block_s=60):
    """Blocks of 50 Hz whose level, as a share of 230 V, is `envelope` of the times."""
    t = np.arange(block_s * rate) / rate
    sine = 230 * np.sqrt(2) * np.sin(2 * np.pi * 50 * t)
    for at_s in range(from_s, from_s + length_s, block_s):
        frames = min(block_s, from_s + length_s - at_s) * rate
        yield sine[:frames] * envelope(at_s + t[:frames])
