"""What was measured and how, from the settings that held in each stretch of a period."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any, TypeVar

from pqmon.config import Config
from pqmon.config.channel_map import PHASE_COUNT
from pqmon.config.grid import PHASE_VOLTAGES, Grid, wiring_of
from pqmon.errors import InputError
from pqmon.records import is_aggregate
from pqmon.report.facts import SettingChange
from pqmon.report.period import Span, iso
from pqmon.report.series import SHORT, TEN_MINUTES, TWO_HOURS
from pqmon.store import History, Stretch

Settings = dict[str, Any]
"""A config as a run stored it. Its keys depend on that run's version."""
T = TypeVar("T", bound=Hashable)

_LINE_FACTORS = {"wye": math.sqrt(3), "split-phase": 2.0}
_NOTED_SECTIONS = ("events", "window", "flicker", "grid", "channels")
_MOST_CHANGES = 100


@dataclass(frozen=True)
class Supply:
    site: str
    nominal_voltage: float
    nominal_frequency: int
    wiring: str
    bus_voltage: float
    voltages: tuple[str, ...]
    currents: tuple[str, ...]
    demand_current: float | None
    carriers: dict[float | None, list[Span]]
    """When each signalling frequency was measured, the longest first."""
    settings: list[Settings]
    """Of each stretch, the longest first. If the store has none, those that stand in for them."""
    assumed: bool
    """Whether the store lacks the settings of some of the data."""
    sources: list[str]
    changes: list[SettingChange]
    versions: list[str]
    caveats: list[str]
    """What `pqmon analyze` had to assume."""


def read_supply(history: History, config: Config, period: Span) -> Supply:
    """Raises InputError if the runs did not all measure the same supply."""
    stretches = history.stretches(*period)
    channels = _channels(history, stretches)
    known = [(each, each.setup["settings"]) for each in stretches if each.setup]
    _refuse_mixture(known, channels)
    setups = [each.setup for each in stretches if each.setup]
    if not setups and (guide := history.setup_at(period.end) or history.setup_at()):
        setups = [guide]
    newest = setups[-1]["settings"] if setups else config.model_dump(mode="json")
    names = set(chain(*channels.values()) if channels else chain(*(each["channels"] for each in setups)))
    volts, hertz, wiring = _identity(newest, names).values()
    longest_first = [each for _, each in sorted(known, key=lambda pair: pair[0].start - pair[0].end)]
    demands = filter(None, _spans_by(known, lambda each: each["grid"]["demand_current"]))
    return Supply(
        site=newest["site"],
        nominal_voltage=volts,
        nominal_frequency=hertz,
        wiring=wiring,
        bus_voltage=config.report.bus_voltage or volts * _LINE_FACTORS.get(wiring, 1.0),
        voltages=tuple(name for name in PHASE_VOLTAGES if name in names)
        or PHASE_VOLTAGES[: PHASE_COUNT[wiring]],
        currents=tuple(name for name in ("I1", "I2", "I3") if name in names),
        demand_current=config.grid.demand_current or next(demands, None),
        carriers=_spans_by(known, lambda each: each["window"]["signalling_hz"]),
        settings=longest_first or [newest],
        assumed=len(known) < len(stretches),
        sources=list(_spans_by(known, lambda each: each["source"]["type"])),
        changes=list(islice(_changes(known), _MOST_CHANGES)),
        versions=sorted({each["version"] for each in setups}),
        caveats=sorted(
            {text for each in setups if each["topic"] == "status.run" for text in each.get("caveats", ())}
        ),
    )


def _channels(history: History, stretches: list[Stretch]) -> dict[str, set[str]]:
    """By run. A run's first record may not know them yet, so its first values are asked too."""
    channels: dict[str, set[str]] = {}
    for stretch in stretches:
        if stretch.run not in channels:
            names = channels[stretch.run] = set(stretch.setup["channels"] if stretch.setup else ())
            topics = (
                history.values(topic, stretch.start, stretch.end) for topic in (TEN_MINUTES, SHORT, TWO_HOURS)
            )
            for value in islice(filter(is_aggregate, chain(*topics)), 1):
                names.update(value["channels"] if value["run"] == stretch.run else ())
    return channels


def _spans_by(known: list[tuple[Stretch, Settings]], read: Callable[[Settings], T]) -> dict[T, list[Span]]:
    """When a setting had each of its values. The one that held longest comes first."""
    spans = defaultdict(list)
    for stretch, settings in known:
        spans[read(settings)].append(Span(stretch.start, stretch.end))
    return dict(sorted(spans.items(), key=lambda item: -sum(each.length_s for each in item[1])))


def _changes(known: list[tuple[Stretch, Settings]]) -> Iterable[SettingChange]:
    for (_, before), (stretch, after) in pairwise(known):
        for section in _NOTED_SECTIONS:
            yield from _differences(section, before.get(section), after.get(section), stretch.start)


def _differences(key: str, before: object, after: object, time: float) -> Iterable[SettingChange]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in filter(before.__contains__, after):  # a key that one version lacks is no change
            yield from _differences(f"{key}.{name}", before[name], after[name], time)
    elif before != after:
        yield {"time": time, "key": key, "before": before, "after": after}


def _identity(settings: Settings, channels: Iterable[str]) -> dict[str, Any]:
    grid = settings["grid"]
    return {
        "grid.nominal_voltage": grid["nominal_voltage"],
        "grid.nominal_frequency": grid["nominal_frequency"],
        "grid.wiring": wiring_of(Grid(wiring=grid["wiring"]), list(channels)),
    }


def _refuse_mixture(known: list[tuple[Stretch, Settings]], channels: dict[str, set[str]]) -> None:
    identities = ((stretch, _identity(settings, channels[stretch.run])) for stretch, settings in known)
    for (_, before), (stretch, after) in pairwise(identities):
        for key, value in after.items():
            if value != before[key]:
                raise InputError(
                    f"{key} changed from {before[key]} to {value} at {iso(stretch.start)}, and one "
                    "report judges one supply; choose a period on one side of that with --since or --until, "
                    "or give each recording a store of its own"
                )
