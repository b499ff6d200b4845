"""What was measured and how, from the settings that the runs in a period left in the store."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from pqmon.config import Config
from pqmon.config.channel_map import PHASE_COUNT
from pqmon.config.grid import PHASE_VOLTAGES, Grid, wiring_of
from pqmon.errors import InputError
from pqmon.records import RunRecord, is_aggregate
from pqmon.report.period import Span, iso
from pqmon.store import StoreReader

_LINE_FACTORS = {"wye": math.sqrt(3), "split-phase": 2.0}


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
    signalling_hz: float | None
    settings: list[dict[str, Any]]
    """Of each run, the newest last. If the store has none, the config's."""
    versions: list[str]
    caveats: list[str]
    """What `pqmon analyze` had to assume."""

    @property
    def simulated(self) -> bool:
        return any(each["source"]["type"] == "simulator" for each in self.settings)


def read_supply(store: StoreReader, config: Config, period: Span) -> Supply:
    """Raises InputError if the runs did not all measure the same supply."""
    first_times: dict[str, float] = {}
    names: set[str] = set()
    for record in chain(
        islice(store.records(("aggregate.", "event."), *period, spectra=False), 1),
        store.records("aggregate.10min", *period, spectra=False),
    ):
        first_times.setdefault(record["run"], record["time"])
        names.update(record["channels"] if is_aggregate(record) else ())
    stored = {each["run"]: each for each in store.records("status.run") if each["topic"] == "status.run"}
    runs = [stored[run] for run in first_times if run in stored]
    _refuse_mixture(runs, first_times)
    if not first_times:  # nothing was measured, so the last run before then is the best guide
        runs = [run for run in stored.values() if run["time"] < period.end][-1:]
    names.update(name for run in runs for name in run["channels"])
    settings = [run["settings"] for run in runs] or [config.model_dump(mode="json")]
    _, volts, hertz, wiring = _identity(settings[-1], names).values()
    voltages = tuple(name for name in PHASE_VOLTAGES if name in names)
    return Supply(
        site=settings[-1]["site"],
        nominal_voltage=volts,
        nominal_frequency=hertz,
        wiring=wiring,
        bus_voltage=config.report.bus_voltage or volts * _LINE_FACTORS.get(wiring, 1.0),
        voltages=voltages or PHASE_VOLTAGES[: PHASE_COUNT[wiring]],
        currents=tuple(name for name in ("I1", "I2", "I3") if name in names),
        demand_current=config.grid.demand_current or settings[-1]["grid"]["demand_current"],
        signalling_hz=settings[-1]["window"]["signalling_hz"],
        settings=settings,
        versions=sorted({run["version"] for run in runs}),
        caveats=sorted({each for run in runs for each in run.get("caveats", ())}),
    )


def _identity(settings: dict[str, Any], channels: Iterable[str]) -> dict[str, Any]:
    grid = settings["grid"]
    return {
        "site": settings["site"],
        "grid.nominal_voltage": grid["nominal_voltage"],
        "grid.nominal_frequency": grid["nominal_frequency"],
        "grid.wiring": wiring_of(Grid(wiring=grid["wiring"]), list(channels)),
    }


def _refuse_mixture(runs: list[RunRecord], first_times: dict[str, float]) -> None:
    identities = [_identity(run["settings"], run["channels"]) for run in runs]
    for run, before, after in zip(runs[1:], identities, identities[1:], strict=False):
        for key, value in after.items():
            if value != before[key] and key != "site":  # a site may be renamed
                raise InputError(
                    f"{key} changed from {before[key]} to {value} at {iso(first_times[run['run']])}, and one "
                    "report judges one supply; choose a period on one side of that with --since or --until, "
                    "or give each recording a store of its own"
                )
