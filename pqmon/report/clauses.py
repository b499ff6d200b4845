"""Turns a standard's tables into the clauses that hold for one supply."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pqmon import standards
from pqmon.config.report import ReportSettings
from pqmon.errors import InputError
from pqmon.report import quantities
from pqmon.report.facts import Bound
from pqmon.report.period import DAY_S, WEEK_S, YEAR_S, Span, windows
from pqmon.report.quantities import Quantity
from pqmon.report.series import FREQUENCY, SHORT, TEN_MINUTES, TWO_HOURS
from pqmon.report.supply import Supply
from pqmon.standards import Band, EnEdition, IeeeEdition


@dataclass(frozen=True)
class Clause:
    """`percentile` % of the values of `topic` in each window must not be beyond `limit`."""

    id: str
    title: str
    quantity: Quantity
    limit: float
    percentile: float
    topic: str = TEN_MINUTES
    window_s: float = WEEK_S
    bound: Bound = "upper"
    order: int | None = None
    during: tuple[Span, ...] = ()
    """If it holds only for some stretches of the period."""

    def windows(self, period: Span) -> list[Span]:
        if not self.during:
            return windows(period, self.window_s)
        candidates = windows(Span(self.during[0].start, self.during[-1].end), self.window_s)
        return [window for window in candidates if any(window.overlap_s(each) for each in self.during)]


@dataclass(frozen=True)
class Omission:
    """A part of the standard that has no clause here."""

    id: str
    title: str
    reason: str
    blocks_a_pass: bool = False


@dataclass
class Rules:
    edition: EnEdition | IeeeEdition
    table: str
    """Which of the standard's tables apply, in words."""
    thd_order: int
    low_voltage: bool = False
    clauses: list[Clause] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)


def rules_for(supply: Supply, settings: ReportSettings, period: Span) -> Rules:
    edition = standards.EDITIONS[
        settings.standard or ("en50160" if supply.nominal_frequency == 50 else "ieee519")
    ]
    if isinstance(edition, EnEdition):
        return _en_50160(edition, supply, settings, period)
    return _ieee_519(edition, supply, settings)


def _en_50160(edition: EnEdition, supply: Supply, settings: ReportSettings, period: Span) -> Rules:
    if supply.bus_voltage > standards.EN_MEDIUM_VOLTAGE_V:
        raise InputError(
            f"the supply has {supply.bus_voltage / 1000:.4g} kV between lines, and pqmon has EN 50160's "
            "limits only up to 36 kV; check report.bus_voltage, or use --standard ieee519"
        )
    low = supply.bus_voltage <= standards.EN_LOW_VOLTAGE_V
    grid = "island grid" if settings.island else "interconnected grid"
    rules = Rules(edition, f"{'low' if low else 'medium'} voltage, {grid}", standards.EN_THD_ORDER, low)
    add, share = rules.clauses.append, standards.EN_SHARE

    # The interconnected grid's share is of a year. As meters do, a shorter period stands in for it.
    band = standards.EN_ISLAND_FREQUENCY if settings.island else standards.EN_FREQUENCY
    window_s = WEEK_S if settings.island else min(max(period.length_s, WEEK_S), YEAR_S)
    rules.clauses += _band(quantities.frequency(), supply.nominal_frequency, band, FREQUENCY, window_s)
    band = standards.EN_VOLTAGE_LV if low else standards.EN_VOLTAGE_MV
    rules.clauses += _band(quantities.voltage(supply), supply.nominal_voltage, band, TEN_MINUTES, WEEK_S)
    add(Clause("flicker", "Flicker Plt", quantities.flicker(supply), standards.EN_PLT, share, TWO_HOURS))
    if len(supply.voltages) == 3:
        add(Clause("unbalance", "Unbalance u2", quantities.unbalance(), standards.EN_UNBALANCE, share))
    else:
        rules.omissions.append(Omission("unbalance", "Unbalance u2", "It needs three phases."))
    thd = quantities.distortion(supply.voltages, rules.thd_order)
    add(Clause("voltage_thd", "Voltage THD", thd, standards.EN_THD, share))
    for order, limit in sorted((edition.harmonics_lv if low else standards.EN_HARMONICS).items()):
        level = quantities.harmonic(supply.voltages, order)
        add(Clause(f"voltage_h{order}", f"Voltage harmonic {order}", level, limit, share, order=order))
    for n, carrier_hz in enumerate(filter(None, supply.carriers)):
        add(_signalling(supply, carrier_hz, f"signalling_{carrier_hz:g}hz" if n else "signalling"))
    if not any(supply.carriers):
        rules.omissions.append(Omission("signalling", "Mains signalling", "No carrier was being measured."))
    return rules


