"""The Prometheus metrics, in base units. Each scrape is made afresh, so a stale value is simply absent."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from pqmon.config.grid import unit_of
from pqmon.records import EVENT_KINDS, FLAGS, HeartbeatRecord, WindowRecord
from pqmon.records.measurements import Power
from pqmon.web.live import Reading, Snapshot

_PERCENT, _PPM, _JOULES_A_WH, _BYTES_A_MB = 0.01, 1e-6, 3600.0, 1e6
_FLAGGED = ("measurement.window", "measurement.segment", "aggregate.10min", "aggregate.2h")
_FLICKER: tuple[tuple[str, Literal["pst", "plt"], str], ...] = (
    ("aggregate.10min", "pst", "Short-term flicker severity of the last 10 min"),
    ("aggregate.2h", "plt", "Long-term flicker severity of the last 2 h"),
)


def exposition(now: Snapshot, configured_site: str) -> bytes:
    scrape = _Scrape(now.heartbeat["site"] if now.heartbeat else configured_site)
    scrape.add("up", "1 if the daemon's heartbeat arrives", now.daemon_is_up)
    for topic, each in EVENT_KINDS.items():
        kind, count = each.key, now.event_counts.get(topic, 0)
        scrape.add("events_total", "Events since pqmon web started", count, kind=kind)
        if now.state == "live":
            active = any(event["topic"] == topic for event in now.open_events)
            scrape.add("event_active", "1 while an event is in progress", active, kind=kind)
    if now.heartbeat and now.daemon_is_up:
        _add_health(scrape, now.heartbeat)
        if now.reading:
            _add_reading(scrape, now.reading)
        if now.window:
            _add_window(scrape, now.window)
            _add_energy(scrape, now.window, now.heartbeat)
    _add_slow(scrape, now)
    for topic, record in now.fresh.items():
        for flag in FLAGS if topic in _FLAGGED else ():
            is_set = flag in record["flags"]
            scrape.add("flagged", "1 if the topic's last record has the flag", is_set, topic=topic, flag=flag)
    registry = CollectorRegistry()
    registry.register(scrape)
    return generate_latest(registry)


class _Scrape(Collector):
    def __init__(self, site: str) -> None:
        self._site = site
        self._families: dict[str, Metric] = {}

    def add(
        self, name: str, help_text: str, value: float | None, factor: float = 1.0, /, **labels: str
    ) -> None:
        """A name that ends in `_total` is a counter. `factor` turns the value into base units."""
        if value is not None:
            name, kind = f"pqmon_{name}", "counter" if name.endswith("_total") else "gauge"
            if name not in self._families:
                self._families[name] = Metric(name.removesuffix("_total"), f"{help_text}.", kind)
            self._families[name].add_sample(name, {"site": self._site, **labels}, value * factor)

    def collect(self) -> Iterator[Metric]:
        yield from self._families.values()


def _add_health(scrape: _Scrape, heartbeat: HeartbeatRecord) -> None:
    source, store = heartbeat["source"], heartbeat["store"]
    scrape.add(
        "info", "The daemon's version and source", 1, version=heartbeat["version"], source=source["type"]
    )
    scrape.add("source_up", "1 if samples arrive", source["state"] == "running")
    add, clock, grid, losses = scrape.add, heartbeat["clock"], heartbeat["grid"], heartbeat["losses"]
    add("uptime_seconds", "Time since the daemon started", heartbeat["uptime_s"])
    add("load_ratio", "Share of one core that the analysis takes", heartbeat["load_pct"], _PERCENT)
    fill_pct = heartbeat["ring_fill_pct"]
    add("ring_fill_ratio", "Peak fill of the sample buffer in the last second", fill_pct, _PERCENT)
    add("sample_rate_hertz", "Stated sample rate of the source", source["sample_rate"])
    add("gaps_total", "Gaps in the samples", losses["gaps"])
    add("lost_samples_total", "Samples lost in gaps", losses["samples"])
    add("clock_synced", "1 if the records' times can be trusted", clock["synced"])
    add("sample_clock_error_ratio", "Measured error of the sample rate", clock["ppm"], _PPM)
    add("nominal_voltage_volts", "Nominal voltage", grid["nominal_voltage"])
    add("nominal_frequency_hertz", "Nominal frequency", grid["nominal_frequency"])
    if store:
        add("store_up", "1 unless the store is failing", store["state"] != "failing")
        add("store_size_bytes", "Size of the store", store["size_mb"], _BYTES_A_MB)
        add("store_dropped_records_total", "Records that could not be stored", store["dropped"])


def _add_reading(scrape: _Scrape, reading: Reading) -> None:
    scrape.add("frequency_hertz", "Mains frequency", reading["frequency_hz"])
    for name, values in reading["channels"].items():
        what, unit = ("voltage", "volts") if unit_of(name) == "V" else ("current", "amperes")
        add = partial(scrape.add, channel=name)
        add(f"{what}_{unit}", f"RMS {what}", values["rms"])
        add(f"{what}_thd_ratio", f"Total harmonic distortion of the {what}", values["thd_pct"], _PERCENT)
        for order, rms in enumerate(values["harmonics_rms"] or ()):
            add(f"harmonic_{what}_{unit}", f"RMS {what} of one harmonic order", rms, order=str(order))


def _add_window(scrape: _Scrape, window: WindowRecord) -> None:
    if unbalance := window["unbalance"]:
        scrape.add("negative_sequence_ratio", "Voltage unbalance u2", unbalance["negative_pct"], _PERCENT)
        scrape.add("zero_sequence_ratio", "Voltage unbalance u0", unbalance.get("zero_pct"), _PERCENT)
    for name, values in window["channels"].items():
        scrape.add(
            "current_tdd_ratio", "Total demand distortion", values.get("tdd_pct"), _PERCENT, channel=name
        )
    for line, power in (window["power"] or {}).items():
        for name, text, value in _powers(power):
            if line == "total":
                scrape.add(name, text, value)
            else:  # under names of their own, so that a sum counts nothing twice
                scrape.add(f"line_{name}", f"{text}, of one line", value, line=line)


def _powers(power: Power) -> Iterator[tuple[str, str, float | None]]:
    yield "active_power_watts", "Active power", power["active_w"]
    yield "reactive_power_vars", "Reactive power of the fundamental", power["reactive_var"]
    yield "apparent_power_voltamperes", "Apparent power", power["apparent_va"]
    yield "power_factor_ratio", "Power factor", power["factor"]
    yield "effective_power_voltamperes", "Effective apparent power (IEEE 1459)", power.get("effective_va")
    yield "effective_power_factor_ratio", "Effective power factor (IEEE 1459)", power.get("effective_factor")


def _add_energy(scrape: _Scrape, window: WindowRecord, heartbeat: HeartbeatRecord) -> None:
    """With a store, only its total on disk: that counts through restarts, and a crash cannot set it back."""
    energy = (heartbeat["store"] or window).get("energy")
    if energy and window.get("energy"):
        scrape.add("imported_energy_joules_total", "Active energy drawn", energy["imported_wh"], _JOULES_A_WH)
        scrape.add(
            "exported_energy_joules_total", "Active energy fed in", energy["exported_wh"], _JOULES_A_WH
        )


def _add_slow(scrape: _Scrape, now: Snapshot) -> None:
    for name, values in now.segment["channels"].items() if now.segment else ():
        if unit_of(name) == "V":
            text = "Total interharmonic distortion"
            scrape.add("voltage_tihd_ratio", text, values["tihd_pct"], _PERCENT, channel=name)
    if recent := now.aggregate("aggregate.3s"):
        for name, channel in recent["channels"].items():
            if unit_of(name) == "V":
                text = "Highest THD that the tracker read in the last 3 s"
                scrape.add("voltage_thd_max_ratio", text, channel.get("thd_max_pct"), _PERCENT, channel=name)
    for topic, key, text in _FLICKER:
        if aggregate := now.aggregate(topic):
            for name, channel in aggregate["channels"].items():
                scrape.add(f"flicker_{key}", text, channel.get(key), channel=name)
