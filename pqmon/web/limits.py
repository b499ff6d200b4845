"""What values are held against: the nominal values and thresholds of the daemon, or of a stored run."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

from pqmon import standards
from pqmon.config import Config
from pqmon.config.grid import Grid, wiring_of
from pqmon.config.model import public_settings
from pqmon.records import HeartbeatRecord, ReloadRecord, RunRecord
from pqmon.records.status import GridInfo, Thresholds

Limits = tuple[float | None, float | None]


class Yardstick(NamedTuple):
    site: str
    grid: GridInfo
    thresholds: Thresholds

    @classmethod
    def of_heartbeat(cls, heartbeat: HeartbeatRecord) -> Self:
        return cls(heartbeat["site"], heartbeat["grid"], heartbeat["limits"])

    @classmethod
    def of_config(cls, config: Config) -> Self:
        return cls._of_settings(public_settings(config), config.channels)

    @classmethod
    def of_run(cls, run: RunRecord | ReloadRecord) -> Self:
        return cls._of_settings(run["settings"], run["channels"])

    @classmethod
    def _of_settings(cls, settings: Mapping[str, Any], channels: Collection[str]) -> Self:
        grid, events = settings["grid"], settings["events"]
        wiring = grid.get("wiring") or (wiring_of(Grid(), channels) if channels else "")
        return cls(
            settings["site"],
            GridInfo(
                nominal_voltage=grid["nominal_voltage"],
                nominal_frequency=grid["nominal_frequency"],
                wiring=wiring,
            ),
            Thresholds(
                sag_pct=events["sag_pct"],
                swell_pct=events["swell_pct"],
                thd_pct=events["thd_pct"],
                tihd_pct=events["tihd_pct"],
            ),
        )

    @property
    def limits(self) -> dict[str, Limits]:
        """EN 50160 judges a week's statistics; the page holds each reading to the same figure."""
        volts, hertz = self.grid["nominal_voltage"] / 100, self.grid["nominal_frequency"] / 100
        band_pct = standards.EN_FREQUENCY.usual
        return {
            "voltage": (volts * self.thresholds["sag_pct"], volts * self.thresholds["swell_pct"]),
            "frequency": (hertz * (100 - band_pct), hertz * (100 + band_pct)),
            "thd": (None, self.thresholds["thd_pct"]),
            "tihd": (None, self.thresholds["tihd_pct"]),
            "unbalance": (None, standards.EN_UNBALANCE),
            "flicker": (None, standards.EN_PLT),
        }


def over_time(changes: Sequence[tuple[float, Yardstick]], until: float) -> dict[str, list[list[float]]]:
    """For each quantity, rows of [from, to, *levels]. A yardstick holds until the next one's time."""
    rows: dict[str, list[list[float]]] = {}
    ends = [*(time for time, _ in changes[1:]), until]
    for (start, yardstick), end in zip(changes, ends, strict=True):
        for quantity, limits in yardstick.limits.items():
            levels, own = [each for each in limits if each is not None], rows.setdefault(quantity, [])
            if own and own[-1][2:] == levels:
                own[-1][1] = end
            else:
                own.append([start, end, *levels])
    return rows
