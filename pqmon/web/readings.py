"""The live readings, each against its limit."""

from dataclasses import dataclass, field
from typing import Literal

from pqmon import standards
from pqmon.config.grid import PHASE_VOLTAGES
from pqmon.records import WindowRecord
from pqmon.records.header import Header
from pqmon.records.status import GridInfo, Thresholds
from pqmon.web.live import Snapshot

Limits = tuple[float | None, float | None]
Judgement = Literal["ok", "low", "high"]


@dataclass(frozen=True)
class Row:
    label: str
    value: float | None
    unit: str
    judgement: Judgement | None = None


@dataclass(frozen=True)
class Card:
    key: str
    title: str
    decimals: int
    limits: Limits = (None, None)
    rows: list[Row] = field(default_factory=list)
    note: str | None = None

    def add(self, label: str, value: float | None, unit: str, *, judged: bool = False) -> None:
        low, high = self.limits
        judgement: Judgement | None = None
        if judged and value is not None and high is not None:
            judgement = "high" if value > high else "low" if low is not None and value < low else "ok"
        self.rows.append(Row(label, value, unit, judgement))


def limits_of(grid: GridInfo, events: Thresholds) -> dict[str, Limits]:
    """EN 50160 judges a week's statistics; the page holds each reading to the same figure."""
    volts, hertz = grid["nominal_voltage"] / 100, grid["nominal_frequency"] / 100
    band_pct = standards.EN_FREQUENCY.usual
    return {
        "voltage": (volts * events["sag_pct"], volts * events["swell_pct"]),
        "frequency": (hertz * (100 - band_pct), hertz * (100 + band_pct)),
        "thd": (None, events["thd_pct"]),
        "unbalance": (None, standards.EN_UNBALANCE),
        "flicker": (None, standards.EN_PLT),
    }


def is_sound(record: Header | None) -> bool:
    """Whether to judge it: in a sag, THD and frequency mean nothing. A doubtful clock spoils no value."""
    return record is not None and not set(record["flags"]) - {"unsynced"}


def cards(now: Snapshot, limits: dict[str, Limits]) -> list[Card]:
    """One for each quantity that this monitor measures."""
    reading = now.reading
    if reading is None:
        return []
    channels, sound = reading["channels"], is_sound(reading)
    voltage = Card("voltage", "Voltage", 1, limits["voltage"])
    thd = Card("thd", "Voltage THD", 2, limits["thd"])
    current = Card("current", "Current", 2)
    for name, values in channels.items():
        if name in PHASE_VOLTAGES:
            voltage.add(name, values["rms"], "V", judged="clipped" not in reading["flags"])
            thd.add(name, values["thd_pct"], "%", judged=sound)
        elif name == "UN":
            voltage.add(name, values["rms"], "V")
        else:
            current.add(name, values["rms"], "A")
    frequency = Card("frequency", "Frequency", 3, limits["frequency"])
    frequency.add("", reading["frequency_hz"], "Hz", judged=sound)
    unbalance = Card("unbalance", "Unbalance", 2, limits["unbalance"])
    if now.window and now.window["unbalance"]:
        unbalance.add("", now.window["unbalance"]["negative_pct"], "%", judged=sound)
    flicker = _flicker(now, limits["flicker"])
    return [
        card
        for card in (voltage, frequency, unbalance, thd, flicker, current, _power(now.window))
        if card.rows
    ]


def _flicker(now: Snapshot, limits: Limits) -> Card:
    aggregate = now.aggregate("aggregate.10min")
    phases = (
        [name for name, values in now.window["channels"].items() if "pinst" in values] if now.window else []
    )
    pst = {name: aggregate["channels"][name].get("pst") if aggregate else None for name in phases}
    note = None
    if all(value is None for value in pst.values()):
        note = "Comes every 10 min"
    elif aggregate and not is_sound(aggregate):
        note = "Not judged: " + (
            "spans an event" if "event" in aggregate["flags"] else ", ".join(aggregate["flags"])
        )
    card = Card("flicker", "Flicker (Pst)", 2, limits, note=note)
    for name, value in pst.items():
        card.add(name, value, "", judged=is_sound(aggregate))
    return card


def _power(window: WindowRecord | None) -> Card:
    card = Card("power", "Power", 2)
    if window and (total := (window["power"] or {}).get("total")):
        card.add("Active", total["active_w"], "W")
        card.add("Reactive", total["reactive_var"], "var")
        card.add("Factor", total["factor"], "")
    return card
