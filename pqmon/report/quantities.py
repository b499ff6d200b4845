"""What is judged and drawn: each quantity turns a series into one array of values for each channel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqmon.report.facts import QuantityName, Reference
from pqmon.report.series import SYSTEM, Floats, Mask, Series
from pqmon.report.supply import Supply


class Values(NamedTuple):
    levels: Floats
    understated: Mask | None = None
    """Sums that lack some of their orders. They can break a limit, but cannot show that it was kept."""


@dataclass(frozen=True)
class Quantity:
    name: QuantityName
    unit: str
    channels: tuple[str, ...]
    read: Callable[[Series, str], Values]
    needs_spectra: bool = False
    relative_to: Reference | None = None


def frequency() -> Quantity:
    return Quantity("frequency", "Hz", (SYSTEM,), lambda series, _: Values(series.field("frequency_hz")))


def voltage(supply: Supply) -> Quantity:
    return Quantity("voltage", "V", supply.voltages, lambda series, name: Values(series.field("rms", name)))


def deviation(of: Quantity, nominal: float) -> Quantity:
    def read(series: Series, channel: str) -> Values:
        return Values(100 * np.abs(of.read(series, channel).levels - nominal) / nominal)

    return Quantity(of.name, "%", of.channels, read, relative_to="nominal")


def flicker(supply: Supply) -> Quantity:
    return Quantity("flicker", "", supply.voltages, lambda series, name: Values(series.field("plt", name)))


def unbalance() -> Quantity:
    return Quantity("unbalance", "%", (SYSTEM,), lambda series, _: Values(series.field("unbalance_pct")))


def signalling(supply: Supply) -> Quantity:
    def read(series: Series, channel: str) -> Values:
        return Values(100 * series.field("signalling_rms", channel) / supply.nominal_voltage)

    return Quantity("signalling", "%", supply.voltages, read, relative_to="nominal")


def harmonic(channels: tuple[str, ...], order: int, demand_current: float | None = None) -> Quantity:
    """In % of the fundamental, or of the demand current if that is given."""

    def read(series: Series, channel: str) -> Values:
        lines = series.harmonics(channel)
        return Values(_percent(lines[:, order], demand_current or lines[:, 1]))

    return Quantity("harmonic", "%", channels, read, True, _reference(demand_current))


def distortion(channels: tuple[str, ...], last_order: int, demand_current: float | None = None) -> Quantity:
    """THD, or TDD. It is summed here, as the stored THD may end at another order than the standard's."""

    def read(series: Series, channel: str) -> Values:
        lines = series.harmonics(channel)
        orders = lines[:, 2 : last_order + 1]
        absent = np.isnan(orders)
        total = np.where(absent.all(axis=1), np.nan, np.sqrt(np.nansum(orders**2, axis=1)))
        return Values(_percent(total, demand_current or lines[:, 1]), np.asarray(absent.any(axis=1)))

    return Quantity("tdd" if demand_current else "thd", "%", channels, read, True, _reference(demand_current))


def _reference(demand_current: float | None) -> Reference:
    return "demand current" if demand_current else "fundamental"


def _percent(part: Floats, whole: Floats | float) -> Floats:
    return 100 * part / np.where(np.asarray(whole) > 0, whole, np.nan)
