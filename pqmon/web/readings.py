"""The live readings, each against its limit."""

from dataclasses import dataclass, field
from typing import Literal

from pqmon.config.grid import PHASE_VOLTAGES, unit_of
from pqmon.records import WindowRecord
from pqmon.records.header import Header
from pqmon.web.limits import Limits
from pqmon.web.live import Snapshot
from pqmon.web.trends import extreme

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
    extremes: tuple[str, *tuple[float, ...]] | None = None
    """A label, and the highest value of the last 3 s, or the lowest and the highest."""

    def add(self, label: str, value: float | None, unit: str, *, judged: bool = False) -> None:
        low, high = self.limits
        judgement: Judgement | None = None
        if judged and value is not None and high is not None:
            judgement = "high" if value > high else "low" if low is not None and value < low else "ok"
        self.rows.append(Row(label, value, unit, judgement))


def is_sound(record: Header | None) -> bool:
    """Whether to judge it: in a sag, THD and frequency mean nothing. A doubtful clock spoils no value."""
    return record is not None and not set(record["flags"]) - {"unsynced"}


def cards(now: Snapshot, limits: dict[str, Limits]) -> list[Card]:
    """One for each quantity that this monitor measures."""
    reading = now.reading
    if reading is None:
        return []
    channels, sound = reading["channels"], is_sound(reading)
    aggregate = now.aggregate("aggregate.3s")
    recent = aggregate["channels"] if aggregate else {}
    voltages = [values for name, values in recent.items() if name in PHASE_VOLTAGES]
    currents = [values for name, values in recent.items() if unit_of(name) == "A"]
    lowest, highest = extreme(min, voltages, "cycle_min"), extreme(max, voltages, "cycle_max")
    voltage = Card("voltage", "Voltage", 1, limits["voltage"], extremes=_named("In 3 s:", lowest, highest))
    highest_thd = _named("In 3 s: up to", extreme(max, voltages, "thd_max_pct"))
    thd = Card("thd", "Voltage THD", 2, limits["thd"], extremes=highest_thd)
    current = Card(
        "current", "Current", 2, extremes=_named("In 3 s: up to", extreme(max, currents, "cycle_max"))
    )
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
    tihd, flicker = _tihd(now, limits["tihd"]), _flicker(now, limits["flicker"])
    every = (voltage, frequency, unbalance, thd, tihd, flicker, current, _power(now.window))
    return [card for card in every if card.rows]


def _named(name: str, *values: float | None) -> tuple[str, *tuple[float, ...]] | None:
    known = [value for value in values if value is not None]
    return (name, *known) if known else None


def _tihd(now: Snapshot, limits: Limits) -> Card:
    """A step or a transient raises a segment's TIHD too, so only the daemon's event makes it too high."""
    card, segment = Card("tihd", "Voltage TIHD", 2, limits), now.segment
    confirmed = any(event["topic"] == "event.interharmonic_distortion" for event in now.open_events)
    for name, values in segment["channels"].items() if segment else ():
        if name in PHASE_VOLTAGES:
            value = None if segment and "event" in segment["flags"] else values["tihd_pct"]
            card.add(
                name, value, "%", judged=is_sound(segment) and (confirmed or (value or 0) <= (limits[1] or 0))
            )
    return card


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
        if len(window["power"] or ()) > 2 and total.get("effective_va") is not None:  # else the same as above
            card.add("Effective", total["effective_va"], "VA")
            card.add("Eff. factor", total["effective_factor"], "")
    return card
