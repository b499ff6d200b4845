"""The Prometheus metrics, in base units. Each scrape is made afresh, so a stale value is simply absent."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from pqmon.config.grid import unit_of
from pqmon.records import FLAGS, TOPICS, Record
from pqmon.web.live import Snapshot

# What a field's unit is in base units.
_FACTORS = {"_pct": 0.01, "ppm": 1e-6, "_wh": 3600.0, "_mb": 1e6}


class Field(NamedTuple):
    """A metric and its dotted path in a record. A name that ends in `_total` is a counter."""

    name: str
    path: str
    help: str


_HEARTBEAT = (
    Field("uptime_seconds", "uptime_s", "Time since the daemon started"),
    Field("load_ratio", "load_pct", "Share of one core that the analysis takes"),
    Field("ring_fill_ratio", "ring_fill_pct", "Peak fill of the sample buffer in the last second"),
    Field("sample_rate_hertz", "source.sample_rate", "Stated sample rate of the source"),
    Field("gaps_total", "losses.gaps", "Gaps in the samples"),
    Field("lost_samples_total", "losses.samples", "Samples lost in gaps"),
    Field("clock_synced", "clock.synced", "1 if the records' times can be trusted"),
    Field("sample_clock_error_ratio", "clock.ppm", "Measured error of the sample rate"),
    Field("store_size_bytes", "store.size_mb", "Size of the store"),
    Field("store_dropped_records_total", "store.dropped", "Records that could not be stored"),
    Field("nominal_voltage_volts", "grid.nominal_voltage", "Nominal voltage"),
    Field("nominal_frequency_hertz", "grid.nominal_frequency", "Nominal frequency"),
)
_READING = (
    Field("frequency_hertz", "frequency_hz", "Mains frequency"),
    Field("negative_sequence_ratio", "unbalance.negative_pct", "Voltage unbalance u2"),
    Field("zero_sequence_ratio", "unbalance.zero_pct", "Voltage unbalance u0"),
)
_ENERGY = (
    Field("imported_energy_joules_total", "imported_wh", "Active energy drawn"),
    Field("exported_energy_joules_total", "exported_wh", "Active energy fed in"),
)
_POWER = (
    Field("active_power_watts", "active_w", "Active power"),
    Field("reactive_power_vars", "reactive_var", "Reactive power of the fundamental"),
    Field("apparent_power_voltamperes", "apparent_va", "Apparent power"),
    Field("power_factor_ratio", "factor", "Power factor"),
)
_CHANNEL = {
    "V": (
        Field("voltage_volts", "rms", "RMS voltage"),
        Field("voltage_thd_ratio", "thd_pct", "Total harmonic distortion of the voltage"),
    ),
    "A": (
        Field("current_amperes", "rms", "RMS current"),
        Field("current_thd_ratio", "thd_pct", "Total harmonic distortion of the current"),
        Field("current_tdd_ratio", "tdd_pct", "Total demand distortion"),
    ),
}
_HARMONICS = {
    "V": ("harmonic_voltage_volts", "RMS voltage of one harmonic order"),
    "A": ("harmonic_current_amperes", "RMS current of one harmonic order"),
}
_SLOW = {
    "measurement.segment": Field("voltage_tihd_ratio", "tihd_pct", "Total interharmonic distortion"),
    "aggregate.10min": Field("flicker_pst", "pst", "Short-term flicker severity of the last 10 min"),
    "aggregate.2h": Field("flicker_plt", "plt", "Long-term flicker severity of the last 2 h"),
}


def exposition(now: Snapshot, configured_site: str) -> bytes:
    scrape = _Scrape(now.heartbeat["site"] if now.heartbeat else configured_site)
    scrape.add("up", "1 if the daemon's heartbeat arrives", now.daemon_is_up)
    for topic in (topic for topic in TOPICS if topic.startswith("event.")):
        kind, count = topic.removeprefix("event."), now.event_counts.get(topic, 0)
        scrape.add("events_total", "Events since pqmon web started", count, kind=kind)
        if now.state == "live":
            active = any(event["topic"] == topic for event in now.open_events)
            scrape.add("event_active", "1 while an event is in progress", active, kind=kind)
    if now.heartbeat and now.daemon_is_up:
        _add_health(scrape, now.heartbeat)
        if now.reading:
            _add_reading(scrape, now.reading)
        # The store counts through restarts.
        energy = (now.heartbeat["store"] or now.reading or {}).get("energy")
        if now.reading and now.reading.get("energy"):
            scrape.add_fields(_ENERGY, energy)
    for topic, field in _SLOW.items():
        for name, values in now.fresh.get(topic, {}).get("channels", {}).items():
            if unit_of(name) == "V":
                scrape.add_fields([field], values, channel=name)
    for topic, record in now.fresh.items():
        for flag in FLAGS if topic in (*_SLOW, "measurement.window") else ():
            is_set = flag in record["flags"]
            scrape.add("flagged", "1 if the topic's last record has the flag", is_set, topic=topic, flag=flag)
    registry = CollectorRegistry()
    registry.register(scrape)
    return generate_latest(registry)


class _Scrape(Collector):
    def __init__(self, site: str) -> None:
        self._site = site
        self._families: dict[str, Metric] = {}

    def add(self, name: str, help_text: str, value: float | None, **labels: str) -> None:
        if value is not None:
            name, kind = f"pqmon_{name}", "counter" if name.endswith("_total") else "gauge"
            if name not in self._families:
                self._families[name] = Metric(name.removesuffix("_total"), f"{help_text}.", kind)
            self._families[name].add_sample(name, {"site": self._site, **labels}, float(value))

    def add_fields(self, fields: Iterable[Field], record: Record | None, **labels: str) -> None:
        for name, path, help_text in fields:
            value: Any = record
            for key in path.split("."):
                value = (value or {}).get(key)
            factor = next((factor for unit, factor in _FACTORS.items() if path.endswith(unit)), 1.0)
            self.add(name, help_text, None if value is None else value * factor, **labels)

    def collect(self) -> Iterator[Metric]:
        yield from self._families.values()


def _add_health(scrape: _Scrape, heartbeat: Record) -> None:
    source, store = heartbeat["source"], heartbeat["store"]
    scrape.add(
        "info", "The daemon's version and source", 1, version=heartbeat["version"], source=source["type"]
    )
    scrape.add("source_up", "1 if samples arrive", source["state"] == "running")
    if store:
        scrape.add("store_up", "1 unless the store is failing", store["state"] != "failing")
    scrape.add_fields(_HEARTBEAT, heartbeat)


def _add_reading(scrape: _Scrape, reading: Record) -> None:
    scrape.add_fields(_READING, reading)
    for line, power in (reading.get("power") or {}).items():
        if line == "total":
            scrape.add_fields(_POWER, power)
        else:  # under names of their own, so that a sum counts nothing twice
            fields = [Field(f"line_{name}", path, f"{text}, of one line") for name, path, text in _POWER]
            scrape.add_fields(fields, power, line=line)
    for name, values in reading["channels"].items():
        scrape.add_fields(_CHANNEL[unit_of(name)], values, channel=name)
        for order, rms in enumerate(values["harmonics_rms"] or ()):
            scrape.add(*_HARMONICS[unit_of(name)], rms, channel=name, order=str(order))
