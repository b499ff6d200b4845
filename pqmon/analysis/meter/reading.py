"""The numbers of one window or aggregate, laid out so that aggregating is averaging, and their record."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np

from pqmon.analysis.meter.power import Circuit
from pqmon.analysis.stage import Context, known
from pqmon.dsp import groups, power
from pqmon.dsp.groups import BAND_CENTRES_HZ
from pqmon.dsp.jit import Floats, Samples, kernel
from pqmon.records import Flag
from pqmon.records.measurements import MeterBody, MeterChannel, Orders

# The columns of `squares` that follow those of `groups`.
RMS, UNDER, OVER, SIGNALLING, FIRST_BAND = range(groups.COLUMNS, groups.COLUMNS + 5)

# The slots of `system`; the unbalances are squares too.
FREQUENCY, NEGATIVE, ZERO, EFFECTIVE, _FIRST_POWER = range(5)

_ABOVE_NOISE = 10.0  # a fundamental is this many times the quietest subgroup, or it is noise itself
# And this many times the two interharmonic subgroups beside it; more where few subgroups tell the noise.
_ABOVE_NEIGHBOURS, _AT_LOW_RATES = 1.1, 2.0
_BELOW, _ABOVE = groups.INTERHARMONICS.start, groups.INTERHARMONICS.start + 1


@dataclass(slots=True)
class Reading:
    """One window, as the aggregates take it."""

    time: float
    elapsed_s: float
    duration_s: float
    new_s: float
    """The part of the duration that no earlier window covered."""
    flags: set[Flag]
    values: Floats
    pinst: Samples | None
    cycle_levels: Floats
    """Every one-cycle RMS in it, as (channels, cycles); NaN fills up."""


class Layout:
    """Where each quantity lies in a flat array of values. NaN is what could not be measured."""

    def __init__(self, context: Context, circuit: Circuit) -> None:
        self._context, self._circuit = context, circuit
        settings, grid = context.config.window, context.config.grid
        self._has_bands, self._has_carrier = settings.high_bands, bool(settings.signalling_hz)
        self._nominal = grid.nominal_voltage
        self._demands = dict.fromkeys(("I1", "I2", "I3"), grid.demand_current) if grid.demand_current else {}
        width = FIRST_BAND + (len(BAND_CENTRES_HZ) if settings.high_bands else 0)
        self._shape = len(context.channels), width
        self._split = math.prod(self._shape)
        self.size = self._split + _FIRST_POWER + len(circuit.names) * power.COLUMNS
        self._floors = [(name, context.floor(name)) for name in context.channels]
        self.phases = len(context.phases)
        self._resolved = context.resolves_distortion
        self._above_neighbours = _ABOVE_NEIGHBOURS if self._resolved else _AT_LOW_RATES

    def squares(self, values: Floats) -> Floats:
        return values[: self._split].reshape(self._shape)

    def mean_squares(self, values: Floats) -> Floats:
        """Each channel's squared RMS, of one row of values or of several."""
        return values[..., RMS : self._split : self._shape[1]]

    def system(self, values: Floats) -> Floats:
        return values[self._split : self._split + _FIRST_POWER]

    def power(self, values: Floats) -> Floats:
        return values[self._split + _FIRST_POWER :].reshape(-1, power.COLUMNS)

    def describe(
        self, values: Floats, pinst: list[float]
    ) -> tuple[MeterBody, dict[str, MeterChannel], list[bool]]:
        """The fields of the whole supply, those of each channel, and whether each has a fundamental.

        `pinst` holds a level for each phase voltage.
        """
        channels: dict[str, MeterChannel] = {}
        live, carrying = [], set()
        for index, row in enumerate(np.sqrt(self.squares(values)).tolist()):
            name, floor = self._floors[index]
            alive = row[1] > floor and row[1] > _ABOVE_NOISE * row[groups.NOISE] * self._resolved
            fields = channels[name] = self._channel(name, row, alive)
            if index < self.phases:
                self._add_phase_fields(fields, row)
                fields["pinst"] = known(pinst[index]) if alive else None
            if alive and row[1] > self._above_neighbours * math.hypot(row[_BELOW], row[_ABOVE]):
                carrying.add(index)
            live.append(alive)
        frequency_hz, negative, zero, effective_va = self.system(values).tolist()
        body: MeterBody = {
            "frequency_hz": known(frequency_hz),
            "unbalance": None,
            "power": None,
            "energy": None,
        }
        if self._circuit.three_phases is not None:
            body["unbalance"] = {
                "negative_pct": known(math.sqrt(negative)),
                "zero_pct": known(math.sqrt(zero)),
            }
        if self._circuit.names:
            body["power"] = self._circuit.describe(self.power(values), effective_va, carrying)
            body["energy"] = self._context.energy.count()
        return body, channels, live

    def _channel(self, name: str, row: list[float], live: bool) -> MeterChannel:
        resolved = live and self._resolved
        fields: MeterChannel = {
            "rms": row[RMS],
            "harmonics_rms": _known_all(row[groups.HARMONICS]),
            "interharmonics_rms": _known_all(row[groups.INTERHARMONICS]),
            "thd_pct": 100 * row[groups.DISTORTION] / row[1] if resolved else None,
            "thdg_pct": 100 * row[groups.GROUP_DISTORTION] / row[groups.GROUP_FUNDAMENTAL]
            if resolved
            else None,
        }
        if self._has_bands:
            fields["bands_rms"] = _known_all(row[FIRST_BAND:])
        if name in self._demands:
            fields["tdd_pct"] = (
                100 * row[groups.ALL_DISTORTION] / self._demands[name] if self._resolved else None
            )
        return fields

    def _add_phase_fields(self, fields: MeterChannel, row: list[float]) -> None:
        fields["underdeviation_pct"] = max(0.0, 100 * (1 - row[UNDER] / self._nominal))
        fields["overdeviation_pct"] = max(0.0, 100 * (row[OVER] / self._nominal - 1))
        if self._has_carrier:
            fields["signalling_rms"] = known(row[SIGNALLING])


@kernel
def set_levels(squares: Floats, products: Floats, nominal: float) -> None:
    """Fill RMS, UNDER and OVER from the channels' mean products."""
    for channel in range(len(squares)):
        level = squares[channel, RMS] = products[channel, channel]
        squares[channel, UNDER], squares[channel, OVER] = min(level, nominal**2), max(level, nominal**2)


def _known_all(values: list[Any]) -> Orders:
    """Turn the NaNs into nil, in place. Only the high end of a spectrum is ever missing."""
    if math.isnan(values[-1]):
        count = bisect_left(values, True, key=math.isnan)
        values[count:] = [None] * (len(values) - count)
    return values