def _band(quantity: Quantity, nominal: float, band: Band, topic: str, window_s: float) -> list[Clause]:
    name, clause = quantity.name, partial(Clause, topic=topic, window_s=window_s)
    lowest, highest = (nominal * (100 + pct) / 100 for pct in (band.lowest, band.highest))
    deviation = quantities.deviation(quantity, nominal)
    return [
        clause(f"{name}_deviation", f"{name.title()} deviation", deviation, band.usual, band.share),
        clause(f"{name}_highest", f"Highest {name}", quantity, highest, 100),
        clause(f"{name}_lowest", f"Lowest {name}", quantity, lowest, 100, bound="lower"),
    ]


def _signalling(supply: Supply, carrier_hz: float, name: str) -> Clause:
    limit = float(np.exp(np.interp(np.log(carrier_hz), *np.log(standards.EN_SIGNALLING).T)))
    title, share = f"Mains signalling, {carrier_hz:g} Hz", standards.EN_SIGNALLING_SHARE
    during = tuple(supply.carriers[carrier_hz]) if len(supply.carriers) > 1 else ()
    level = quantities.signalling(supply)
    return Clause(name, title, level, round(limit, 2), share, SHORT, DAY_S, during=during)


def _ieee_519(edition: IeeeEdition, supply: Supply, settings: ReportSettings) -> Rules:
    rules = Rules(edition, f"bus voltage {supply.bus_voltage / 1000:.3g} kV", standards.IEEE_ORDER)
    orders = range(2, standards.IEEE_ORDER + 1)
    each, total = next(row[1:] for row in standards.IEEE_VOLTAGE if supply.bus_voltage <= row[0])
    rules.clauses += _percentiles(
        supply.voltages, None, total, dict.fromkeys(orders, each), standards.IEEE_VOLTAGE_FACTORS
    )
    omit = partial(Omission, "current", "Current distortion")
    if not supply.currents:
        rules.omissions.append(omit("No current was being measured."))
    elif not (supply.demand_current and settings.short_circuit_current):
        reason = "Its limits need grid.demand_current and report.short_circuit_current."
        rules.omissions.append(omit(reason, blocks_a_pass=True))
    else:
        ratio = round(settings.short_circuit_current / supply.demand_current, 9)
        table = next(rows for highest_v, rows in standards.IEEE_CURRENT if supply.bus_voltage <= highest_v)
        row = next(row for row in table if ratio < row.below_ratio)
        limits = {order: _current_limit(edition, row, order) for order in orders}
        rules.table += f", Isc/IL = {settings.short_circuit_current:g} A / {supply.demand_current:g} A"
        rules.table += f" = {ratio:.5g}"
        rules.clauses += _percentiles(
            supply.currents, supply.demand_current, row.tdd, limits, standards.IEEE_CURRENT_FACTORS
        )
    return rules


def _current_limit(edition: IeeeEdition, row: standards.CurrentRow, order: int) -> float:
    limit = next(
        pct for last, pct in zip(standards.IEEE_LAST_ORDERS, row.orders, strict=True) if order <= last
    )
    return limit * edition.even_factor if order % 2 == 0 and order <= edition.last_reduced_order else limit


def _percentiles(
    channels: tuple[str, ...],
    demand_current: float | None,
    total_limit: float,
    limits: dict[int, float],
    factors: dict[tuple[str, int], float],
) -> Iterator[Clause]:
    side = "current" if demand_current else "voltage"
    total = quantities.distortion(channels, standards.IEEE_ORDER, demand_current)
    for (window, percentile), factor in factors.items():
        topic, window_s = (SHORT, DAY_S) if window == "day" else (TEN_MINUTES, WEEK_S)
        clause = partial(Clause, percentile=percentile, topic=topic, window_s=window_s)
        suffix = f"{window}_p{percentile}"
        title = f"{side.title()} {total.name.upper()}"
        yield clause(f"{side}_{total.name}_{suffix}", title, total, total_limit * factor)
        for order, limit in limits.items():
            level = quantities.harmonic(channels, order, demand_current)
            title = f"{side.title()} harmonic {order}"
            yield clause(f"{side}_h{order}_{suffix}", title, level, limit * factor, order=order)
