"""What is judged and drawn: each quantity turns a series into one array of values for each channel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqmon.report.facts import QuantityName, Reference, Unrated
from pqmon.report.series import SYSTEM, Field, Floats, Mask, Series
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
    fields: tuple[Field, ...] = ()
    """What it reads of each channel, besides spectra."""


def frequency() -> Quantity:
    return Quantity("frequency", "Hz", (SYSTEM,), lambda series, _: Values(series.field("frequency_hz")))


def voltage(supply: Supply) -> Quantity:
    return _stored("voltage", "V", supply, "rms")


def deviation(of: Quantity, nominal: float) -> Quantity:
    def read(series: Series, channel: str) -> Values:
        return Values(100 * np.abs(of.read(series, channel).levels - nominal) / nominal)

    return Quantity(of.name, "%", of.channels, read, relative_to="nominal", fields=of.fields)


def flicker(supply: Supply) -> Quantity:
    return _stored("flicker", "", supply, "plt")


def unrated(supply: Supply, name: Unrated) -> Quantity:
    return _stored(name, "%", supply, name)


def unbalance() -> Quantity:
    return Quantity("unbalance", "%", (SYSTEM,), lambda series, _: Values(series.field("unbalance_pct")))


def signalling(supply: Supply) -> Quantity:
    def read(series: Series, channel: str) -> Values:
        return Values(100 * series.field("signalling_rms", channel) / supply.nominal_voltage)

    return Quantity(
        "signalling", "%", supply.voltages, read, relative_to="nominal", fields=("signalling_rms",)
    )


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


def _stored(name: QuantityName, unit: str, supply: Supply, field: Field) -> Quantity:
    def read(series: Series, channel: str) -> Values:
        return Values(series.field(field, channel))

    return Quantity(name, unit, supply.voltages, read, fields=(field,))


def _reference(demand_current: float | None) -> Reference:
    return "demand current" if demand_current else "fundamental"


def _percent(part: Floats, whole: Floats | float) -> Floats:
    return 100 * part / np.where(np.asarray(whole) > 0, whole, np.nan)
